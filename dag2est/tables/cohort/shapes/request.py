"""The wide table that is to be made, and what every shape needs to make it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array
from dag2est.errors import DataError
from dag2est.study.expressions.derived import RowExpressions
from dag2est.study.spec import Spec
from dag2est.study.table_shape import DateFormat, TableShape
from dag2est.study.visits import Visits
from dag2est.tables.columns.dates import as_days, is_duration, is_real_date
from dag2est.tables.columns.levels import Labels
from dag2est.tables.columns.raw import RawColumn, level_text, raw_column

Table = dict[str, pd.Series]  # by the study's names; the index holds each row's position in the table as it came

ROUNDING = 1e-6  # 0.3 / 0.1 is 3 visits, in single precision too
IN_UNITS = "Give each time as a number, such as the days since the start of that person's follow-up."


@dataclass(frozen=True)
class Request:
    """It holds no rows, so it can be sent to each partition. A place is a visit counted from 0."""

    spec: Spec
    expressions: RowExpressions
    needed: frozenset[str]  # columns of the wide table
    complete_cases: bool
    partitioned: bool
    headers: Mapping[str, Any] = field(default_factory=dict)  # the given table's, by the study's name for each
    labels: Mapping[str, Labels] = field(default_factory=dict)  # of the given table's columns
    date_format: DateFormat = field(default_factory=DateFormat)
    date_columns: frozenset[str] = frozenset()

    @property
    def visits(self) -> Visits:
        return self.spec.visits

    @property
    def shape(self) -> TableShape:
        return self.spec.visits.table

    @cached_property
    def length(self) -> int:
        """The number of visits up to the last outcome."""
        return self.visits.range.index(self.visits.visit_of.get(self.spec.outcome, self.visits.range[-1])) + 1

    @cached_property
    def censoring(self) -> list[str]:
        """The name of each kind."""
        return self.names_of(self.visits.own_censoring)

    @cached_property
    def ends(self) -> list[str]:
        """The names of the events that end follow-up."""
        return self.names_of(self.visits.ends)

    @cached_property
    def measured(self) -> list[str]:
        """The names of the other columns that change over visits."""
        apart = {*self.ends, *self.names_of(self.visits.censoring)}
        return [name for name in self.visits.columns if name not in apart]

    @property
    def has_selection(self) -> bool:
        """Whether something other than follow-up may explain a gap."""
        return not {*self.visits.censoring, *self.visits.ends}.issuperset(self.spec.indicators)

    @cached_property
    def series_of(self) -> dict[str, str]:
        return {column: name for column, (name, _) in self.visits.place_of.items()}

    def names_of(self, nodes: Iterable[str]) -> list[str]:
        """Their columns in a long table."""
        columns = (column for node in nodes for column in self.spec.columns_of(node))
        return list(dict.fromkeys(self.series_of.get(column, column) for column in columns))

    def censoring_at(self, place: int) -> list[str]:
        return [node for node in self.visits.own_censoring if self.visits.visit_of[node] == self.visits.range[place]]

    def before(self, censoring: str) -> list[str]:
        """The nodes of its own visit that must be recorded for someone whom this node censors."""
        visits = self.visits
        after = {*visits.censoring, *self.spec.indicators[censoring].hides}
        own = (node for node in self.spec.measured if visits.visit_of.get(node) == visits.visit_of[censoring])
        return [node for node in own if node not in after]

    @cached_property
    def derived_labels(self) -> dict[str, Labels]:
        """The labels once `derive` has run. A plain copy of a column keeps them."""
        found = dict(self.labels)
        for name, expression in self.expressions.derive.items():
            found[name] = found.get(getattr(expression, "name", None), {})  # type: ignore[arg-type]
        return found

    @cached_property
    def derived_dates(self) -> frozenset[str]:
        """The columns that still hold dates as they came, once `derive` has run."""
        return self.date_columns.difference(self.expressions.derive)

    def labels_of(self, name: str) -> Labels:
        return self.derived_labels.get(name, {})

    def raw(self, table: Table, name: str) -> RawColumn:
        return raw_column(name, table[name], self.spec.missing, name in (self.shape.id, self.spec.cluster))

    def holds_dates(self, table: Table, name: str) -> bool:
        return name in self.derived_dates or is_real_date(table[name])

    def times(self, table: Table, name: str) -> Array:
        """Dates and durations as days. NaN where nothing is recorded."""
        if self.holds_dates(table, name) or is_duration(table[name]):
            return as_days(name, table[name], self.date_format, self.spec.missing)
        raw = self.raw(table, name)
        numbers = raw.words.numbers[raw.values] if raw.words else raw.values.astype(np.float64)
        absent = raw.absent(self.spec.missing)
        if raw.words:
            self.refuse(table, np.isnan(numbers) & ~absent, name, f"{IN_UNITS} List any code under `missing`.")
        return np.where(absent, np.nan, numbers)

    def in_steps(self, times: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            steps = times / self.shape.step
            whole = steps.round()
            return np.where(np.abs(steps - whole) <= ROUNDING * np.abs(whole), whole, steps)

    def spread(self, name: str, place: Array, happens: Array, known: Array) -> dict[str, Array]:
        """An event at each visit: 1 at `place` where it `happens`, 0 before, and NaN from the place `known` on."""
        return {
            column: np.where(k < known, happens & (place == k), np.float32("nan"))
            for k, column in enumerate(self.visits.columns[name][: self.length])
        }

    def who(self, table: Table, row: int) -> str:
        if (name := self.shape.id) is not None:
            return f"{name} {value_text(table[name], row)}"
        position = next(iter(table.values())).index[row]
        return f"the person in row {position + 1:,}{' of a partition' if self.partitioned else ''}"

    def refuse(self, table: Table, wrong: Array, name: str, remedy: str) -> None:
        """An error at the first `wrong` row, if there is one."""
        if wrong.any():
            row, rows = int(wrong.argmax()), int(wrong.sum())
            count = f" ({rows:,} such rows)" if rows > 1 and not self.partitioned else ""
            raise DataError(f"'{name}' is {value_text(table[name], row)} for {self.who(table, row)}{count}. {remedy}")


def value_text(column: Any, row: int) -> str:
    value = pd.Series(column, copy=False).iloc[row]
    if pd.isna(value):
        return "missing"
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return level_text(value) if isinstance(value, int | float) else repr(str(value).removesuffix(" 00:00:00"))


def taken(column: Any, rows: Array) -> Any:
    """A row of -1 gives a gap."""
    return pd.Series(column, copy=False).array.take(rows, allow_fill=True)


def undeclared_censoring(who: str, visit: int) -> DataError:
    return DataError(
        f"{who}, with no event, but the study has no censoring at visit {visit}. Add a node "
        "C(t) with its causes, and `censoring: C(t)`. Or end the study sooner, with `visits`."
    )
