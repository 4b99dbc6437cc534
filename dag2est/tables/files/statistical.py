"""Stata, SAS and SPSS files."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from dag2est.base.warning_filters import recorded
from dag2est.errors import DataError, Error
from dag2est.tables.files.request import Request
from dag2est.tables.files.table import LoadedTable, value_labels
from dag2est.tables.files.truncation import check_stata_end, check_transport, check_transport_rows

_KINDS = {
    "dta": "a Stata file",
    "sav": "an SPSS file",
    "por": "an SPSS portable file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS transport file",
    "sas7bcat": "a SAS catalog",
}
_NUMBERS = ("integer", "integer-na", "mixed-integer-float", "floating", "empty")


def read_statistical(path: Path, kind: str, request: Request) -> LoadedTable:
    if kind == "xport":
        check_transport(path, request)
    try:
        frame, meta, notes = _load(path, kind, request)
    except DataError:
        frame, meta, notes = _load_without_far_dates(path, kind, request)
    if meta.number_rows is not None and meta.number_rows > len(frame):
        raise request.damaged(_KINDS[kind], f"it has {len(frame):,} of its {meta.number_rows:,} rows")
    if kind == "xport":
        notes += check_transport_rows(path, sum(meta.variable_storage_width.values()), request)
    doubts = check_stata_end(path, meta, request) if kind == "dta" else []
    found = dict(meta.variable_value_labels)
    if kind == "sas7bdat" and (catalog := _catalog(path)):
        formats = _load(catalog, "sas7bcat", Request(str(catalog), request.wanted, request.options))[1].value_labels
        found |= {name: formats[key] for name, key in meta.variable_to_label.items() if key in formats}
        notes.append(f"Value labels were read from {catalog.name}.")
    for name in frame.columns:
        # Whole numbers with gaps come back as Python objects.
        if frame[name].dtype == object and pd.api.types.infer_dtype(frame[name]) in _NUMBERS:
            frame[name] = frame[name].astype(float)
        # Stata's default type rounds ids of eight digits. Its width lets the check of cluster ids see that.
        if meta.readstat_variable_types.get(name) == "float" and _holds_long_integers(frame[name]):
            frame[name] = frame[name].astype("float32")
    labels = {name: value_labels(pairs.items(), frame[name]) for name, pairs in found.items() if name in frame}
    return LoadedTable(frame, {name: pairs for name, pairs in labels.items() if pairs}, tuple(notes), tuple(doubts))


def _holds_long_integers(values: pd.Series) -> bool:
    return values.dtype.kind == "f" and values.abs().max() >= 2**24 and not (values % 1).any()


def _load_without_far_dates(path: Path, kind: str, request: Request) -> tuple[pd.DataFrame, Any, list[str]]:
    """One date outside Python's calendar stops pyreadstat. Its column is found by halving, and left out."""
    stored, meta, notes = _load(path, kind, request, disable_datetime_conversion=True)

    def readable(names: list[str]) -> list[pd.DataFrame]:
        try:
            return [_load(path, kind, request, usecols=names)[0]]
        except DataError:
            if half := len(names) // 2:
                return readable(names[:half]) + readable(names[half:])
        cause = "holds a date or time outside the calendar, such as a code for 'unknown'"
        if request.wanted and request.matters(names[0]):
            raise request.error(f"'{names[0]}' {cause}. Set that value to missing, and convert the dates to numbers.")
        notes.append(f"Left out '{names[0]}', which {cause}.")
        return []

    return pd.concat([stored[[]], *readable(list(stored))], axis=1), meta, notes


def _load(path: Path, kind: str, request: Request, **options: Any) -> tuple[pd.DataFrame, Any, list[str]]:
    """pyreadstat's defaults keep the codes, and make user-defined and special missing values missing."""
    if not find_spec("pyreadstat"):  # it has no wheel for musl, so some installations leave it out
        raise Error(f"Reading {_KINDS[kind]} needs the package 'pyreadstat'. Install it with: pip install pyreadstat")
    read = getattr(import_module("pyreadstat"), f"read_{kind}")
    encoding = {"encoding": request.options.encoding} if request.options.encoding and kind != "por" else {}
    try:
        with recorded(UserWarning) as notes:
            frame, meta = read(str(path), **encoding, **options)
    except Exception as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise request.error(
                f"its text cannot be decoded ({error}). Name its encoding with --encoding, such as cp1252."
            ) from error
        raise request.damaged(_KINDS[kind], error) from error
    return frame, meta, notes


def _catalog(path: Path) -> Path | None:
    beside = {entry.name.lower(): entry for entry in path.parent.iterdir()}
    return beside.get(f"{path.stem.lower()}.sas7bcat") or beside.get("formats.sas7bcat")
