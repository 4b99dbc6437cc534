"""Stata, SAS and SPSS files."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from dag2est.data.files.labels import value_labels
from dag2est.data.files.request import Request
from dag2est.data.table import Table

_KINDS = {
    "dta": "a Stata file",
    "sav": "an SPSS file",
    "por": "an SPSS portable file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS transport file",
    "sas7bcat": "a SAS catalog",
}
_TRANSPORT_RECORD = 80


def read_statistical(path: Path, kind: str, request: Request) -> Table:
    if kind == "xport":
        _check_transport(path, request)
    frame, meta, notes = _load(path, kind, request)
    if meta.number_rows is not None and meta.number_rows > len(frame):
        raise request.damaged(_KINDS[kind], f"it has {len(frame):,} of its {meta.number_rows:,} rows")
    found = dict(meta.variable_value_labels)
    if kind == "sas7bdat" and (catalog := _catalog(path)):
        formats = _load(catalog, "sas7bcat", Request(str(catalog), request.wanted, request.options))[1].value_labels
        found |= {name: formats[key] for name, key in meta.variable_to_label.items() if key in formats}
        notes.append(f"Value labels were read from {catalog.name}.")
    # Whole numbers with gaps come back as Python objects.
    for name in frame.columns[frame.dtypes == "object"]:
        if pd.api.types.infer_dtype(frame[name]) in (
            "integer",
            "integer-na",
            "mixed-integer-float",
            "floating",
            "empty",
        ):
            frame[name] = frame[name].astype(float)
    labels = {name: value_labels(pairs.items(), frame[name]) for name, pairs in found.items() if name in frame}
    return Table(frame, {name: pairs for name, pairs in labels.items() if pairs}, tuple(notes))


def _load(path: Path, kind: str, request: Request) -> tuple[pd.DataFrame, Any, list[str]]:
    """pyreadstat's defaults keep the codes, and make user-defined and special missing values missing."""
    read = getattr(pyreadstat, f"read_{kind}")
    encoding = {"encoding": request.options.encoding} if request.options.encoding and kind != "por" else {}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            frame, meta = read(str(path), **encoding)
    except Exception as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise request.error(
                f"its text cannot be decoded ({error}). Name its encoding with --encoding, such as cp1252."
            ) from error
        raise request.damaged(_KINDS[kind], error) from error
    return frame, meta, [str(warning.message) for warning in caught if warning.category is UserWarning]


def _check_transport(path: Path, request: Request) -> None:
    """The format states no number of rows, so a cut or a second data set would pass unseen."""
    content = path.read_bytes()
    if len(content) % _TRANSPORT_RECORD:
        raise request.damaged(_KINDS["xport"], "it ends within a record")
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise request.error("it holds several data sets. Export the one that you need to a file of its own.")


def _catalog(path: Path) -> Path | None:
    beside = {entry.name.lower(): entry for entry in path.parent.iterdir()}
    return beside.get(f"{path.stem.lower()}.sas7bcat") or beside.get("formats.sas7bcat")
