"""Finds a short test that holds in some turns of the loops, and in none of the others."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from dag2est.output.emit.program.tree import Tree, listed, literal, name, operation


class Context(NamedTuple):
    """One turn of the loops, by the names of their variables. Those of loops that it is outside are None."""

    regime: str | None = None
    group: str | None = None
    h: int | None = None  # the horizon
    t: int | None = None  # the visit
    s: int | None = None  # the visit of a term in a series


Test = tuple[Tree, Callable[[Context], bool]]


def condition(holding: Sequence[Context], failing: Sequence[Context]) -> Tree:
    """Joins the tests that rule out the most. If they do not rule out all, it takes one value at a time."""
    tests, chosen = list(_tests_of(holding)), []
    while failing:
        test, left = min(((test, list(filter(holds, failing))) for test, holds in tests), key=lambda it: len(it[1]))
        if len(left) == len(failing):
            chosen.append(operation("or", *(condition(part, failing) for part in _parted(holding))))
            break
        chosen.append(test)
        failing = left
    return chosen[0] if len(chosen) == 1 else operation("and", *chosen)


def _parted(contexts: Sequence[Context]) -> list[list[Context]]:
    """By the first of their variables that varies."""
    place = next(place for place, values in enumerate(zip(*contexts, strict=True)) if len(set(values)) > 1)
    parts: dict[object, list[Context]] = {}
    for context in contexts:
        parts.setdefault(context[place], []).append(context)
    return list(parts.values())


def _tests_of(contexts: Sequence[Context]) -> Iterator[Test]:
    """Tests that all these contexts pass, the plainest first."""
    if contexts[0].t is not None and contexts[0].h is not None:
        if all(context.t == context.h for context in contexts):
            yield operation("==", name("t"), name("h")), lambda context: context.t == context.h
        if all(context.t < context.h for context in contexts):  # type: ignore[operator]
            yield operation("<", name("t"), name("h")), lambda context: context.t < context.h  # type: ignore[operator]
    for place, axis in reversed(list(enumerate(Context._fields))):
        if contexts[0][place] is not None:
            yield from _tests_on(place, name(axis), list(dict.fromkeys(context[place] for context in contexts)))


def _tests_on(place: int, axis: Tree, values: list) -> Iterator[Test]:
    if len(values) == 1:
        yield operation("==", axis, literal(values[0])), lambda context: context[place] == values[0]
        return
    if isinstance(values[0], int):
        low, high = min(values), max(values)
        yield operation(">", axis, literal(low - 1)), lambda context: context[place] >= low
        yield operation("<", axis, literal(high + 1)), lambda context: context[place] <= high
        if len(values) == high - low + 1:
            return
    members = set(values)
    yield operation("in", axis, listed(values)), lambda context: context[place] in members
