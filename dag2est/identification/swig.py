"""The single-world intervention graph of a study, and what each variable needs in order to be observed."""

from collections.abc import Iterable
from functools import cached_property

from dag2est.identification.dag import Dag, Mask, members, reach, union
from dag2est.identification.problem import Problem
from dag2est.study.spec import Spec


class Swig(Dag):
    """Every treatment and indicator is split. Its node here is the random half, which has no children.

    Fixed halves are constants and block every path, so they appear only in `fixed_ancestors`. The value that a rule
    gives is a node, whose arrows are cut once its treatment is conditioned on (Dawid and Didelez 2010).
    """

    def __init__(self, spec: Spec) -> None:
        spec = Problem.of(spec)
        nodes: list[str] = []
        for node in spec.graph.nodes:
            nodes += [node, spec.given_value(node)] if node in spec.rules else [node]
        super().__init__(nodes, [*(edge for edge in spec.graph.edges if edge[0] not in spec.events), *spec.rule_edges])
        self.spec = spec
        self.dag = Dag(nodes, spec.graph.edges)
        self.events = self.mask(spec.events)
        self.outcome = self.mask([spec.outcome])
        self.outcomes, self.ends = self.mask(spec.outcomes), self.mask(spec.ends)
        self.covariates = self.mask(spec.measured) & ~self.events & ~self.outcome

        self.fixed_ancestors: list[Mask] = []
        for parents in self.dag.parents:
            self.fixed_ancestors.append(parents & self.events | union(self.fixed_ancestors, parents & ~self.events))
        self.hiders = [0] * len(self.nodes)
        for name, indicator in spec.indicators.items():
            for hidden in indicator.hides:
                self.hiders[self.index[hidden]] |= 1 << self.index[name]
        self.needs = [fixed | hiders for fixed, hiders in zip(self.fixed_ancestors, self.hiders, strict=True)]

        self.ruled, self.given = self.mask(spec.rules), self.mask([spec.given] if spec.given else [])
        self.relaxed = self.mask(spec.relaxed) & self.events
        self.natural = self.mask(node for node, reads in spec.rules.items() if reads.natural)
        self.groups = self.mask(spec.group_nodes) & ~self.events
        self.first = self.mask(spec.group_nodes) & self.events & ~self.given  # must be the first event of the chain
        self.is_plain = not (self.ruled or spec.group_nodes)
        self.inputs = [0] * len(nodes)
        for node, reads in spec.rules.items():
            inputs = self.inputs[self.index[node]] = self.mask(reads.inputs)
            self.needs[self.index[node]] |= inputs & self.events | union(self.needs, inputs & ~self.events)

    def cut(self, events: Mask) -> Mask:
        """The values that rules give to these events. Each is the node after its treatment."""
        return (events & self.ruled) << 1

    def connected(self, sources: Mask, given: Mask, cut: Mask = 0) -> Mask:
        return super().connected(sources, given, cut | self.cut(sources | given))

    def open_path(self, sources: Mask, targets: Mask, given: Mask, cut: Mask = 0) -> tuple[str, ...]:
        return super().open_path(sources, targets, given, cut | self.cut(sources | given))

    def predictors(self, given: Mask, held: Mask, also: Mask = 0) -> Mask:
        """What the outcomes to come, and `also`, depend on: with the events `held` as observed, and later ones set."""
        cut = self.events & ~held | self.cut(held)
        return self._observed_then_set.connected((self.outcomes | also) & ~given, given, cut) | also & given

    @cached_property
    def _observed_then_set(self) -> Dag:
        spec, edges = self.spec, [*self.spec.graph.edges, *self.spec.rule_edges]
        for node, reads in spec.rules.items():
            # A later treatment's arrows are cut, so its natural value stands here for its parents.
            parents = self.names(self.dag.parents[self.index[node]]) if reads.natural else ()
            given = [spec.given_value(parent) for parent in parents if parent in spec.rules]
            edges += [(source, spec.given_value(node)) for source in (*reads.inputs, *parents, *given)]
        return Dag(self.nodes, edges)

    def forced(self, events: Mask) -> Mask:
        """The covariates that must be conditioned on along with these events: the groups', and their rules' inputs."""
        return self.groups | union(self.inputs, events & self.ruled) & ~self.events

    def allows(self, held: Mask, adding: Mask) -> bool:
        """Whether all that a step must read is known before it, and it keeps a group's own event first."""
        held |= self.given
        if self.first & ~held:
            # Among those whom an indicator loses, no natural value of the same step has a model.
            is_indicator = not self.first & self.mask(self.spec.treatments)
            if not adding & self.first or (is_indicator and adding & self.natural):
                return False
        unknown = self.forced(adding) & ~self.usable(held)
        natural = adding & self.natural
        read = natural | union(self.inputs, natural)
        recorded = not (union(self.fixed_ancestors, natural) | union(self.hiders, read)) & ~held
        # Until a group's covariates are recorded, there can be only plain means within the group.
        return recorded and not unknown & ~self.groups and not (unknown and adding & self.ruled)

    def closure(self, mask: Mask) -> Mask:
        """The events that the members of `mask` need, with all that those need in turn."""
        return reach(self.needs, union(self.needs, mask), self.events)

    def usable(self, held: Mask) -> Mask:
        """The covariates that are observed, and equal their counterfactuals, where the events `held` occur."""
        return sum(covariates for needs, covariates in self._covariates_by_needs.items() if not needs & ~held)

    def candidates(self, held: Mask, adding: Mask) -> Mask:
        """The covariates that make the step valid if any do (Tian, Paz and Pearl 1998, for separators)."""
        if self.is_plain:
            return self.usable(held) & self.ancestors(self.outcome | held | adding)
        events, usable = self.given | held | adding, self.usable(self.given | held)
        ancestors = reach(self.parents, self.outcome | events | self.forced(events), ~self.cut(events))
        return 0 if self.groups & ~usable else usable & ancestors

    def exchangeable(self, adding: Mask, given: Mask) -> bool:
        return not self.connected(self.outcome, given | self.given | self.groups, self.cut(adding)) & adding

    def in_order(self, events: Iterable[str]) -> tuple[str, ...]:
        """Events in the order of their probabilities: the graph's, but each after the indicators that hide it."""
        waiting = sorted(events, key=self._rank)
        ordered = []
        while waiting:
            blocked = self.mask(waiting)
            ready = (event for event in waiting if not self._before(event) & blocked)
            ordered.append(next(ready, waiting[0]))  # two indicators that each hide all may go either way
            waiting.remove(ordered[-1])
        return tuple(ordered)

    def _before(self, event: str) -> Mask:
        """Who follows a plain rule, or leaves any rule, is told from the observed treatments that it reads."""
        position = self.index[event]
        may_wait = self.spec.biased and not self.first >> position & 1
        if event in self.spec.rules and (self.spec.rules[event].certain or may_wait):
            return self.hiders[position] | self.inputs[position]
        return self.hiders[position]

    def _rank(self, event: str) -> tuple[bool, bool, int, bool, int]:
        # A natural value's probability must not be conditioned on the step's other events.
        # An event has fewer events above it than any of its descendants; among peers, treatments go first.
        position = self.index[event]
        above = self.dag.ancestors(1 << position) & self.events
        return (
            not self.first >> position & 1,
            not self.natural >> position & 1,
            above.bit_count(),
            event in self.spec.indicators,
            position,
        )

    @cached_property
    def _covariates_by_needs(self) -> dict[Mask, Mask]:
        groups: dict[Mask, Mask] = {}
        for position in members(self.covariates):
            groups[self.needs[position]] = groups.get(self.needs[position], 0) | 1 << position
        return groups
