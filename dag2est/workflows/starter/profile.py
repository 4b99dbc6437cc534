"""What each column of a table looks like, and so what part it might play."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array
from dag2est.base.wording import counted, listing
from dag2est.errors import DataError
from dag2est.study.table_shape import DateFormat, Level
from dag2est.tables.cohort.inputs import Opened
from dag2est.tables.cohort.summaries import Summary, describe_numbers
from dag2est.tables.cohort.validation import likely_sentinel
from dag2est.tables.columns.dates import DateEvidence, as_days, evidence_of, is_duration
from dag2est.tables.columns.levels import Labels, plain
from dag2est.tables.columns.raw import RawColumn, level_text, raw_column

MOST_CODES = 10  # whole numbers with no more values than this may be categories
MOST_LEVELS = 50  # text with more is too fine to adjust for
SAMPLED_ROWS = 200_000  # of a table that is read in parts
GLANCE = 1_000  # rows that show whether a column holds dates
CENTURY_START = 1950  # only to size the visits: the study leaves the century to its author
ID_WORDS = r"id|ids|seqn|pid|subject|patient|person|record|rownames|index|unnamed"
CLUSTER_WORDS = r"cluster|site|centre|center|clinic|hospital|practice|school|village|household|hh|family|psu"
WEIGHT_WORDS = r"weights?|wt|wgt|sw|ipw"
WEIGHT_NAMES = r"(sampl\w*|survey|design|sv?y?|p|f|ip)_?(w|wt|wgt|weights?)|w|wgt|weights|wt(mec|int)\w*"


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    absent: Array  # for each row, counting `sentinel` as absent
    values: Array  # the distinct ones that are recorded: numbers, or positions among texts
    raw: RawColumn
    sentinel: float | None = None
    labels: Labels = field(default_factory=dict)
    dates: DateEvidence | None = None  # then its numbers are days
    is_duration: bool = False
    derivation: "Derivation | None" = None

    @cached_property
    def numbers(self) -> Array:
        """For each row, its number or the position of its text; NaN for a gap."""
        return np.where(self.absent, np.nan, self.raw.values.astype(float))

    @property
    def levels(self) -> list[Level]:
        words = self.raw.words
        return [words.texts[value] if words else plain(value) for value in self.values.tolist()]

    def holds(self, *levels: Level) -> Array:
        """The rows that have one of these levels."""
        return np.isin(self.numbers, self.values[[level in levels for level in self.levels]])

    def taken(self, rows: Array) -> "Column":
        raw, absent = self.raw.taken(rows), self.absent[rows]
        return replace(self, raw=raw, absent=absent, values=np.unique(raw.values[~absent]))

    @property
    def is_number(self) -> bool:
        return not self.is_text and self.dates is None and bool(np.isfinite(self.values).all())

    @property
    def gaps(self) -> int:
        return int(self.absent.sum())

    @property
    def is_text(self) -> bool:
        return self.raw.words is not None

    @cached_property
    def is_discrete(self) -> bool:
        return self.is_text or bool((self.values == np.round(self.values)).all())

    @property
    def is_unique(self) -> bool:
        return len(self.values) == len(self.absent) - self.gaps > MOST_CODES

    @property
    def may_be_categorical(self) -> bool:
        return not self.is_text and self.is_discrete and 2 < len(self.values) <= MOST_CODES and not self.labels

    @property
    def may_be_cluster(self) -> bool:
        named = self._has_word(CLUSTER_WORDS) or self._has_word(ID_WORDS)
        return named and self.is_discrete and len(self.values) > 2 and not self.is_unique

    @property
    def may_be_weights(self) -> bool:
        named = re.fullmatch(WEIGHT_NAMES, re.sub(r"[ .]", "_", self.name), re.IGNORECASE) and len(self.name) > 1
        # Two strata give two weights, but 0 and 1 are something else.
        return bool(named) and not self.is_text and (self.values > 0).sum() > 1 and self.values.min() >= 0

    @property
    def is_named_as_weight_or_id(self) -> bool:
        return self._has_word(f"{WEIGHT_WORDS}|ids?|seqn|pid|rownames|unnamed") or self.may_be_weights

    @property
    def objection(self) -> str | None:
        """Why it is unlikely to be a variable of the graph."""
        if self.dates or self.is_duration:
            return "it holds dates or durations; `derive` can make a number of them"
        if len(self.values) < 2:
            return "it does not vary"
        counts_rows = self.is_discrete and np.ptp(self.values.astype(float)) == len(self.values) - 1
        if self.is_unique and self.is_discrete and (counts_rows or self._has_word(ID_WORDS)):
            return "it looks like an id"
        if self.may_be_cluster and len(self.values) > MOST_LEVELS:
            return "it looks like a cluster"
        if self.may_be_weights:
            return "it looks like sampling weights"
        return "it is text with many values" if self.is_text and len(self.values) > MOST_LEVELS else None

    def summary(self) -> str:
        """Counts and value labels only: a study file is shared more freely than its data."""
        kind = "text" if self.is_text else "numbers"
        if len(self.values) <= MOST_LEVELS and self.is_discrete:
            kind += f", {counted(len(self.values), 'value')}"
        # Quoted, so that no character of a label can end the comment.
        labelled = [f"{level_text(code)} = {label!r}" for code, label in self.labels.items() if code in self.values]
        kind += f" ({listing(labelled, most=MOST_CODES)})" if labelled else ""
        return f"{kind}, missing in {counted(self.gaps, 'row')}" if self.gaps else kind

    def _has_word(self, words: str) -> bool:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]", " ", self.name).lower()
        return bool(re.search(rf"\b({words})(id)?\b", spaced))


@dataclass(frozen=True)
class Derivation:
    """How the study's `derive` makes a column that the table lacks."""

    expression: str
    sources: tuple[Column, ...]
    comment: str = ""


