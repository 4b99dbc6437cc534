"""Split text into rows of fields, and find the separator that does so."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from dag2est.tables.files.header import SAMPLE_ROWS, Row, usual_width
from dag2est.tables.files.request import Request

_SEPARATORS = "\t;|, "  # on a tie the earlier wins, as commas and spaces also stand inside values
_DECLARATION = re.compile(rb'"?sep=([^\w\n\x80-\xff])"?[,;\t ]*\n', re.IGNORECASE)


def split_lines(data: bytes, separator: str) -> Iterator[str]:
    lines = (line.decode() for line in io.BytesIO(data))
    return (line.replace("\t", " ").strip(" \n") + "\n" for line in lines) if separator == " " else lines


def sample_rows(data: bytes, separator: str) -> list[Row]:
    """The first rows that are not blank. Faults are left for the full reading to report."""
    reader = csv.reader(islice(split_lines(data, separator), SAMPLE_ROWS), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error:
        pass
    return [row for row in rows if not row.blank]


def all_rows(data: bytes, separator: str, width: int, request: Request) -> list[Row]:
    # With one more line, a quote left open on the last line also runs over a line end.
    lines = [*split_lines(data, separator), "\n"]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if reader.line_num > line:
                _check_long_row(lines[line - 1 : reader.line_num], separator, width)
            rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise request.error(
            'a quote (") opens here and is not closed, so it swallows the rows below. Close it or remove it.', line
        ) from error
    return rows


def join_rows(rows: Sequence[Row], separator: str) -> bytes:
    text = io.StringIO()
    # Between spaces, only quotes keep an empty field.
    csv.writer(
        text, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_ALL if separator == " " else csv.QUOTE_MINIMAL
    ).writerows(row.cells for row in rows)
    return text.getvalue().encode()


def _check_long_row(lines: list[str], separator: str, width: int) -> None:
    """A value may hold line breaks, if its quotes are in order and its lines are not whole rows."""
    list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    if width > 1 and all(line.count(separator) >= width - 1 for line in lines if line.strip()):
        raise csv.Error


def find_separator(data: bytes, request: Request) -> tuple[bytes, str]:
    """The separator, and the text with Excel's `sep=` line emptied."""
    if declared := _DECLARATION.match(data):
        return data[declared.end() - 1 :], request.options.separator or declared[1].decode()
    if request.options.separator:
        return data, request.options.separator
    scores = {separator: _score(data, separator, request) for separator in _SEPARATORS}
    return data, max(scores, key=scores.__getitem__) if any(map(any, scores.values())) else ","


def _score(data: bytes, separator: str, request: Request) -> tuple[int, float]:
    """The wanted names that a separator reveals, then the share of rows that it splits alike."""
    rows = sample_rows(data, separator)
    if not all(comments := [row.texts[0].startswith("#") for row in rows]):
        rows = rows[max(comments.index(False) - 1, 0) :]  # the last of the opening comments may be the header
    width = usual_width(rows)
    if width == 1:
        return 0, 0
    names = max((request.matches(row.cells) for row in rows[:50] if len(row.cells) >= width - 1), default=0)
    share = sum(len(row.cells) == width for row in rows) / len(rows)
    if separator == " ":  # titles and padded cells are full of spaces, so they are the last resort
        return (names, share / 4) if share > 0.5 else (0, 0)
    return names, share
