"""Holds the items of a plan, so that regimes and chains share whatever has the same inputs."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, TypeVar

from dag2est.plan.keys import Key
from dag2est.plan.nodes import EVERYONE, Computed, Item, Model, Rows, Setting, Summed, Value, inputs
from dag2est.plan.plan import Choices

Made = TypeVar("Made")


@lru_cache(maxsize=2**16)
def rows_with(retained: tuple[str, ...], following: Setting) -> Rows:
    """Shared between plans too, so that estimators solved on one table select its rows once."""
    return Rows(retained, following) if retained or following else EVERYONE


def narrowed(rows: Rows, conditions: Setting) -> Rows:
    return rows_with(rows.retained, tuple(dict.fromkeys((*rows.following, *conditions)))) if conditions else rows


class Pool:
    """All that the builders of one plan have made."""

    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self.made: dict[tuple[Any, ...], Any] = {}
        self.fitted: dict[Summed, None] = {}  # the nodes that regimes may share
        self.replaced: set[Summed] = set()  # by weighted ones
        self.arms: dict[Model, dict[Rows, None]] = {}

    def shared(self, kind: Callable[..., Made], *fields: Any) -> Made:
        """The one object of this kind with these fields."""
        if (kind, *fields) not in self.made:
            self.made[kind, *fields] = kind(*fields)
        return self.made[kind, *fields]

    def node(self, kind: Callable[..., Any], key: Key, *fields: Any) -> Any:
        """Likewise for a node, which keeps the key that it was first asked for under."""
        if (kind, *fields) not in self.made:
            self.made[kind, *fields] = kind(key, *fields)
            self.fitted[self.made[kind, *fields]] = None
        return self.made[kind, *fields]

    def computed(
        self, function: str, arguments: tuple[Value | float, ...], rows: Rows, key: Key | None, words: str
    ) -> Computed:
        """Likewise, since two chains may reach one value at different steps."""
        identity = (Computed, function, arguments, rows, key and key.role, words)
        if identity not in self.made:
            self.made[identity] = Computed(function, arguments, rows, key, words)
        return self.made[identity]

    def finish(self, wanted: Iterable[Item]) -> list[Item]:
        """What `wanted` needs, in the order made."""
        items = list({item: None for item in self.made.values() if isinstance(item, Item)})
        needed = set(wanted)
        for item in reversed(items):
            if item in needed:
                needed.update(inputs(item))
        _name_apart([node for node in self.fitted if node in needed or node not in self.replaced])
        return [item for item in items if item in needed]


def _name_apart(nodes: list[Summed]) -> None:
    """Nodes with the same stem each add whom they first served, and if that is not enough, primes."""
    stems, taken = Counter(node.key.stem for node in nodes), Counter[str]()
    for node in nodes:
        key = node.key
        name = f"{key.stem}({key.held or key.target})" if stems[key.stem] > 1 else key.stem
        node.name = name + "'" * taken[name]
        taken[name] += 1
