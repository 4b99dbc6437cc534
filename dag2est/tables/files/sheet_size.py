"""How far the cells of a workbook reach.

calamine allocates a sheet's whole rectangle, and aborts the process if it cannot, so this is found out beforehand.
"""

import re
from collections.abc import Iterator

from dag2est.tables.files.request import Request

_HARMLESS_CELLS = 10_000_000
_CELLS_PER_VALUE = 50  # beyond the harmless size, no table is as sparse as this
_XML_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^>]*?\s)??r=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>(?!</)""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)([\s/][^>]*)?>")
_ODS_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d+)""")
_BINARY_ROW, _BINARY_VALUES = 0, range(2, 12)  # types of record in .xlsb

_Extent = tuple[int, int, int]  # the last row and the last column with a value, from 1, and the number of values


def check_member(name: str, content: bytes, request: Request) -> None:
    """Check one file of a zipped workbook, if it holds sheets."""
    extents: list[_Extent] = []
    if name == "content.xml":
        extents = _ods_extents(content)
    elif re.search(r"worksheets/(?!binaryIndex)[^/]*\.bin$", name):
        extents = [_binary_extent(content)]
    elif b"sheetData" in content:
        extents = [_xml_extent(content)]
    for rows, columns, values in extents:
        if rows * columns > max(_HARMLESS_CELLS, _CELLS_PER_VALUE * values):
            raise request.error(
                f"a sheet reaches the cell {_letters(columns)}{rows} but is nearly empty, and reading it would take "
                "too much memory. Delete the stray cells far from the table (Ctrl+End goes to the last one), or copy "
                "the table to a new workbook."
            )


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(ord("A") + (column - 1) % 26) if column else ""


def _xml_extent(content: bytes) -> _Extent:
    cells = _XML_CELL.findall(content)
    last = max({letters.upper() for letters, _ in cells}, key=lambda letters: (len(letters), letters), default=b"")
    columns = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(last)))
    return max(map(int, {row for _, row in cells}), default=0), columns, len(cells)


def _binary_extent(content: bytes) -> _Extent:
    row = rows = columns = values = 0
    for kind, start in _records(content):
        if kind == _BINARY_ROW:
            row = int.from_bytes(content[start : start + 4], "little") + 1
        elif kind in _BINARY_VALUES:
            column = int.from_bytes(content[start : start + 4], "little") + 1
            rows, columns, values = max(rows, row), max(columns, column), values + 1
    return rows, columns, values


def _records(content: bytes) -> Iterator[tuple[int, int]]:
    """Each record's type, and where its data starts."""
    place = 0
    while place < len(content):
        kind, place = _varint(content, place)
        size, place = _varint(content, place)
        yield kind, place
        place += size


def _varint(content: bytes, place: int) -> tuple[int, int]:
    if content[place] < 0x80:
        return content[place], place + 1
    high, end = _varint(content, place + 1)
    return high << 7 | content[place] & 0x7F, end


def _ods_extents(content: bytes) -> list[_Extent]:
    extents: list[_Extent] = []
    row = column = 0
    for tag, attributes in _ODS_TAG.findall(content):
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
        if tag == b"table":
            extents.append((row := 0, 0, 0))
        elif tag == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"value-type" in attributes:
                extents[-1] = row, max(extents[-1][1], column), extents[-1][2] + repeats
    return extents
