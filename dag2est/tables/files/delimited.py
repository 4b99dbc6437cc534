"""CSV, TSV and their kin."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import pandas as pd

from dag2est.tables.files.body import data_rows, wrong_width
from dag2est.tables.files.columns import typed_table
from dag2est.tables.files.decoding import to_utf8
from dag2est.tables.files.fast_path import read_clean
from dag2est.tables.files.header import SAMPLE_ROWS, Row, check_header, find_header, usual_width
from dag2est.tables.files.parsing import parse_columns
from dag2est.tables.files.records import all_rows, find_separator, join_rows, sample_rows, split_lines
from dag2est.tables.files.request import Request
from dag2est.tables.files.table import LoadedTable
from dag2est.tables.files.truncation import check_last_value


def read_delimited(path: Path, request: Request) -> LoadedTable:
    data, notes = to_utf8(path.read_bytes(), request)
    data, separator = find_separator(data, request)
    sample = sample_rows(data, separator)
    if not sample:
        raise request.error("no table starts in it: its first lines are empty. Export or copy it again.")
    place = find_header(sample, request)
    notes += check_header(sample, place, request)
    header, below = sample[place], sample[place + 1 :]
    names, warnings = _column_names(header, below, data, separator, request)

    if clean := read_clean(data, separator, names, header, below, request):
        raw, marks = clean
    else:
        rows = [row for row in all_rows(data, separator, len(names), request) if row.line > header.line]
        kept, row_notes = data_rows(rows, len(names), request)
        notes += row_notes
        ids = request.places_of_ids(names)
        raw, marks = parse_columns(join_rows(kept, separator), separator, kept[:SAMPLE_ROWS], request, ids)
        raw.index = pd.Index([row.line for row in kept])
    raw.columns = names
    warnings += check_last_value(data, separator, request)
    return typed_table(raw, request, notes, warnings, marks)


def _column_names(
    header: Row, below: Sequence[Row], data: bytes, separator: str, request: Request
) -> tuple[list[str], list[str]]:
    """A name for each field of the rows, which may differ from the header by trailing separators or row names."""
    names, width = header.texts, usual_width(below)
    rows = [row for row in below if len(row.cells) == width]
    if width <= len(names):
        return (names if any(names[width:]) else names[:width]), []
    if 2 * len(rows) <= len(below) or len(rows) < sum(len(row.cells) == len(names) for row in below) * 10:
        return names, []
    if not any(any(row.texts[len(names) :]) for row in rows):
        return names + [""] * (width - len(names)), []
    if width > len(names) + 1 or len({row.cells[0] for row in rows}) < len(rows):
        raise wrong_width(rows[0], len(names), request)
    # R leaves its row names out of the header. An unquoted decimal comma or two-word value looks just the same.
    lines = list(islice(split_lines(data, separator), rows[0].line))
    if lines[header.line - 1].startswith('"') and lines[-1].startswith('"'):
        return ["", *names], []
    if separator == ",":
        raise wrong_width(rows[0], len(names), request)
    guess = (
        f"{request.name}: the header is one name short, so each row's first field was taken for a row name, "
        f"and '{names[0]}' for the second. If that is wrong, add the missing name."
    )
    return ["", *names], [guess]
