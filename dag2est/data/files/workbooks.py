"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import datetime
import re
import zipfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
from python_calamine import CalamineWorkbook, PasswordError

from dag2est.data.files.body import data_rows
from dag2est.data.files.columns import EXACT_INTEGERS
from dag2est.data.files.grid import finish
from dag2est.data.files.header import SAMPLE_ROWS, Row, check_header, find_header
from dag2est.data.files.request import Request
from dag2est.data.table import Table
from dag2est.wording import counted

_FAILED_FORMULA = re.compile(rb"<v>#(?:DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)</v>")


def read_workbook(path: Path, request: Request) -> Table:
    sheets = _sheets(path, request)
    samples = {name: [row for row in rows[:SAMPLE_ROWS] if not row.blank] for name, rows in sheets.items()}
    places = {name: find_header(sample, request) for name, sample in samples.items() if sample}
    if not request.wanted and request.options.sheet is None:
        # With no names to go by, a sheet of one column is a page of notes.
        places = {name: place for name, place in places.items() if len(samples[name][place].filled) > 1} or places
    name = request.choose({name: samples[name][place].cells for name, place in places.items()}, "sheet")
    notes = [f"Read the sheet '{name}'."] if sum(map(bool, samples.values())) > 1 else []
    request = replace(request, name=f"{request.name}, sheet '{name}'")

    notes += check_header(samples[name], places[name], request)
    header = samples[name][places[name]]
    rows, row_notes = data_rows(sheets[name][header.line :], len(header.cells), request)
    raw = pd.DataFrame([row.cells for row in rows], [row.line for row in rows], header.texts, dtype=object)
    return finish(raw, notes + row_notes + _failed_formulas(path), request)


def _sheets(path: Path, request: Request) -> dict[str, list[Row]]:
    try:
        # Given a path, calamine would trust the suffix.
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except PasswordError as error:
        raise request.error("it is protected by a password. Save a copy without one.") from error
    except Exception as error:
        raise request.damaged("an Excel or OpenDocument workbook", error) from error
    return {
        name: [Row(line, [_cell(value) for value in values]) for line, values in enumerate(grid, 1)]
        for name, grid in grids.items()
    }


def _cell(value: object) -> str | float:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < EXACT_INTEGERS else value
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return value if isinstance(value, int) else str(value)


def _failed_formulas(path: Path) -> list[str]:
    """calamine gives a cell such as #DIV/0! as an empty one, so they are counted in the sheets' XML."""
    if not zipfile.is_zipfile(path):
        return []
    try:
        with zipfile.ZipFile(path) as archive:
            sheets = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/sheet"))
            count = sum(len(_FAILED_FORMULA.findall(sheet)) for sheet in sheets)
    except zipfile.BadZipFile:  # an .xls file may hold a zipped theme
        return []
    return (
        [f"The workbook has {counted(count, 'cell')} with an error such as #DIV/0!, read as missing."] if count else []
    )
