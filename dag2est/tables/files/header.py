"""Find the row that names the columns."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from dag2est.tables.files.numbers import is_number
from dag2est.tables.files.request import Request
from dag2est.tables.files.spelling import tidy

SAMPLE_ROWS = 500  # how far down a header is looked for


class Row(NamedTuple):
    line: int
    cells: Sequence[str | float]  # only a workbook has cells that are already numbers

    @property
    def texts(self) -> list[str]:
        return [tidy(str(cell)) for cell in self.cells]

    @property
    def filled(self) -> list[str]:
        return [text for text in self.texts if text]

    @property
    def blank(self) -> bool:
        return not any(not isinstance(cell, str) or tidy(cell) for cell in self.cells)

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.filled))


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of fields. Rows of one field are titles, unless there are no others."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return max(widths, key=lambda width: (widths[width], width), default=1)


def find_header(rows: Sequence[Row], request: Request) -> int:
    """The header's place among rows that are not blank: by the wanted names if they are there, else by its shape."""
    rows = rows[:SAMPLE_ROWS]
    by_shape = _first_full_row(rows)
    matches = [request.matches(row.cells) for row in rows]
    if max(matches) > matches[by_shape] and max(matches) >= min(2, len(request.wanted)):
        return matches.index(max(matches))
    # Names that are repeated further down must not turn the rows between into titles.
    return min(by_shape, matches.index(max(matches))) if max(matches) >= 2 else by_shape


def _first_full_row(rows: Sequence[Row]) -> int:
    width = usual_width(rows)
    filled = [len(row.filled) for row in rows]
    fullest = max((count for count, row in zip(filled, rows, strict=True) if len(row.cells) <= width), default=0)
    place = next(place for place, count in enumerate(filled) if count >= fullest)
    # A header with unnamed columns is less full than its data, so climb back over what looks like data.
    while place > 0:
        above = rows[place - 1]
        is_wide = 2 * filled[place - 1] >= fullest and (filled[place - 1] > 1 or not above.texts[0])
        lacks_corner = filled[place - 1] == fullest - 1 and not above.texts[0] and bool(rows[place].texts[0])
        if not (lacks_corner or (rows[place].numbers and (is_wide or above.numbers))):
            break
        place -= 1
    return place


def check_header(rows: Sequence[Row], place: int, request: Request) -> list[str]:
    """Refuse a header that is data, or has data above it. Return a note of the titles that are skipped."""
    header, titles = rows[place], rows[:place]
    if header.numbers == len(header.filled) and not request.matches(header.cells):
        raise request.error("the table starts with numbers. Add a first row that names the columns.", header.line)
    for row in titles:
        if len(row.filled) >= max(3, len(header.filled)) and 2 * row.numbers > len(row.filled):
            raise request.error(
                f"this looks like data, but the header is below it, on {request.lines([header.line])}. "
                "Keep one table in the file, with its header on top.",
                row.line,
            )
    return [f"Skipped {request.lines([row.line for row in titles])}, above the header."] if titles else []
