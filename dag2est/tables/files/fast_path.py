"""The fast way through a text file: prove, with no loop over rows, that every line is one whole row of data."""

import io
from collections.abc import Sequence
from itertools import islice

import numpy as np
import pandas as pd

from dag2est.tables.files.body import may_be_in_footer, starts_with_units
from dag2est.tables.files.header import Row
from dag2est.tables.files.non_data_rows import SUMMARY_LABEL
from dag2est.tables.files.parsing import parse_columns, parse_numbers
from dag2est.tables.files.records import sample_rows
from dag2est.tables.files.request import Request
from dag2est.tables.files.spelling import tidy


def read_clean(
    data: bytes, separator: str, names: Sequence[str], header: Row, sample: Sequence[Row], request: Request
) -> tuple[pd.DataFrame, set[str]] | None:
    """The columns, by line number, and the decimal marks seen in them. None if any row needs a closer look."""
    width, ids = len(names), request.places_of_ids(names)
    if len(sample) < 2 or width < 2 or sample[0].line != header.line + 1:
        return None
    start = sum(map(len, islice(io.BytesIO(data), header.line)))
    body = data[start : len(data) - data.endswith(b"\n")].rstrip(b"\n")  # in one copy, as a rule
    if separator == " ":
        body = _single_spaced(body)
    found = None if ids else parse_numbers(body, separator, sample, request)
    count = len(found[0]) if found else _count_whole_rows(body, separator, width)
    if count is None or starts_with_units(sample, request) or _has_footer(body, separator, sample):
        return None

    frame, marks = found or parse_columns(body, separator, sample, request, ids)
    if len(frame) != count or frame.shape[1] != width or _has_blank_row(frame, body, separator):
        return None
    frame.index += header.line + 1
    return frame, marks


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
    return may_be_in_footer(last[0], [row for row in sample if row.cells != last[0].cells] or sample)


def _has_blank_row(frame: pd.DataFrame, body: bytes, separator: str) -> bool:
    """pandas reads a row of bare separators just as it reads a row of NA, which is data."""
    empty = np.arange(len(frame))
    for _, values in sorted(frame.items(), key=lambda item: item[1].dtype.kind == "O"):
        values = values.iloc[empty] if len(empty) < len(frame) else values
        blank = values.isna() | (values.map(tidy, na_action="ignore") == "" if values.dtype.kind == "O" else False)
        empty = empty[blank.to_numpy(bool)]
        if not len(empty):
            return False
    lines = body.split(b"\n")
    return any(not sample_rows(lines[place], separator) for place in empty)
