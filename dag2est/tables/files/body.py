"""Sort the rows below the header into data and the rest."""

import re
from collections.abc import Sequence
from itertools import takewhile

from dag2est.base.wording import counted
from dag2est.errors import DataError
from dag2est.tables.files.header import SAMPLE_ROWS, Row
from dag2est.tables.files.non_data_rows import SUMMARY_LABEL
from dag2est.tables.files.numbers import is_number
from dag2est.tables.files.request import Request
from dag2est.tables.files.spelling import MISSING_TEXT

_FOOTNOTE = re.compile(
    r"[#*†‡©]|```|\(\d+ rows?\b|(notes?|sources?|abbreviations?|exported|generated)\b.", re.IGNORECASE
)
_UNIT = re.compile(r"\(\D.*\)|\[\D.*\]|[-–=:+ ]+")


def data_rows(rows: Sequence[Row], width: int, request: Request) -> tuple[Sequence[Row], list[str]]:
    """The rows of data, each of `width` fields, and notes of the others."""
    kept = [row for row in rows if not row.blank]
    if not kept:
        raise request.no_rows()
    last = kept[-1].line
    # Empty lines at the end are nothing. Any other blank row might have been a person with no values.
    blank = [row.line for row in rows if row.blank and (row.line < last or len(row.cells) > 1)]
    start = int(starts_with_units(kept, request))
    end = start + _footer_start(kept[start:], set(blank))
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


def _footer_start(rows: Sequence[Row], blank_lines: set[int]) -> int:
    """A footer opens with a line that is clearly not data, and none of its later lines looks like data."""
    tail = sum(1 for _ in takewhile(_lacks_values, reversed(rows[1:][-SAMPLE_ROWS:])))
    for place in range(len(rows) - tail, len(rows)):
        row, above, below = rows[place], rows[: min(place, SAMPLE_ROWS)], rows[place + 1 :]
        opens = _opens_footer(row, above, below, row.line - 1 in blank_lines)
        if opens and all(may_be_in_footer(other, above) for other in below):
            return place
    return len(rows)


def _lacks_values(row: Row) -> bool:
    """Whether a row has no numbers, or only those that a label explains, as in "Total" or "N:"."""
    label = row.filled[0]
    is_label = SUMMARY_LABEL.fullmatch(label) or _FOOTNOTE.match(label) or label.endswith((":", "="))
    return label not in MISSING_TEXT and bool(is_label or not row.numbers)


def may_be_in_footer(row: Row, data: Sequence[Row]) -> bool:
    """Whether a row would be part of a footer that opened between it and the data."""
    if SUMMARY_LABEL.fullmatch(row.filled[0]):
        return row.filled[0] not in _recorded(data, row.texts.index(row.filled[0]))
    if not _lacks_values(row) or len(data[0].cells) == 1:
        return False
    if row.numbers and len(row.cells) == len(data[0].cells) and not row.filled[0].endswith((":", "=")):
        return False
    words = ((place, text) for place, text in enumerate(row.texts) if any(map(str.isalpha, text)))
    return not any(text in _recorded(data, place) for place, text in words)


def _opens_footer(row: Row, above: Sequence[Row], below: Sequence[Row], set_apart: bool) -> bool:
    """Whether a row is clearly a total or a footnote."""
    label = row.filled[0]
    place = row.texts.index(label)
    if label in _recorded(above, place):
        return False
    if SUMMARY_LABEL.fullmatch(label):
        return set_apart or _holds_numbers(above, place)
    if row.numbers or len(above[0].cells) == 1:
        return False
    is_alone = len(row.filled) == 1
    if _FOOTNOTE.match(label) and not any(map(_FOOTNOTE.match, _recorded(above[:1], place))):
        return is_alone or label.endswith(":") or len(row.cells) != len(above[0].cells)
    if not is_alone:
        return False
    # Prose further down makes a heading of a line that might otherwise be a short row.
    spaces = label.count(" ") + any(" " in other.filled[0] for other in below)
    return bool(spaces) if set_apart else spaces > (1 if below else 2) and _holds_numbers(above, place)
