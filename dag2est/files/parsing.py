"""Hand rows that are known to be whole to pandas' parser."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from dag2est.files.columns import EXACT_INTEGERS
from dag2est.files.header import Row
from dag2est.files.numbers import is_number, marks_shown
from dag2est.files.request import Request
from dag2est.files.spelling import MISSING_TEXT

# Before 3.1 the default parser could miss the last digit of a float. Since then it is exact, and the option is going.
_EXACT_FLOATS = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def parse_columns(
    body: bytes, separator: str, sample: Sequence[Row], request: Request
) -> tuple[pd.DataFrame, set[str]]:
    """The columns, and the decimal marks that the first rows, `sample`, show the file to use."""
    texts = [set(cells) - MISSING_TEXT for cells in zip(*(row.texts for row in sample), strict=True)]
    worded = {place for place, cells in enumerate(texts) if not all(map(is_number, cells))}
    marks = {mark for place, cells in enumerate(texts) if place not in worded for mark in marks_shown(cells)[0]}
    if separator == ",":
        marks.add(".")
    if request.options.decimal:
        marks = {request.options.decimal}
    return _parse(body, separator, len(texts), worded, marks), marks


def _parse(body: bytes, separator: str, width: int, worded: set[int], marks: set[str]) -> pd.DataFrame:
    """Numbers where pandas can be trusted with them, and text elsewhere."""
    mark = min(marks) if len(marks) == 1 and separator not in marks else None

    def parse(**arguments: Any) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such a column is read again below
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
        return parse(dtype=object)
    again = [place for place in range(width) if place not in worded and not _is_settled(frame[place], mark)]
    if again:
        frame[again] = parse(usecols=again, dtype=object)
    return frame


def _is_settled(values: pd.Series, mark: str | None) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind == "i"
    return mark is not None and not (values.abs() >= EXACT_INTEGERS).any()
