"""Turn columns of cells into numbers or text: the last step for text files and workbooks."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dag2est.tables.files.non_data_rows import refuse_non_data_rows
from dag2est.tables.files.numbers import OTHER_MARK, is_number, marks_shown, plain_number
from dag2est.tables.files.request import Request
from dag2est.tables.files.spelling import MISSING_TEXT, tidy
from dag2est.tables.files.table import LoadedTable

EXACT_INTEGERS = 2**53  # past this, floats skip whole numbers
_ASK = "Say which mark is the decimal one with --decimal '.' or --decimal ','."


@dataclass(frozen=True)
class _Column:
    """A column by its distinct cells, so that each is examined once."""

    name: str
    codes: np.ndarray  # -1 where missing
    cells: list[str | float]
    numeric: bool  # numbers, but for a few words
    proofs: dict[str, str]  # decimal mark → a cell that shows it
    either: list[str]  # cells such as 1,234

    @classmethod
    def of(cls, name: str, values: pd.Series) -> _Column:
        codes, distinct = pd.factorize(values)
        cells = [tidy(cell) if isinstance(cell, str) else cell for cell in distinct.tolist()]
        numbers = np.array([is_number(cell) for cell in cells], dtype=bool)
        words = ~numbers & np.array([cell not in MISSING_TEXT for cell in cells], dtype=bool)
        counts = np.bincount(codes + 1, minlength=len(cells) + 1)[1:]
        numeric = numbers.sum() >= words.sum() or counts[numbers].sum() > counts[words].sum()
        shown = marks_shown(cell for cell in cells if isinstance(cell, str)) if numeric else ({}, [])
        return cls(name, codes, cells, bool(numeric), *shown)

    def position(self, cell: str) -> int:
        return int(np.argmax(self.codes == self.cells.index(cell)))


def typed_table(
    raw: pd.DataFrame, request: Request, notes: list[str], warnings: list[str], assumed: Collection[str] = ()
) -> LoadedTable:
    """Convert the columns that are not yet numbers, drop those that only pad the rows, and check the rows.

    The index of `raw` holds line numbers. `assumed` holds decimal marks that the file is known to use.
    """
    untyped = {
        place: _Column.of(str(name), values)
        for place, (name, values) in enumerate(raw.items())
        if values.dtype.kind not in "iuf"
    }
    frame, notes = raw.copy(deep=False), list(notes)
    for place in untyped.keys() & request.places_of_ids(raw.columns):
        if _numbers_would_join(untyped[place]):
            frame.isetitem(place, _values(untyped.pop(place), None))
    for place, column in untyped.items():
        elsewhere = {mark for other in untyped.values() if other is not column for mark in other.proofs}
        mark = request.options.decimal or _decimal_mark(column, elsewhere | set(assumed), raw.index, request)
        if mark and request.matters(column.name) and (grouped := _grouped(column, mark)):
            notes.append(f"In '{column.name}', {grouped[0]} was read as {plain_number(grouped[0], mark)}.")
        frame.isetitem(place, _values(column, mark if column.numeric else None))
    padding = [name == "" and values.isna().all() for name, values in frame.items()]
    if any(padding):
        frame = frame.loc[:, [not is_padding for is_padding in padding]]
    refuse_non_data_rows(frame, request)
    frame.index = pd.RangeIndex(len(frame))
    return LoadedTable(frame, notes=tuple(notes), warnings=tuple(warnings))


def _numbers_would_join(column: _Column) -> bool:
    """Whether it has cells such as 1.1 and 1.10, or 7 and 007."""
    texts = {str(cell) for cell in column.cells if is_number(cell)}
    readings = ([plain_number(text, mark) for text in texts] for mark in OTHER_MARK)
    numbers = ([float(number) for number in own if number is not None] for own in readings)
    return any(len(set(own)) < len(own) == len(texts) and max(map(abs, own)) < EXACT_INTEGERS for own in numbers)


def _grouped(column: _Column, mark: str) -> list[str]:
    """The cells such as 1,234 in which this decimal mark makes the other a thousands separator."""
    return [cell for cell in column.either if "." not in (plain_number(cell, mark) or "")]


def _decimal_mark(column: _Column, elsewhere: set[str], lines: pd.Index, request: Request) -> str | None:
    """The mark that the column shows, or failing that the rest of the file. None leaves the column as it is spelt."""
    if len(column.proofs) == 2:
        first, cell = column.proofs.values()
        problem = f"'{column.name}' has both {first} and {cell}. Spell its numbers in one way. {_ASK}"
    else:
        marks = set(column.proofs) or elsewhere
        mark = min(marks, default=".")
        overruled = elsewhere == {OTHER_MARK[mark]} and _grouped(column, mark)
        if not column.either or (len(marks) == 1 and not overruled):
            return mark
        cell = column.either[0]
        readings = " or ".join(str(plain_number(cell, each)) for each in OTHER_MARK)
        problem = f"{cell} in '{column.name}' could be {readings}. {_ASK}"
    if request.matters(column.name):
        raise request.error(problem, lines[column.position(cell)])
    return None


def _values(column: _Column, mark: str | None) -> pd.api.extensions.ExtensionArray | np.ndarray:
    cells = [None if cell in MISSING_TEXT else cell for cell in column.cells]
    if mark is not None:
        numbers = [plain_number(cell, mark) if isinstance(cell, str) else cell for cell in cells]
        if numbers.count(None) == cells.count(None) and (values := _numbers(numbers, column.codes)) is not None:
            return values
        cells = [cell if number is None else number for cell, number in zip(cells, numbers, strict=True)]
    texts = [cell if cell is None else str(cell) for cell in cells]
    return pd.Series([*texts, None]).array.take(column.codes)


def _numbers(
    cells: list[str | float | None], codes: np.ndarray
) -> pd.api.extensions.ExtensionArray | np.ndarray | None:
    """Integers or floats; None for whole numbers too long for either, which stay text so that they stay distinct."""
    floats = np.array([*(np.nan if cell is None else float(cell) for cell in cells), np.nan])
    values = floats[codes]
    if not all(cell is None or str(cell).lstrip("+-").isdigit() for cell in cells):
        return values
    if not (np.abs(floats) >= EXACT_INTEGERS).any():
        return values if np.isnan(values).any() else values.astype(np.int64)
    try:
        exact = pd.array([*(cell if cell is None else int(cell) for cell in cells), None], dtype="Int64").take(codes)
    except (OverflowError, TypeError, ValueError):
        return None
    return exact if exact.isna().any() else exact.to_numpy(np.int64)
