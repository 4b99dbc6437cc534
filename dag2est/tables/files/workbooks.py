"""Excel and OpenDocument workbooks."""

import datetime
import re
import shutil
import tempfile
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

from dag2est.base.wording import counted
from dag2est.errors import Error
from dag2est.tables.files.body import data_rows
from dag2est.tables.files.columns import EXACT_INTEGERS, typed_table
from dag2est.tables.files.durations import convert_durations, moment, text_or_duration
from dag2est.tables.files.header import SAMPLE_ROWS, Row, check_header, find_header
from dag2est.tables.files.request import Request
from dag2est.tables.files.sheet_size import check_member
from dag2est.tables.files.table import LoadedTable

_FAILED_FORMULA = re.compile(rb"<v>#(?:DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)</v>")


def read_workbook(path: Path, request: Request) -> LoadedTable:
    try:
        failed_formulas = _scan(path, request)
        sheets = _sheets(path)
    except (Error, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        if _has_password(path):
            raise request.error("it is password-protected. Save a copy without the password.") from error
        raise request.damaged("an Excel or OpenDocument workbook", error) from error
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
    duration_notes, warnings = convert_durations(raw, request)
    return typed_table(raw, request, notes + row_notes + duration_notes + failed_formulas, warnings)


def _sheets(path: Path) -> dict[str, list[Row]]:
    # Given a path, calamine would trust the suffix.
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        return {name: _rows(book.get_sheet_by_name(name)) for name in names}


def _rows(sheet: Any) -> list[Row]:
    grid = sheet.to_python(skip_empty_area=False)
    return [Row(line, [_cell(value) for value in values]) for line, values in enumerate(grid, 1)]


def _has_password(path: Path) -> bool:
    """calamine says so only when a suffix tells it the format."""
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("xlsx", "xls", "ods"):
            copy = shutil.copyfile(path, Path(folder, f"book.{suffix}"))
            with suppress(Exception):
                try:
                    CalamineWorkbook.from_path(str(copy)).close()
                except PasswordError:
                    return True
    return False


def _cell(value: object) -> str | float:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < EXACT_INTEGERS else value
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return moment(value)
    return value if isinstance(value, int) else text_or_duration(str(value))


def _scan(path: Path, request: Request) -> list[str]:
    """Refuse a sheet that reaches too far. Return a note of cells such as #DIV/0!, which calamine gives as empty."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":  # an .xls sheet has at most 65,536 rows of 256 cells
            return []
    count = 0
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.lower().endswith((".xml", ".bin")):
                content = archive.read(name)
                check_member(name, content, request)
                count += len(_FAILED_FORMULA.findall(content)) if b"<sheetData" in content else 0
    return (
        [f"The workbook has {counted(count, 'cell')} with an error such as #DIV/0!, read as missing."] if count else []
    )
