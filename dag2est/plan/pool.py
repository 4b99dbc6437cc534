"""Holds the items of a plan, so that regimes and chains share whatever has the same inputs."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, TypeVar

from dag2est.plan.nodes import (
    EVERYONE,
    Item,
    Model,
    Rows,
    Setting,
    Summed,
    inputs,
)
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
        self.first_users: dict[Summed, str] = {}
        self.replaced: set[Summed] = set()  # by weighted ones
        self.arms: dict[Model, dict[Rows, None]] = {}

    def shared(self, kind: Callable[..., Made], *fields: Any) -> Made:
        """The one object of this kind with these fields."""
        if (kind, *fields) not in self.made:
            self.made[kind, *fields] = kind(*fields)
        return self.made[kind, *fields]

    def named(self, kind: Callable[..., Any], name: str, user: str, *fields: Any) -> Any:
        """Likewise for a node, whatever its name."""
        if (kind, *fields) not in self.made:
            self.made[kind, *fields] = kind(name, *fields)
        self.first_users.setdefault(self.made[kind, *fields], user)
        return self.made[kind, *fields]

    def finish(self, wanted: Iterable[Item]) -> list[Item]:
        """What `wanted` needs, in the order made. Models that share a name each add that of their first user."""
        items = list({item: None for item in self.made.values() if isinstance(item, Item)})
        needed = set(wanted)
        for item in reversed(items):
            needed.update(inputs(item) if item in needed else ())
        users = {node: user for node, user in self.first_users.items() if node in needed or node not in self.replaced}
        counts, taken = Counter(node.name for node in users), Counter[str]()
        for node, user in users.items():
            node.name += f"({user})" * (counts[node.name] > 1)
            taken[node.name] += 1
            node.name += "'" * (taken[node.name] - 1)
        return [item for item in items if item in needed]
