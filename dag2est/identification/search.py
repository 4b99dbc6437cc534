"""The search for an order in which the events can be conditioned on.

A state is a closed set of events. The smallest move adds one group: an event, or several that need one another.
Any valid move of several groups splits into valid single ones, so searching over single groups misses no chain,
except where a rule reads a natural value.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from dag2est.identification.dag import Mask, members, union
from dag2est.identification.swig import Swig

# Effort is counted in nodes visited and never in seconds, so that a study gets the same answer on every machine.
SEARCH_EFFORT = 4_000_000


class OutOfEffort(Exception):
    pass


@dataclass(frozen=True)
class Obstacle:
    """Events that stay connected to the outcome, given the best that can be conditioned on."""

    events: Mask
    given: Mask
    in_any_order: bool
    cut_short: bool = False

    def open_path(self, swig: Swig) -> tuple[str, ...]:
        return swig.open_path(self.events, swig.outcome, self.given)


class Search:
    def __init__(self, swig: Swig, effort: int = SEARCH_EFFORT) -> None:
        self.swig = swig
        self.effort = effort
        self.required = (swig.closure(swig.outcome | swig.groups | swig.first) | swig.first) & ~swig.given
        relevant = members(self._relevant() & ~swig.given)
        closures = {1 << event: swig.closure(1 << event) & ~swig.given | 1 << event for event in relevant}
        groups: dict[Mask, Mask] = {}
        for event, closure in closures.items():
            groups[closure] = groups.get(closure, 0) | event
        # Events that only uncover covariates cost rows, so they are tried last.
        ordered = sorted(groups.items(), key=lambda item: not item[1] & self.required)
        if swig.relaxed:  # such a step is valid anywhere, and a bias is stated with the treatments first
            treatments = swig.mask(swig.spec.treatments)
            ordered.sort(key=lambda item: (not item[1] & self.required, not item[1] & treatments))
        self.earlier = {group: closure & ~group for closure, group in ordered}

    def run(self) -> list[Mask] | Obstacle:
        """The groups of a chain, outermost first, or what stands in the way."""
        order: list[Mask] = []
        moves = [self._valid_groups(0)]
        dead_ends: set[Mask] = set()
        held = furthest = 0
        try:
            if evident := self._evident_obstacle(0):
                return evident
            while self.required & ~held:
                group = next((move for move in moves[-1] if held | move not in dead_ends), 0)
                if group:
                    order.append(group)
                    held |= group
                    # Looking ahead costs a test for each event, so it starts only once the graph's order has failed.
                    hopeless = bool(dead_ends) and self._evident_obstacle(held) is not None
                    moves.append(iter(()) if hopeless else self._valid_groups(held))
                    continue
                if not dead_ends:
                    furthest = held
                if not order:
                    return self._obstacle_at(furthest, cut_short=False)
                dead_ends.add(held)
                held &= ~order.pop()
                moves.pop()
                if order and self._evident_obstacle(held):
                    moves[-1] = iter(())
        except OutOfEffort:
            return self._obstacle_at(furthest if dead_ends else held, cut_short=True)
        return order

    def available(self, held: Mask) -> list[Mask]:
        """The groups that leave `held` closed."""
        return [group for group, earlier in self.earlier.items() if not group & held and not earlier & ~held]

    def valid(self, held: Mask, adding: Mask) -> bool:
        """Whether some covariates make the step valid."""
        swig = self.swig
        if not (swig.is_plain or swig.allows(held, adding)):
            return False
        if adding & swig.relaxed:  # it stands alone, so that the proof has the order that the search checked
            is_alone = adding in self.earlier and not adding & ~swig.relaxed
            return is_alone and not swig.groups & ~swig.usable(held | swig.given)
        return swig.exchangeable(adding, held | swig.candidates(held, adding))

    def spend(self) -> None:
        """Pay for one test of d-separation."""
        self.effort -= len(self.swig.nodes) + len(self.earlier) + 15
        if self.effort < 0:
            raise OutOfEffort

    def _valid_groups(self, held: Mask) -> Iterator[Mask]:
        swig, available = self.swig, self.available(held)
        settled = swig.candidates(held, 0)
        for group in available if swig.is_plain and not swig.relaxed else ():
            # Its parents are all adjusted for anyway, so it opens nothing, and taking it now loses no chain.
            if group & self.required and not union(swig.parents, group) & ~settled:
                yield group
                return
        for group in available:
            self.spend()
            if self.valid(held, group):
                yield group
        # A natural value that is read later ties an event to the outcome, unless both are in one step.
        unions, seen = [0] if swig.natural & ~held else [], {0}
        for step in unions:
            for group in self.available(held | step):
                if step | group not in seen:
                    seen.add(step | group)
                    self.spend()
                    unions.append(step | group)
                    if step and (step | group) & swig.natural and self.valid(held, step | group):
                        yield step | group

    def _relevant(self) -> Mask:
        """The required events, and those that uncover a covariate which could matter to them."""
        swig, events = self.swig, self.required
        while True:
            wider = events | swig.closure(swig.ancestors(swig.outcome | swig.groups | events) & swig.covariates)
            if wider == events:
                return events
            events = wider

    def _evident_obstacle(self, held: Mask) -> Obstacle | None:
        """A required group that fails even if every event that might precede it uncovered its covariates for free."""
        swig, possible = self.swig, held
        while self.required & ~possible and swig.is_plain:
            before, obstacle = possible, None
            for group, earlier in self.earlier.items():
                if not group & possible and not earlier & ~possible:
                    self.spend()
                    given = held | earlier
                    given |= swig.usable(possible) & swig.ancestors(swig.outcome | given | group)
                    if not group & ~swig.relaxed or swig.exchangeable(group, given):
                        possible |= group
                    else:
                        obstacle = obstacle or Obstacle(group, given, in_any_order=True)
            if possible == before:
                return obstacle
        return None

    def _obstacle_at(self, held: Mask, cut_short: bool) -> Obstacle:
        swig = self.swig
        moves = sorted(self.available(held), key=lambda move: not swig.allows(held, move))
        group = next((move for move in moves if not self.valid(held, move)), 0)
        return Obstacle(
            group,
            held | swig.given | swig.groups | swig.candidates(held, group),
            in_any_order=False,
            cut_short=cut_short,
        )