def column_of(name: str, raw: RawColumn, sentinel: float | None = None) -> Column:
    absent = raw.absent(() if sentinel is None else (sentinel,))
    return Column(name, absent, np.unique(raw.values[~absent]), raw, sentinel)


def profile(opened: Opened) -> tuple[list[Column], dict[str, str]]:
    """The columns of numbers, text or dates, and the reason against each of the others."""
    frame: Any = opened.frame.head(SAMPLED_ROWS, npartitions=-1) if opened.partitioned else opened.frame
    columns, unusable = [], {}
    for header in opened.headers:
        name = str(header)
        if not name.strip() or not name.isprintable() or opened.headers.count(header) > 1:
            unusable[name] = "its name is blank, repeated or unprintable"
            continue
        try:
            cells = frame[header]
            days = _days(name, cells)
            columns.append(days or _column(name, raw_column(name, cells, ()), opened.labels.get(header, {})))
        except DataError:
            unusable[name] = "it holds neither numbers nor text"
    return columns, unusable


def _days(name: str, cells: Any) -> Column | None:
    """Dates or durations. Where the order of day and month is open, one is taken, to see the table's shape by."""
    if cells.dtype.kind in "biuf":
        return None
    if is_duration(cells):
        return replace(column_of(name, RawColumn(as_days(name, cells, DateFormat()))), is_duration=True)
    if not evidence_of(name, pd.Series(cells).dropna().iloc[:GLANCE]).is_date:
        return None
    evidence = evidence_of(name, cells)
    orders: list[Any] = sorted(("dmy", "mdy", "ymd"), key=lambda order: order in evidence.ruled_out)
    column = column_of(name, RawColumn(as_days(name, cells, DateFormat(orders[0], CENTURY_START))))
    if evidence.stray and len(column.values) < pd.Series(cells).nunique() / 2:
        return None
    return replace(column, dates=evidence)


def _column(name: str, raw: RawColumn, labels: Labels) -> Column:
    recorded = raw.values[~raw.absent(())]
    sentinel = None if raw.words or not len(recorded) else _sentinel(recorded)
    return replace(column_of(name, raw, sentinel), labels=labels)


def _sentinel(values: Array) -> float | None:
    """The code that a fit would warn of."""
    summary = Summary()
    describe_numbers(summary, values, float(values.min()), float(values.max()))
    return likely_sentinel(summary) if summary.sentinels else None
