"""Parquet and Feather files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from dag2est.data.files.columns import EXACT_INTEGERS
from dag2est.data.files.request import Request
from dag2est.data.table import Table
from dag2est.errors import import_extra


def read_arrow(path: Path, kind: str, request: Request) -> Table:
    reader = import_extra(f"pyarrow.{kind}", "parquet", f"Reading a {kind.title()} file")
    try:
        with path.open("rb") as file:
            table = reader.ParquetFile(file).read() if kind == "parquet" else reader.read_table(file)
        frame = pd.DataFrame({place: _series(column) for place, column in enumerate(table.columns)}, copy=False)
    except Exception as error:
        raise request.damaged(f"a {kind.title()} file", error) from error
    frame.columns = table.column_names
    return Table(frame)


def _series(column: Any) -> pd.Series:
    import pyarrow as pa

    if pa.types.is_decimal(column.type):  # as databases export numbers; pandas would hold them as objects
        if column.type.scale:
            return column.cast(pa.string()).cast(pa.float64()).to_pandas()
        try:
            column = column.cast(pa.int64())
        except pa.ArrowInvalid:
            return column.cast(pa.string()).to_pandas()
    values = column.to_pandas()
    if pa.types.is_integer(column.type) and column.null_count and (values.abs() >= EXACT_INTEGERS).any():
        return column.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}.get)
    return values
