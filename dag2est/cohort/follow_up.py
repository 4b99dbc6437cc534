"""What a long table and a table of times have in common: their columns, and where each person's follow-up ends."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dag2est.arrays import Array
from dag2est.columns.levels import Labels
from dag2est.columns.raw import RawColumn, level_text, raw_column
from dag2est.errors import DataError
from dag2est.study.spec import Spec, Visits


@dataclass(frozen=True)
class Request:
    """The wide table to make. It holds no rows, so it can be sent to each partition."""

    spec: Spec
    visits: Visits
    headers: Mapping[str, Any]  # the given table's, by the study's name for each
    labels: Mapping[str, Labels]
    needed: frozenset[str]  # columns of the wide table
    complete_cases: bool
    partitioned: bool

    @cached_property
    def length(self) -> int:
        """The number of visits up to the last outcome."""
        return self.visits.range.index(self.visits.visit_of.get(self.spec.outcome, self.visits.range[-1])) + 1

    @cached_property
    def censoring(self) -> list[str]:
        """The name of each kind."""
        return self.names_of(self.visits.censoring)

    @property
    def has_selection(self) -> bool:
        """Whether something other than follow-up may explain a gap."""
        return not {*self.visits.censoring, *self.visits.ends}.issuperset(self.spec.indicators)

    @cached_property
    def series_of(self) -> dict[str, str]:
        return {column: name for name, columns in self.visits.columns.items() for column in columns}

    def names_of(self, nodes: Any) -> list[str]:
        """Their columns in a long table."""
        columns = (column for node in nodes for column in self.spec.columns_of(node))
        return list(dict.fromkeys(self.series_of.get(column, column) for column in columns))

    def censoring_at(self, place: int) -> list[str]:
        return [node for node in self.visits.censoring if self.visits.visit_of[node] == self.visits.range[place]]

    def raw(self, table: Mapping[str, Any], name: str) -> RawColumn:
        return raw_column(name, table[name], self.spec.missing, name in (self.visits.table.id, self.spec.cluster))

    def numbers(self, table: Mapping[str, Any], name: str, remedy: str) -> Array:
        """NaN where nothing is recorded, or where the text is no number."""
        try:
            raw = self.raw(table, name)
        except DataError:
            raise DataError(f"'{name}' holds dates or other values that are not numbers. {remedy}") from None
        numbers = raw.words.numbers[raw.values] if raw.words else raw.values.astype(np.float64)
        return np.where(raw.absent(self.spec.missing), np.nan, numbers)

    def spread(self, name: str, place: Array, happens: Array, known: Array) -> dict[str, Array]:
        """An event at each visit: 1 at `place` where it `happens`, 0 before, and NaN from the place `known` on."""
        return {
            column: np.where(k < known, happens & (place == k), np.float32("nan"))
            for k, column in enumerate(self.visits.columns[name][: self.length])
        }


def value_text(column: Any, row: int) -> str:
    value = pd.Series(column, copy=False).iloc[row]
    if pd.isna(value):
        return "missing"
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return level_text(value) if isinstance(value, int | float) else repr(str(value))


def undeclared_censoring(who: str, visit: int) -> DataError:
    return DataError(
        f"{who}, with no event, but the study has no censoring at visit {visit}. Add a node "
        "C(t) with its causes, and `censoring: C(t)`. Or end the study sooner, with `visits`."
    )
