"""Hand rows that are known to be whole to pandas' parser."""

import io
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.cores import cores
from dag2est.base.warning_filters import silenced
from dag2est.tables.files.columns import EXACT_INTEGERS
from dag2est.tables.files.header import Row
from dag2est.tables.files.numbers import is_number, marks_shown
from dag2est.tables.files.request import Request
from dag2est.tables.files.spelling import MISSING_TEXT

LARGE = 2_000_000  # bytes
# Before 3.1 the default parser could miss the last digit of a float. Since then it is exact, and the option is going.
_EXACT_FLOATS = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def parse_columns(
    body: bytes, separator: str, sample: Sequence[Row], request: Request, ids: Collection[int]
) -> tuple[pd.DataFrame, set[str]]:
    """Numbers where pandas can be trusted with them, and text elsewhere; and the decimal marks that `sample` shows."""
    width, worded, marks = _kinds(separator, sample, request)
    mark = min(marks) if len(marks) == 1 and separator not in marks else None

    def parse(**arguments: Any) -> pd.DataFrame:
        with silenced(pd.errors.DtypeWarning):  # such a column is read again below
            return pd.read_csv(
                io.BytesIO(body),
                sep=separator,
                header=None,
                names=range(width),
                decimal=mark or ".",
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=MISSING_TEXT,
                **_EXACT_FLOATS,
                **arguments,
            )

    try:
        frame = parse(dtype=dict.fromkeys(worded, object))
    except OverflowError:  # a whole number with hundreds of digits
        return parse(dtype=object), marks
    again = [place for place in range(width) if place not in worded and not _is_settled(frame[place], mark)]
    if again:
        frame[again] = parse(usecols=again, dtype=object)
    for place in set(ids).difference(worded, again):
        written = parse(usecols=[place], dtype=object)[place]
        if written.nunique() > frame[place].nunique():
            frame[place] = written
    return frame, marks


def parse_numbers(
    body: bytes, separator: str, sample: Sequence[Row], request: Request
) -> tuple[pd.DataFrame, set[str]] | None:
    """The same for a large file of plain numbers, by Arrow if it is installed. That refuses a short row itself."""
    if len(body) < LARGE or separator == " " or len({len(row.cells) for row in sample}) > 1:
        return None
    _, worded, marks = _kinds(separator, sample, request)
    if worded or marks != {"."} or any(sign in body for sign in (b'"', b"x", b"X")):  # Arrow reads 0x1F as a number
        return None
    try:
        from pyarrow import BufferReader, csv

        table = csv.read_csv(
            BufferReader(body),
            csv.ReadOptions(autogenerate_column_names=True, use_threads=cores() > 1),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(null_values=list(MISSING_TEXT)),
        )
    except (ImportError, ValueError):
        return None
    if not all(str(kind) in ("int64", "double") for kind in table.schema.types):
        return None
    columns = [column.to_numpy() for column in table.columns]
    for values, column in zip(columns, table.columns, strict=True):
        if values.dtype.kind == "f" and np.count_nonzero(np.abs(values) < EXACT_INTEGERS) + column.null_count < len(
            values
        ):
            return None
    return pd.DataFrame(dict(enumerate(columns)), copy=False), marks


def _kinds(separator: str, sample: Sequence[Row], request: Request) -> tuple[int, set[int], set[str]]:
    """The number of columns, those that hold words, and the decimal marks."""
    texts = [set(cells) - MISSING_TEXT for cells in zip(*(row.texts for row in sample), strict=True)]
    worded = {place for place, cells in enumerate(texts) if not all(map(is_number, cells))}
    marks = {mark for place, cells in enumerate(texts) if place not in worded for mark in marks_shown(cells)[0]}
    if separator == ",":
        marks.add(".")
    if request.options.decimal:
        marks = {request.options.decimal}
    return len(texts), worded, marks


def _is_settled(values: pd.Series, mark: str | None) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind == "i"
    return mark is not None and not (values.abs() >= EXACT_INTEGERS).any()
