"""All that is needed to turn any part of a table into numbers, the same way in every part."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dag2est.base.settled import Settled
from dag2est.study.expressions.tree import Column
from dag2est.study.spec import Level
from dag2est.tables.columns.levels import Labels, is_level, label_of


@dataclass(frozen=True)
class Coding:
    """How one column becomes numbers. A continuous one has no levels."""

    levels: tuple[Level, ...] = ()  # as the table holds them, the first being the reference
    numbers: tuple[float, ...] = ()  # that stand for the levels
    labels: Labels = field(default_factory=dict)
    arithmetic: bool = True  # whether those numbers mean something, or only tell the levels apart
    low: float = 0.0
    high: float = 0.0

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(label_of(level, self.labels) for level in self.levels)

    @property
    def width(self) -> int:
        """The parameters of its main effect."""
        return max(len(self.levels) - 1, 1)

    def position(self, wanted: Level) -> int | None:
        """Which level a study's word or number means."""
        if wanted in self.levels:
            return self.levels.index(wanted)
        return next((place for place, level in enumerate(self.levels) if is_level(wanted, level, self.labels)), None)

    def in_codes(self, numbers: Any) -> Any:
        """Where value labels made a table's codes into 0 and 1, arithmetic is still on those codes."""
        if self.levels == self.numbers or any(isinstance(level, str) for level in self.levels):
            return numbers
        no, yes = map(float, self.levels)
        return no + (yes - no) * numbers

    def number(self, wanted: Level) -> float:
        """The number that stands for a level; NaN for one that the table lacks."""
        if not self.levels:
            return float(wanted)
        position = self.position(wanted)
        return float("nan") if position is None else self.numbers[position]


@dataclass(frozen=True)
class Retention:
    """How to tell the rows that an indicator retains."""

    hiders: tuple[str, ...]
    column: str | None = None
    level: Level | None = None  # None: 1, yes or true
    witnesses: tuple[str, ...] = ()  # with no column: any of these being recorded. With neither, every row.
    ends: bool = False  # it is an event that ends follow-up, so the rows with `level` are those that it does not retain


@dataclass(frozen=True)
class Schema(Settled):
    retentions: Mapping[str, Retention]  # by indicator
    hiders: Mapping[str, tuple[str, ...]]  # for every column whose values are used
    treatments: Mapping[str, str]  # node → column
    outcome: str  # column
    weights: str | None = None
    cluster: str | None = None
    missing: tuple[Level, ...] = ()
    complete_cases: bool = False
    labels: Mapping[str, Labels] = field(default_factory=dict)
    cluster_is_modelled: bool = False  # it is a covariate too
    events: Mapping[str, str] = field(default_factory=dict)  # node → column, for every outcome and competing event
    pooled_visits: int = 1  # the rows that one person may have in a model
    counts: str | None = None  # the column by which rows were repeated
    codings: Mapping[str, Coding] = field(default_factory=dict)  # empty until the table has been summarized

    def hiders_of(self, columns: Iterable[str]) -> tuple[str, ...]:
        """The indicators that must retain a row for all these columns to be recorded."""
        return tuple(dict.fromkeys(hider for column in columns for hider in self.hiders.get(column, ())))

    def coding_of(self, column: Column) -> Coding:
        return self.codings[column.coded_like] if column.coded_like else Coding()
