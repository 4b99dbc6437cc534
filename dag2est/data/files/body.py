"""Sort the rows below the header into data and the rest."""

from __future__ import annotations

import re
from collections.abc import Sequence

from dag2est.data.files.header import SAMPLE_ROWS, Row
from dag2est.data.files.numbers import is_number
from dag2est.data.files.request import Request
from dag2est.data.files.spelling import MISSING_TEXT
from dag2est.data.files.strays import SUMMARY_LABEL
from dag2est.errors import DataError
from dag2est.wording import counted

_REMARK = re.compile(r"[#*†‡©]|```|\(\d+ rows?\b|(notes?|sources?|abbreviations?|exported|generated)\b.", re.IGNORECASE)
_UNIT = re.compile(r"\(\D.*\)|\[\D.*\]|[-–=:+ ]+")


def data_rows(rows: Sequence[Row], width: int, request: Request) -> tuple[Sequence[Row], list[str]]:
    """The rows of data, each of `width` fields, and notes of the others."""
    kept = [row for row in rows if not row.blank]
    if not kept:
        raise request.no_rows()
    last = kept[-1].line
    # Empty lines at the end are nothing. Any other blank row might have been a person with no values.
    blank = [row.line for row in rows if row.blank and (row.line < last or len(row.cells) > 1)]
    start, end = int(starts_with_units(kept, request)), len(kept)
    while end > start + 1 and is_footer(kept[end - 1], kept[start : min(end - 1, SAMPLE_ROWS)], set(blank[-20:])):
        end -= 1
    skipped = {
        "with no values": blank,
        "of units or rules below the header": [row.line for row in kept[:start]],
        "of totals or footnotes below the data": [row.line for row in kept[end:]],
    }
    for row in kept[start:end]:
        if len(row.cells) != width:
            raise wrong_width(row, width, request)
    notes = [
        f"Skipped {counted(len(lines), 'row')} {what} ({request.lines(lines)})."
        for what, lines in skipped.items()
        if lines
    ]
    return kept[start:end], notes


def wrong_width(row: Row, width: int, request: Request) -> DataError:
    remedy = (
        "Put quotes around a value that holds the separator"
        if len(row.cells) > width
        else "Complete the row, or delete it if it is not data; check that the file is not cut short"
    )
    return request.error(
        f"this row has {counted(len(row.cells), 'field')}, but the table has {width}. "
        f"{remedy}. If the separator was mistaken, give --separator.",
        row.line,
    )


def _recorded(rows: Sequence[Row], place: int) -> list[str]:
    texts = (str(row.cells[place]).strip() for row in rows if place < len(row.cells))
    return [text for text in texts if text not in MISSING_TEXT]


def _holds_numbers(rows: Sequence[Row], place: int) -> bool:
    texts = _recorded(rows, place)
    return sum(map(is_number, texts)) > 0.9 * len(texts)


def starts_with_units(rows: Sequence[Row], request: Request) -> bool:
    """Whether the first row clearly gives units. One that may be a second header is refused."""
    if len(rows) < 2 or rows[0].numbers:
        return False
    first, below = rows[0], rows[1:SAMPLE_ROWS]
    words = {place: text for place, text in enumerate(first.texts) if text not in MISSING_TEXT}
    misplaced = [text for place, text in words.items() if _holds_numbers(below, place)]
    if not misplaced or any(text in _recorded(below, place) for place, text in words.items()):
        return False
    if all(map(_UNIT.fullmatch, words.values())):
        return True
    if len(set(misplaced)) > 1:
        raise request.error(
            f"this row has words such as '{misplaced[0]}' where the rows below have numbers. "
            "If it gives units or is a second header, delete it.",
            first.line,
        )
    return False


def is_footer(row: Row, above: Sequence[Row], blank_lines: set[int]) -> bool:
    """Whether a last row is clearly a total or a footnote."""
    place, label = next((place, text) for place, text in enumerate(row.texts) if text)
    if label in MISSING_TEXT or is_number(label) or label in _recorded(above, place):
        return False
    set_apart, among_numbers = row.line - 1 in blank_lines, _holds_numbers(above, place)
    if SUMMARY_LABEL.fullmatch(label):
        return set_apart or among_numbers
    if row.numbers or len(above[0].cells) == 1:
        return False
    is_alone = len(row.filled) == 1
    if _REMARK.match(label) and not any(map(_REMARK.match, _recorded(above[:1], place))):
        return is_alone or len(row.cells) != len(above[0].cells)
    return is_alone and " " in label and (set_apart or (among_numbers and label.count(" ") > 2))
