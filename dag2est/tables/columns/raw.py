"""One column of one part of a table, before the study gives it a meaning."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array
from dag2est.errors import DataError
from dag2est.study.spec import Level
from dag2est.tables.files.columns import EXACT_INTEGERS
from dag2est.tables.files.spelling import MISSING_TEXT, tidy


@dataclass(frozen=True)
class Words:
    """The distinct texts of a column. Rows point into them, and -1 is not recorded."""

    texts: tuple[str, ...]
    declared: bool  # the table calls the column categorical, and `texts` is in its order
    had_gaps: bool  # some text meant "not recorded", which explains why numbers arrived as text
    long_ids: bool = False  # whole numbers that floats would round into one another

    @cached_property
    def array(self) -> Array:
        """Long ids are numbers again, so that they equal the same ids in a partition that holds them as numbers."""
        return np.array([*map(int, self.texts)] if self.long_ids else self.texts, dtype=object)

    @cached_property
    def numbers(self) -> Array:
        """Each text as a number, NaN where it is none, and a last NaN for -1."""
        return np.array([*map(as_number, self.texts), np.nan])


@dataclass(frozen=True)
class RawColumn:
    values: Array  # the caller's own numbers in their own width, never written to; or codes into `words`
    words: Words | None = None

    def taken(self, index: Array | slice) -> RawColumn:
        return replace(self, values=self.values[index])

    def absent(self, codes: Sequence[Level]) -> Array:
        """Where nothing is recorded. Text has had the study's missing codes applied already."""
        if self.words:
            return self.values < 0
        gaps = self.values != self.values
        for code in map(as_number, codes):
            gaps |= self.values == code
        return gaps

    def levels(self, codes: Sequence[Level]) -> tuple[Level, ...]:
        """The distinct values that are recorded, in order."""
        present = np.sort(pd.unique(self.values[~self.absent(codes)])).tolist()
        return tuple(self.words.texts[code] for code in present) if self.words else tuple(present)

    def recoded(self, code: Callable[[Level], float], index: Array | None = None) -> Array:
        """`code` of the level in each of the rows `index`; NaN where there is none."""
        values = self.values if index is None else self.values[index]
        if self.words:
            return np.array([*map(code, self.words.texts), np.nan])[values]
        inverse, distinct = pd.factorize(values)
        return np.array([*map(code, distinct.tolist()), np.nan])[inverse]


def as_number(level: Level) -> float:
    try:
        return float("nan") if isinstance(level, str) and "_" in level else float(level)
    except (ValueError, OverflowError):
        return float("nan")


def raw_column(name: str, column: Any, missing: Sequence[Level], as_ids: bool = False) -> RawColumn:
    """`column` is a Series or an array. `as_ids` accepts any kind of value, since ids are only told apart."""
    dtype = column.dtype
    if as_ids:
        _refuse_rounded_ids(name, column, missing)
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        values = column if isinstance(column, np.ndarray) else column.values
        return RawColumn(values.view(np.uint8) if dtype.kind == "b" else values)
    series = pd.Series(column, copy=False)
    if isinstance(dtype, pd.CategoricalDtype):
        return _from_words(series.cat.codes.to_numpy(), dtype.categories, missing, declared=True)
    content = pd.api.types.infer_dtype(series, skipna=True)
    is_exact = content in ("integer", "mixed-integer-float", "decimal")
    too_long = as_ids and is_exact and series.notna().any() and series.dropna().abs().max() >= EXACT_INTEGERS
    if not too_long and content in ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"):
        return RawColumn(series.to_numpy(dtype=float, na_value=np.nan))
    if not as_ids and content not in ("string", "bytes", "mixed", "mixed-integer", "categorical"):
        raise DataError(
            f"'{name}' holds values of the kind '{content}', which no model can use as they are. "
            "Convert it to numbers (for a date, the days since some start) or to text."
        )
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:
        raise DataError(f"'{name}' holds lists or other nested values. Give each row one number or one word.") from None
    return _from_words(codes, distinct, missing, declared=False, long_ids=bool(too_long) and content == "integer")


def _refuse_rounded_ids(name: str, column: Any, missing: Sequence[Level]) -> None:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.dtype.categories
    if column.dtype == object:
        column = np.array([value for value in column if isinstance(value, float)])
    if column.dtype.kind != "f":
        return
    values = np.asarray(pd.Series(column, copy=False).dropna(), getattr(column.dtype, "numpy_dtype", None))
    exact = 2 ** (np.finfo(values.dtype).nmant + 1)
    long = values[np.abs(values) >= exact]
    if not np.isin(long, [as_number(code) for code in missing]).all():
        raise DataError(
            f"'{name}' holds ids as floating-point numbers, which lose digits from {exact:,} up, so different clusters "
            "may have become one. Load the ids again from their source as text or as integers (in pandas, with the "
            "type 'Int64', which allows gaps)."
        )


def _from_words(
    codes: Array, distinct: Any, missing: Sequence[Level], declared: bool, long_ids: bool = False
) -> RawColumn:
    gaps = MISSING_TEXT | {str(code) for code in missing}
    numeric_gaps = set(map(as_number, missing))
    positions: dict[str, int] = {}
    new_codes = []
    for text in map(_as_text, distinct.tolist()):
        absent = text in gaps or (numeric_gaps and as_number(text) in numeric_gaps)
        new_codes.append(-1 if absent else positions.setdefault(text, len(positions)))
    table = np.array([*new_codes, -1], dtype=np.min_scalar_type(-len(positions) - 1))
    return RawColumn(table[codes], Words(tuple(positions), declared, had_gaps=-1 in new_codes, long_ids=long_ids))


def _as_text(level: object) -> str:
    if isinstance(level, bytes):
        return tidy(level.decode("utf-8", "replace"))
    return level_text(level) if isinstance(level, int | float) else tidy(str(level))


def level_text(level: Level) -> str:
    """2 rather than 2.0."""
    whole = not isinstance(level, str) and (isinstance(level, int) or (abs(level) < 1e30 and level == int(level)))
    return str(int(level)) if whole else str(level)
