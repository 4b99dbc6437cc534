"""The single-world intervention graph of a study, and what each variable needs in order to be observed."""

from collections.abc import Iterable
from functools import cached_property

from dag2est.identification.dag import Dag, Mask, members, reach, union
from dag2est.study.spec import Spec


class Swig(Dag):
    """Every treatment and indicator is split. Its node here is the random half, which has no children.

    Fixed halves are constants and block every path, so they appear only in `fixed_ancestors`.
    """

    def __init__(self, spec: Spec) -> None:
        split = {*spec.treatments, *spec.indicators}
        super().__init__(spec.graph.nodes, (edge for edge in spec.graph.edges if edge[0] not in split))
        self.spec = spec
        self.dag = Dag(spec.graph.nodes, spec.graph.edges)
        self.events = self.mask(split)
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

    def closure(self, mask: Mask) -> Mask:
        """The events that the members of `mask` need, with all that those need in turn."""
        return reach(self.needs, union(self.needs, mask), self.events)

    def usable(self, held: Mask) -> Mask:
        """The covariates that are observed, and equal their counterfactuals, where the events `held` occur."""
        return sum(covariates for needs, covariates in self._covariates_by_needs.items() if not needs & ~held)

    def candidates(self, held: Mask, adding: Mask) -> Mask:
        """The covariates that make the step valid if any do (Tian, Paz and Pearl 1998, for separators)."""
        return self.usable(held) & self.ancestors(self.outcome | held | adding)

    def exchangeable(self, adding: Mask, given: Mask) -> bool:
        return not self.connected(self.outcome, given) & adding

    def in_order(self, events: Iterable[str]) -> tuple[str, ...]:
        """Events in the order of their probabilities: the graph's, but each after the indicators that hide it."""
        waiting = sorted(events, key=self._rank)
        ordered = []
        while waiting:
            blocked = self.mask(waiting)
            ready = (event for event in waiting if not self.hiders[self.index[event]] & blocked)
            ordered.append(next(ready, waiting[0]))  # two indicators that each hide all may go either way
            waiting.remove(ordered[-1])
        return tuple(ordered)

    def _rank(self, event: str) -> tuple[int, bool, int]:
        # An event has fewer events above it than any of its descendants; among peers, treatments go first.
        position = self.index[event]
        above = self.dag.ancestors(1 << position) & self.events
        return above.bit_count(), event in self.spec.indicators, position

    @cached_property
    def _covariates_by_needs(self) -> dict[Mask, Mask]:
        groups: dict[Mask, Mask] = {}
        for position in members(self.covariates):
            groups[self.needs[position]] = groups.get(self.needs[position], 0) | 1 << position
        return groups
