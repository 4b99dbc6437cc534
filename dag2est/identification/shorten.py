"""From any chain to one with the fewest regressions."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from dag2est.identification.dag import Mask
from dag2est.identification.search import OutOfEffort, Search

SHORTENING_EFFORT = 400_000


def shortest_steps(search: Search, order: list[Mask]) -> list[Mask]:
    """The events of each step, outermost first.

    Neighbours are merged first. Then every other order is tried, unless there are too many; the merged chain stands.
    """
    if not search.swig.is_plain or search.swig.relaxed or not order:
        return merge_neighbours(search, order if search.swig.natural else _without_idle_events(search, order))
    steps = merge_neighbours(search, _without_idle_events(search, order))
    if len(steps) > 1 or sum(steps) != search.required:
        search.effort = SHORTENING_EFFORT
        with suppress(OutOfEffort):
            return min(steps, _breadth_first(search), key=lambda chain: _cost(search, chain))
    return steps


def _cost(search: Search, steps: list[Mask]) -> tuple[int, int, int]:
    """Regressions, then events (each one costs rows), then steps. A first step without covariates is only a mean."""
    free = search.swig.exchangeable(steps[0], 0)
    return len(steps) - free, sum(steps).bit_count(), len(steps)


def _without_idle_events(search: Search, order: list[Mask]) -> list[Mask]:
    for optional in [group for group in reversed(order) if not group & search.required]:
        shorter = [group for group in order if group != optional]
        if is_chain(search, shorter):
            order = shorter
    return order


def is_chain(search: Search, order: list[Mask]) -> bool:
    held = 0
    for group in order:
        if search.earlier[group] & ~held or not search.valid(held, group):
            return False
        held |= group
    return True


def merge_neighbours(search: Search, order: list[Mask], period: Callable[[Mask], int] = lambda _: 0) -> list[Mask]:
    """Only neighbours of the same period are merged."""
    steps: list[Mask] = []
    for group in order:
        if steps and period(steps[-1]) == period(group) and search.valid(sum(steps[:-1]), steps[-1] | group):
            steps[-1] |= group
        else:
            steps.append(group)
    return steps


def _breadth_first(search: Search) -> list[Mask]:
    """Each round adds one regression to every chain; a chain is known to exist, so the rounds end."""
    chains: dict[Mask, list[Mask]] = {0: []}
    chains |= {step: [step] for step in _steps_from(search, 0, lambda _, adding: search.swig.exchangeable(adding, 0))}
    frontier = list(chains)
    while not (finished := [chains[held] for held in frontier if not search.required & ~held]):
        reached = []
        for held in frontier:
            for step in _steps_from(search, held, search.valid):
                if held | step not in chains:
                    chains[held | step] = [*chains[held], step]
                    reached.append(held | step)
        frontier = reached
    return min(finished, key=lambda chain: _cost(search, chain))


def _steps_from(search: Search, held: Mask, valid: Callable[[Mask, Mask], bool]) -> Iterator[Mask]:
    """Every valid step. The parts of a valid step are valid, so each grows from a smaller one."""
    seen: set[Mask] = set()
    growing = [0]
    for step in growing:
        for group in search.available(held | step):
            if step | group not in seen:
                seen.add(step | group)
                search.spend()
                if valid(held, step | group):
                    growing.append(step | group)
                    yield step | group
