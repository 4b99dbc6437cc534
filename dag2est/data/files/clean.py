"""The fast way through a text file: pandas' own parser, once every line is known to be one whole row of data."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from dag2est.data.files.body import is_footer, starts_with_units
from dag2est.data.files.columns import EXACT_INTEGERS
from dag2est.data.files.header import Row
from dag2est.data.files.numbers import is_number, marks_shown
from dag2est.data.files.records import sample_rows
from dag2est.data.files.request import Request
from dag2est.data.files.spelling import MISSING_TEXT
from dag2est.data.files.strays import SUMMARY_LABEL

# Before 3.1 the default parser could miss the last digit of a float. Since then it is exact, and the option is going.
_EXACT_FLOATS = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def read_clean(
    data: bytes, separator: str, names: Sequence[str], header: Row, sample: Sequence[Row], request: Request
) -> tuple[pd.DataFrame, set[str]] | None:
    """The columns, by line number, and the decimal marks seen in them. None if any row needs a closer look."""
    if len(sample) < 2 or len(names) < 2 or sample[0].line != header.line + 1:
        return None
    start = sum(map(len, islice(io.BytesIO(data), header.line)))
    body = data[start:].rstrip(b"\n")
    if separator == " ":
        body = _single_spaced(body)
    count = _count_whole_rows(body, separator, len(names))
    if count is None or starts_with_units(sample, request) or _has_footer(body, separator, sample):
        return None

    texts = [
        [text for text in set(cells) if text not in MISSING_TEXT]
        for cells in zip(*(r.texts for r in sample), strict=False)
    ]
    worded = {place for place, cells in enumerate(texts) if not all(map(is_number, cells))}
    shown = {mark for place, cells in enumerate(texts) if place not in worded for mark in marks_shown(cells)[0]}
    marks = {request.options.decimal} if request.options.decimal else shown | ({"."} if separator == "," else set())
    frame = _parse(body, separator, len(names), worded, marks)
    if len(frame) != count or _has_blank_row(frame, body, separator):
        return None
    frame.index, frame.columns = pd.RangeIndex(header.line + 1, header.line + 1 + count), list(names)
    return frame, shown


def _single_spaced(body: bytes) -> bytes:
    if b'"' in body:
        return body
    body = body.replace(b"\t", b" ")
    while b"  " in body:
        body = body.replace(b"  ", b" ")
    return body.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


def _count_whole_rows(body: bytes, separator: str, width: int) -> int | None:
    """The number of lines, if each has `width` fields. pandas itself pads a short row in silence."""
    mark = separator.encode()
    if separator == " " and (b"  " in body or b"\n " in body or b" \n" in body or b"\t" in body or body[-1:] == mark):
        return None
    skeleton = body.translate(None, bytes(set(range(256)) - set(mark + b'"\n'))).replace(b'""', b"")
    count = skeleton.count(b"\n") + 1
    if b'"' in skeleton:
        if not _quotes_enclose_fields(body, mark):
            return None
        skeleton = b"".join(skeleton.split(b'"')[::2])
    return count if skeleton + b"\n" == (mark * (width - 1) + b"\n") * count else None


def _quotes_enclose_fields(body: bytes, separator: bytes) -> bool:
    characters = np.frombuffer(b"\n" + body + b"\n", np.uint8)
    quotes = np.flatnonzero(characters == ord('"'))
    outside = np.concatenate([characters[quotes[::2] - 1], characters[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(outside, list(separator + b'"\n')).all())


def _has_footer(body: bytes, separator: str, sample: Sequence[Row]) -> bool:
    last = sample_rows(body[body.rfind(b"\n") + 1 :], separator)
    if not last or SUMMARY_LABEL.fullmatch(last[0].filled[0]):
        return True
    return is_footer(last[0], [row for row in sample if row.cells != last[0].cells] or sample, set())


def _has_blank_row(frame: pd.DataFrame, body: bytes, separator: str) -> bool:
    """pandas reads a row of bare separators just as it reads a row of NA, which is data."""
    empty = np.arange(len(frame))
    for _, values in sorted(frame.items(), key=lambda item: item[1].dtype.kind == "O"):
        values = values.iloc[empty] if len(empty) < len(frame) else values
        blank = values.isna() | (values.str.strip() == "" if values.dtype.kind == "O" else False)
        empty = empty[blank.to_numpy(bool)]
        if not len(empty):
            return False
    lines = body.split(b"\n")
    return any(not sample_rows(lines[place], separator) for place in empty)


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
