"""The parts of contrasts. Those that are shared or deep have a key, so that no reader need expand or recurse."""

from collections.abc import Iterable
from typing import Any

from dag2est.plan.nodes import Computed, Contrast, Item, in_order

DEEPEST = 20  # operations within one piece


def computed_in(part: Computed) -> list[Computed]:
    return [argument for argument in part.arguments if isinstance(argument, Computed)]


def parts_in_order(expression: Computed) -> list[Computed]:
    """Each operation once, after those that it reads."""
    found: list[Any] = in_order(expression, computed_in)
    return found


def new_parts(contrasts: Iterable[Contrast]) -> dict[Contrast, list[Computed]]:
    """For each contrast, the operations that no earlier one has, each after those that it reads."""
    seen, found = set[Computed](), dict[Contrast, list[Any]]()
    for node in contrasts:
        found[node] = in_order(node.expression, lambda part: [own for own in computed_in(part) if own not in seen])
        seen.update(found[node])
    return found


def with_parts(items: Iterable[Item]) -> list[Item]:
    """A plan's items and its contrasts' parts, each after all that it reads. Pickled so, none leads far down."""
    items = list(items)
    parts = new_parts(item for item in items if isinstance(item, Contrast))
    rest = [item for item in items if not isinstance(item, Contrast)]
    return [*rest, *(part for own in parts.values() for part in own)]
