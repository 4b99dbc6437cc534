"""Short labels that tell a plan's items apart: by the regime they serve, and by their place in its chain."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from dag2est.plan.nodes import Item, Mean
from dag2est.plan.plan import Plan


class Label(NamedTuple):
    regime: str | None  # the first that uses the item; None if all do
    place: str  # a number, or nothing for the only item of its kind in that regime's chain


def labels(plan: Plan, items: Sequence[Item]) -> dict[Item, Label]:
    """A different label for each of these items of one kind."""
    regimes = [regime.name for regime in plan.choices.regimes]
    served: dict[Item, int] = {}  # the regimes whose means depend on each item, as bits
    for item in reversed(plan.items):
        own = 1 << regimes.index(item.regime) if isinstance(item, Mean) and item.regime else 0
        served[item] = reduce(or_, map(served.__getitem__, plan.readers[item]), own)
    found = {}
    for item in items:
        first = served[item] & -served[item]
        chain = [other for other in items if first & served[other]]
        regime = None if served[item].bit_count() == len(regimes) else regimes[first.bit_length() - 1]
        found[item] = Label(regime, str(chain.index(item) + 1) if len(chain) > 1 else "")
    return found
