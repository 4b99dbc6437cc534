"""The search for a chain in which each expectation averages over nodes that respond to one half of the treatment."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from dag2est.identification.dag import Mask, members
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.halves import Halves, Reached
from dag2est.identification.problem import Problem
from dag2est.identification.search import SEARCH_EFFORT, OutOfEffort
from dag2est.identification.swig import Swig
from dag2est.identification.weighting import reweighted_studies


@dataclass(frozen=True)
class Impasse:
    """A node that is tied to both halves, or to an event's natural value, given all that could come before it."""

    node: str
    path: tuple[str, ...]
    reached: Reached
    cut_short: bool = False


def mediation_formula(spec: Problem) -> Formula | Impasse:
    """A chain; or weights for selection, and then a chain."""
    found = _Search(spec).run()
    if isinstance(found, Formula):
        return found
    weighted = (_Search(study).run() for study in reweighted_studies(spec))
    return next((own for own in weighted if isinstance(own, Formula)), found)


class _Search:
    """A state is the set of nodes that are in the past. Each outcome and competing event must come, in its turn."""

    def __init__(self, spec: Problem) -> None:
        self.spec, self.swig, self.halves, self.effort = spec, Swig(spec), Halves(spec), SEARCH_EFFORT
        swig = self.swig
        self.due = [swig.mask([node]) for node in spec.ends or spec.outcomes]
        needed = swig.outcomes | swig.groups
        while (wider := needed | swig.ancestors(needed | swig.closure(needed)) & swig.covariates) != needed:
            needed = wider
        self.optional = sorted((1 << node for node in members(needed & ~sum(self.due) & ~swig.groups)), key=self._rank)
        self.mediators = swig.mask(spec.estimand.mediators)
        self.impasse: Impasse | None = None

    def _rank(self, node: Mask) -> tuple[int, bool, Mask]:
        return self.spec.latest_visit(self.swig.names(node)), bool(self.swig.closure(node)), node

    def run(self) -> Formula | Impasse:
        swig = self.swig
        if swig.closure(swig.groups | swig.first):
            hidden = swig.names(swig.groups | swig.first)
            return Impasse(hidden[0], (), Reached(False, False, swig.closure(swig.groups | swig.first)))
        try:
            order = self._order()
        except OutOfEffort:
            return self.impasse or Impasse(self.spec.outcome, (), Reached(False, False, 0), cut_short=True)
        if order is None:
            assert self.impasse
            return self.impasse
        return Formula(self._layers(self._pruned(order)), self.spec)

    def _order(self) -> list[Mask] | None:
        """Depth first. The first try takes each node as early as the graph allows."""
        order, past, dead_ends = list[Mask](), self.swig.groups, set[Mask]()
        moves = [self._moves(past)]
        while not past & self.due[-1]:
            if node := next((move for move in moves[-1] if past | move not in dead_ends), 0):
                order.append(node)
                past |= node
                moves.append(self._moves(past))
            elif order:
                dead_ends.add(past)
                past &= ~order.pop()
                moves.pop()
            else:
                return None
        return order

    def _moves(self, past: Mask) -> Iterator[Mask]:
        swig, failed = self.swig, []
        due = next(node for node in self.due if not node & past)
        visit, held = self.spec.latest_visit(swig.names(due)), self._events(past)
        for node in self.optional:
            if node & past or swig.dag.ancestors(node) & due or self.spec.latest_visit(swig.names(node)) > visit:
                continue
            if self._reached(node, past, held).is_valid:
                yield node
            elif node & self.mediators:
                failed.append(node)
        if self._reached(due, past, held).is_valid:
            yield due
        else:
            self.impasse = self.impasse or self._impasse([*failed, due][0], past)

    def _events(self, nodes: Mask) -> Mask:
        """Those that the nodes need. A group's own event comes with the first of them."""
        events = self.swig.closure(nodes)
        return events | self.swig.first if events else 0

    def _reached(self, block: Mask, past: Mask, held: Mask) -> Reached:
        events = held | self._events(block) | (self.swig.first if block & sum(self.due) else 0)
        if not events:
            return Reached(False, False, 0)
        self.effort -= len(self.swig.nodes) // 4 + 15
        if self.effort < 0:
            raise OutOfEffort
        return self.halves.reached(block, past, events)

    def _impasse(self, node: Mask, past: Mask) -> Impasse:
        halves, (name,) = self.halves, self.swig.names(node)
        reached = halves.reached(node, past, self._events(past | node))
        other = halves.direct if name in halves.mediated_nodes else halves.mediated
        both = halves.direct | halves.mediated
        return Impasse(name, halves.open_path(reached.events or other, node, past | both & ~other), reached)

    def _blocks(self, order: Sequence[Mask]) -> list[tuple[Mask, Mask]] | None:
        """Each run of nodes that one expectation can average over, with its events. None if the order is invalid."""
        blocks, before = [(self.swig.groups, 0)], 0
        for node in order:
            block, held = blocks[-1]
            events = held | self._events(node) | (self.swig.first if node & sum(self.due) else 0)
            if events == held and self._reached(block | node, before, held).is_valid:
                blocks[-1] = block | node, held
                continue
            before |= block
            if not self._reached(node, before, events).is_valid:
                return None
            blocks.append((node, events))
        return blocks

    def _pruned(self, order: list[Mask]) -> list[tuple[Mask, Mask]]:
        """Without the covariates that only add a regression or noise. Baseline predictors stay."""
        swig, self.effort = self.swig, 4 * SEARCH_EFFORT
        blocks, spare = self._blocks(order), dict[str, Mask]()
        assert blocks
        predictors = 0 if self.spec.adjust == "minimal" else swig.ancestors(swig.outcomes) & blocks[0][0]
        for name in reversed(swig.names(sum(order) & ~sum(self.due) & ~self.mediators & ~predictors)):
            spare[self.spec.visits.stem_of(name)] = spare.get(self.spec.visits.stem_of(name), 0) | swig.mask([name])
        self.effort = SEARCH_EFFORT
        with suppress(OutOfEffort):
            for nodes in (sum(spare.values()), *spare.values()):
                shorter = [node for node in order if not node & nodes]
                if shorter != order and (found := self._blocks(shorter)):
                    order, blocks = shorter, found
        return blocks

    def _layers(self, blocks: Sequence[tuple[Mask, Mask]]) -> tuple[Layer, ...]:
        layers, past = [], 0
        for block, events in blocks:
            layers.append(Layer(frozenset(self.swig.names(events)), frozenset(self.swig.names(past))))
            past |= block
        return tuple(layers)
