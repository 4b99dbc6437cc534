"""The columns that could tell people apart in a table with several rows for each, and each person's rows in order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array
from dag2est.tables.cohort.names import ID
from dag2est.tables.cohort.shapes.people import PerPerson
from dag2est.tables.cohort.shapes.repeats import FEW_PEOPLE
from dag2est.workflows.starter.guesses import is_called
from dag2est.workflows.starter.names import is_named_as_time
from dag2est.workflows.starter.profile import CLUSTER_WORDS, Column
from dag2est.workflows.starter.proposal import Sample

PATTERN_SHARE = 0.9  # the share that must follow a pattern, so that a few faulty rows do not hide it
MOST_CANDIDATES = 4
GLANCE = 500  # rows that are compared first, to spare a pass over the whole column


class Persons(PerPerson):
    """The rows as one column would group them, if it were the id."""

    LEAST_OF_NONE = np.nan

    def __init__(self, id: Column) -> None:
        self.id = id
        self.person = pd.factorize(id.raw.values, use_na_sentinel=False)[0]
        self.sizes = np.bincount(self.person)
        self.count = len(self.sizes)
        self._told_apart: dict[Column, bool] = {}

    @property
    def is_named(self) -> bool:
        return is_named_as_id(self.id)

    @property
    def is_contiguous(self) -> bool:
        return int(np.count_nonzero(np.diff(self.person))) + 1 == self.count

    @cached_property
    def _glance(self) -> tuple[Array, Array]:
        """Some pairs of rows of one person."""
        first = np.unique(self.person, return_index=True)[1][self.person]
        later = np.flatnonzero(first != np.arange(len(first)))
        later = later[:: len(later) // GLANCE + 1]
        return later, first[later]

    def varies(self, column: Column) -> bool:
        later, first = (column.numbers[rows] for rows in self._glance)
        if ((later < first) | (later > first)).any():
            return True
        return bool((column.numbers < self.greatest(column.numbers)[self.person]).any())

    def tells_rows_apart(self, column: Column) -> bool:
        """Whether nearly each row of a person has a value of its own."""
        if column.gaps or np.equal(*(column.numbers[rows] for rows in self._glance)).mean() > 1 - PATTERN_SHARE:
            return False
        if not column.is_unique and column not in self._told_apart:
            repeats = pd.DataFrame({"person": self.person, "value": column.numbers}).duplicated().sum()
            self._told_apart[column] = bool(repeats <= (1 - PATTERN_SHARE) * (len(self.person) - self.count))
        return column.is_unique or self._told_apart[column]

    def shared(self, sample: Sample) -> list[Column]:
        """The columns that differ between people only."""
        others = sample.besides(self.id)
        return [c for c in others if len(c.values) > 1 and c.gaps < len(c.absent) / 2 and not self.varies(c)]


@dataclass(frozen=True)
class History:
    """Each person's rows in the order of a clock. All arrays are in the table's order."""

    persons: Persons
    clock: Array

    @cached_property
    def previous(self) -> Array:
        """The person's row before this one; -1 for their first."""
        rows = np.lexsort([self.clock, self.persons.person])
        found = np.empty_like(rows)
        found[rows] = np.where(np.diff(self.persons.person[rows], prepend=-1) == 0, np.roll(rows, 1), -1)
        return found

    @property
    def is_first(self) -> Array:
        return self.previous < 0

    @cached_property
    def is_last(self) -> Array:
        return np.bincount(self.previous[~self.is_first], minlength=len(self.clock)) == 0

    def before(self, values: Array) -> Array:
        return np.append(values, np.nan)[self.previous]

    def first_time(self, rows: Array) -> Array:
        """For each person, the clock at the first of these rows; infinite if they have none."""
        return self.persons.least(np.where(rows, self.clock, np.inf))

    def after(self, rows: Array) -> Array:
        """The rows that follow one of these."""
        return self.clock > self.first_time(rows)[self.persons.person]

    def only_last(self, rows: Array) -> bool:
        return bool(rows.any() and self.is_last[rows].all())


def is_named_as_id(column: Column) -> bool:
    return is_called(column, ID.pattern) and not is_called(column, rf"({CLUSTER_WORDS})[\W_]?id")


def candidates(sample: Sample) -> list[Persons]:
    """Those named as ids first, and then the finest."""
    found = []
    for column in sample.columns:
        repeats = len(column.absent) - column.gaps - len(column.values)
        if column.dates or not repeats or sample.is_treatment(column) or sample.is_outcome(column):
            continue
        if is_named_as_id(column):
            is_likely = len(column.values) > 1 and column.absent.mean() <= 1 - PATTERN_SHARE
        else:
            is_likely = min(repeats, len(column.values)) >= FEW_PEOPLE and _may_be_unnamed_id(sample, column)
        if is_likely:
            found.append(Persons(column))
    return sorted(found, key=lambda own: (not own.is_named, -own.count))[:MOST_CANDIDATES]


def _may_be_unnamed_id(sample: Sample, column: Column) -> bool:
    if column.gaps or not column.is_discrete or is_named_as_time(column):
        return False
    persons = Persons(column)
    return persons.is_contiguous or bool(persons.shared(sample))
