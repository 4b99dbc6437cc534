"""Short labels that tell a plan's items apart: by the regime they serve, and by their place in its chain."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from dag2est.plan.nodes import Mean, Node, Plan, Value

Item = Node | Value


class Label(NamedTuple):
    regime: str | None  # the first that uses the item; None if all do
    place: str  # a number, or nothing for the only item of its kind in that regime's chain


def regimes_served(plan: Plan) -> dict[Item, list[str]]:
    """For each item, the regimes whose means depend on it."""
    served: dict[Item, list[str]] = {}
    for item in reversed(plan.items):
        found = {item.regime} if isinstance(item, Mean) else set().union(*map(served.__getitem__, plan.readers[item]))
        served[item] = [mean.regime for mean in plan.means if mean.regime in found]
    return served


def labels(plan: Plan, items: Sequence[Item]) -> dict[Item, Label]:
    """A different label for each of these items of one kind."""
    served, found = regimes_served(plan), {}
    for item in items:
        first = served[item][0]
        chain = [other for other in items if first in served[other]]
        shared = len(served[item]) == len(plan.means)
        found[item] = Label(None if shared else first, str(chain.index(item) + 1) if len(chain) > 1 else "")
    return found
