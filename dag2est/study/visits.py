"""How a study unfolds in time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from dag2est.study.indicator import Indicator
from dag2est.study.table_shape import Level, TableShape


@dataclass(frozen=True)
class Visits:
    """Treatments, indicators and outcomes stop at the last horizon; later nodes play no part.

    A study without visits is the case of one, in which nothing is a series. Only that case is false.
    """

    range: range = range(1)
    series: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # for the L of each L(t), its nodes
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # a long table's, with a wide one's for each
    outcomes: tuple[str, ...] = ()  # at each visit; none for an outcome that is measured once
    ends: tuple[str, ...] = ()  # the outcomes and competing events in order, if they end follow-up
    competing: tuple[str, ...] = ()
    censoring: tuple[str, ...] = ()
    table: TableShape = field(default_factory=TableShape)
    written: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)  # the keys in their short form
    retained: Mapping[str, Level] = field(default_factory=dict)  # by column of a long table: what means uncensored
    carry: Mapping[str, int] = field(default_factory=dict)  # likewise: for how many visits a value fills gaps
    gap_censoring: tuple[str, ...] = ()  # those of `censoring` that were added for a table's gaps
    gates: Mapping[str, Indicator] = field(default_factory=dict)  # under survival, the indicators and `ends`

    def __bool__(self) -> bool:
        return bool(self.series)

    @property
    def first(self) -> int:
        return self.range[0]

    @cached_property
    def visit_of(self) -> dict[str, int]:
        return {node: t for nodes in self.series.values() for t, node in zip(self.range, nodes, strict=True)}

    @cached_property
    def place_of(self) -> dict[str, tuple[str, int]]:
        """For each column of a wide table that belongs to a series, its name in a long table and its visit."""
        return {column: (name, t) for name, own in self.columns.items() for t, column in enumerate(own, self.first)}

    @property
    def followed(self) -> Sequence[int]:
        """The visits up to the last horizon."""
        return self.range[: len(self.outcomes) or None]

    @property
    def own_censoring(self) -> tuple[str, ...]:
        return tuple(node for node in self.censoring if node not in self.gap_censoring)

    @property
    def censoring_stems(self) -> list[str]:
        """One for each kind of censoring that the study states."""
        return list(dict.fromkeys(map(self.stem_of, self.own_censoring)))

    @cached_property
    def _stems(self) -> dict[str, str]:
        return {node: stem for stem, nodes in self.series.items() for node in nodes}

    def stem_of(self, node: str) -> str:
        return self._stems.get(node, node)

    def general(self, node: str) -> str:
        """L(t) for L_2."""
        return f"{self.stem_of(node)}(t)" if node in self.visit_of else node
