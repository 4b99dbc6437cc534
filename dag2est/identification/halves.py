"""For mediation, the treatment as two nodes: one that the mediators respond to, and one for all else."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from dag2est.identification.dag import Dag, Mask
from dag2est.study.spec import Spec


class Reached(NamedTuple):
    """What some nodes depend on, given the past."""

    direct: bool
    mediated: bool
    events: Mask  # those whose natural values they are tied to

    @property
    def is_valid(self) -> bool:
        return not (self.events or (self.direct and self.mediated))


def mediated_nodes(spec: Spec) -> frozenset[str]:
    """The mediators, and whatever reaches an outcome only through them."""
    closed = {*spec.estimand.mediators, *spec.indicators}
    rest = Dag(spec.graph.nodes, (edge for edge in spec.graph.edges if edge[0] not in closed))
    return frozenset(spec.graph.nodes).difference(rest.names(rest.ancestors(rest.mask(spec.outcomes))))


class Halves(Dag):
    """The SWIG, with a node for each half of the treatment's set value. They come last, so masks carry over."""

    def __init__(self, spec: Spec) -> None:
        self.spec, (self.treatment,), self.mediated_nodes = spec, spec.treatments, mediated_nodes(spec)
        super().__init__(spec.graph.nodes, (edge for edge in spec.graph.edges if edge[0] not in spec.events))
        self.direct, self.mediated = 1 << len(self.nodes), 2 << len(self.nodes)
        children = [head for tail, head in spec.graph.edges if tail == self.treatment]
        for half, is_mediated in ((self.direct, False), (self.mediated, True)):
            own = [node for node in children if (node in self.mediated_nodes) == is_mediated]
            self.parents.append(0)
            self.children.append(self.mask(own))
            self._ancestors.append(half)
            for node in own:
                self.parents[self.index[node]] |= half
        self.outcomes = self.mask(spec.outcomes)
        self.nodes += (self.treatment, self.treatment)

    def reached(self, block: Mask, past: Mask, events: Mask) -> Reached:
        found = self.connected(block, past | self.direct | self.mediated)
        return Reached(bool(found & self.direct), bool(found & self.mediated), found & events)

    def blocks(self, covariates: Sequence[frozenset[str]]) -> list[Mask]:
        """What each expectation averages over, given each one's covariates."""
        known = [*map(self.mask, covariates)]
        following = [*known[1:], self.mask([self.spec.outcome, *self.spec.ends, *self.spec.outcomes])]
        return [inner & ~outer for outer, inner in zip(known, following, strict=True)]

    def sides(self, covariates: Sequence[frozenset[str]]) -> tuple[bool, ...]:
        """Whether each expectation is at the reference's level."""
        pairs = zip(self.blocks(covariates), map(self.mask, covariates), strict=True)
        return tuple(self.reached(block, past, 0).mediated for block, past in pairs)

    @cached_property
    def witnesses(self) -> tuple[str, ...]:
        """The other causes of both a mediator and an outcome that the treatment changes. An earlier event is none."""
        spec = self.spec
        causal = Dag(
            spec.graph.nodes, (edge for edge in spec.graph.edges if edge[0] not in spec.as_recorded.indicators)
        )
        between = causal.descendants(causal.mask([self.treatment])) & causal.ancestors(
            causal.mask(spec.estimand.mediators)
        )
        others = set(causal.names(between)).difference(self.mediated_nodes, [self.treatment])
        closed = Dag(spec.graph.nodes, (edge for edge in spec.graph.edges if edge[0] not in spec.estimand.mediators))
        changed = closed.descendants(closed.mask([self.treatment]))
        return tuple(node for node in closed.names(changed) if node in others)
