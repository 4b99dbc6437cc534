"""Find out what kind of file a path holds, and hand it to its reader."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from dag2est.base.documents.writing import PathLike, expanded
from dag2est.base.warning_filters import filters_kept
from dag2est.base.wording import did_you_mean
from dag2est.tables.files.archives import ARCHIVES, unpack
from dag2est.tables.files.formats import detect_format
from dag2est.tables.files.request import ReadOptions, Request
from dag2est.tables.files.spelling import fold_header

if TYPE_CHECKING:
    from dag2est.tables.files.table import LoadedTable

_DETECT_ALL = ReadOptions()
_MOST_WRAPPINGS = 2  # an .rds file is itself compressed, and may come in a .zip


@filters_kept()
def read_table(
    path: PathLike, wanted: Collection[str] = (), options: ReadOptions = _DETECT_ALL, ids: Collection[str] = ()
) -> LoadedTable:
    """Read every column of a local file.

    `wanted` names the columns that a study may use. It helps to find the header and the sheet, and an ambiguous value
    is an error only in those columns. When it is empty, every column counts. The columns `ids` stay text where
    numbers would join two of their values.
    """
    request = Request(
        os.fspath(path), frozenset(map(fold_header, wanted)), options, ids=frozenset(map(fold_header, ids))
    )
    try:
        table = _read(_locate(request), request, _MOST_WRAPPINGS)
    except OSError as error:
        raise request.error(
            f"it cannot be opened ({error.strerror or error}). "
            "Check the path and its permissions, and close any program that has it open."
        ) from error
    if table.frame.empty:
        raise request.no_rows()
    return table


def _locate(request: Request) -> Path:
    if re.match(r"[A-Za-z][\w+.-]+://", request.name):
        raise request.error("only local files are read. Download it, and give the path of the copy.")
    path = expanded(request.name)
    if path.is_dir():
        raise request.error("it is a folder. Give the path of one data file.")
    if not path.exists():
        nearby = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        raise request.error(f"there is no such file. Check the path.{did_you_mean(path.name, nearby)}")
    if not path.is_file():
        raise request.error("it is a pipe or a device. Save the data to a file, and give its path.")
    return path


def _read(path: Path, request: Request, wrappings: int) -> LoadedTable:
    kind = detect_format(path, request)
    if kind not in ARCHIVES:
        return _read_format(path, kind, request)
    if not wrappings:
        raise request.error("it holds archives within archives. Unpack it, and give the data file.")
    with tempfile.TemporaryDirectory() as folder:
        inner, request = unpack(path, kind, Path(folder), request)
        return _read(inner, request, wrappings - 1)


def _read_format(path: Path, kind: str, request: Request) -> LoadedTable:
    # Each reader brings heavy libraries, so only the one in use is imported.
    if kind == "text":
        from dag2est.tables.files.delimited import read_delimited

        return read_delimited(path, request)
    if kind == "workbook":
        from dag2est.tables.files.workbooks import read_workbook

        return read_workbook(path, replace(request, unit="row"))
    if kind in ("parquet", "feather"):
        from dag2est.tables.files.arrow import read_arrow

        return read_arrow(path, kind, request)
    if kind in ("rds", "rda"):
        from dag2est.tables.files.rfiles import read_r

        return read_r(path, kind, request)
    from dag2est.tables.files.statistical import read_statistical

    return read_statistical(path, kind, request)
