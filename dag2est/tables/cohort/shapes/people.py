"""A table with several rows for each person."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array
from dag2est.base.wording import counted, listing
from dag2est.errors import DataError
from dag2est.tables.cohort.shapes.request import Request, Table, taken, value_text
from dag2est.tables.columns.raw import RawColumn


def require_ids(request: Request, table: Table) -> None:
    """Checked before a shuffle, where a row without one would seem a skipped visit."""
    name, order = str(request.shape.id), str(request.shape.order)
    if (gaps := request.raw(table, name).absent(request.spec.missing)).any():
        where = " of a partition" if request.partitioned else ""
        raise DataError(
            f"'{name}' is missing in {counted(int(gaps.sum()), 'row')}{where} "
            f"(first: at {order} {value_text(table[order], int(gaps.argmax()))}). Every row needs its person's id. "
            "Fill those in."
        )


class PerPerson:
    """Reduces the rows of a table to one value for each person."""

    person: Array  # of each row
    count: int
    LEAST_OF_NONE = np.inf  # for a person with no value in the rows; their greatest is its negative

    def any(self, rows: Array) -> Array:
        return np.bincount(self.person[rows], minlength=self.count) > 0

    def least(self, values: Array, rows: Array | slice = slice(None)) -> Array:
        found = np.full(self.count, self.LEAST_OF_NONE)
        np.fmin.at(found, self.person[rows], values[rows].astype(np.float64))
        return found

    def greatest(self, values: Array, rows: Array | slice = slice(None)) -> Array:
        return -self.least(-values.astype(np.float64), rows)


class People(PerPerson):
    """They are numbered in the order of their ids, so the order of the rows changes nothing."""

    def __init__(self, request: Request, table: Table) -> None:
        self.request, self.table, self.id = request, table, str(request.shape.id)
        self._raw: dict[str, RawColumn] = {}
        self._absent: dict[str, Array] = {}
        self.person, ids = pd.factorize(self.raw(self.id).values, sort=True)
        self.count = len(ids)

    def raw(self, name: str) -> RawColumn:
        if name not in self._raw:
            self._raw[name] = self.request.raw(self.table, name)
        return self._raw[name]

    def absent(self, name: str) -> Array:
        if name not in self._absent:
            self._absent[name] = self.raw(name).absent(self.request.spec.missing)
        return self._absent[name]

    @cached_property
    def some_row(self) -> Array:
        return self.row_among(np.ones(len(self.person), bool))

    def row_among(self, rows: Array) -> Array:
        """For each person, one of these rows; -1 if they have none."""
        found = np.full(self.count, -1)
        found[self.person[rows]] = np.flatnonzero(rows)
        return found

    def who(self, person: int) -> str:
        return self.request.who(self.table, self.some_row[person])

    def when(self, row: int) -> str:
        order = str(self.request.shape.order)
        return f"{order} {value_text(self.table[order], row)}"

    def one_value(self, name: str, values: Array, read: Array, remedy: str) -> Array:
        """For each person, a row with the value that all their rows among those `read` have; -1 if they have none."""
        rows = self.row_among(read)
        if (changed := read & (values != values[rows[self.person]])).any():
            row = int(changed.argmax())
            pair = sorted((row, rows[self.person[row]]), key=self.order.__getitem__)
            shown = (f"{value_text(self.table[name], own)} at {self.when(own)}" for own in pair)
            raise DataError(
                f"'{name}' has one value for each person in the study, but for {self.who(self.person[row])} it is "
                f"{listing(shown)}. {remedy}"
            )
        return rows

    @cached_property
    def order(self) -> Array:
        return self.request.times(self.table, str(self.request.shape.order))

    def baseline_rows(self, name: str, read: Array, followed: Array) -> Array:
        """A value may be given once. It is taken from the rows `read`, or failing that from those `followed`."""
        remedy = "If it changes over visits, write its node with (t) in the graph. Otherwise correct the table."
        if name in self.request.spec.design_columns:
            remedy = "Give each person one value."
        recorded = ~self.absent(name)
        rows = self.one_value(name, self.raw(name).values, read & recorded, remedy)
        for others in (followed & recorded, followed, None):
            if (rows < 0).any():
                rows = np.where(rows < 0, self.some_row if others is None else self.row_among(others), rows)
        return rows

    def baseline(self, read: Array, followed: Array) -> dict[str, Any]:
        """The id, and each needed column that does not change over visits."""
        request = self.request
        names = [name for name in self.table if name in request.needed and name not in request.series_of]
        found = {name: taken(self.table[name], self.baseline_rows(name, read, followed)) for name in names}
        return {self.id: taken(self.table[self.id], self.some_row)} | found

    def by_visit(self, name: str, rows: Array) -> dict[str, Any]:
        """`rows` holds the row of each place and person."""
        raw, needed = self.raw(name), self.request.needed
        values = self.table[name] if raw.words else raw.values
        columns = zip(self.request.visits.columns[name], rows, strict=False)
        return {column: taken(values, own) for column, own in columns if column in needed}
