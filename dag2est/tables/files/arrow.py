"""Parquet and Feather files, and Arrow tables."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from dag2est.errors import import_extra
from dag2est.tables.files.columns import EXACT_INTEGERS
from dag2est.tables.files.request import Request
from dag2est.tables.files.table import LoadedTable


def read_arrow(path: Path, kind: str, request: Request) -> LoadedTable:
    if kind == "parquet":
        with parquet_file(path, request) as parquet:
            return LoadedTable(arrow_frame(parquet.read()))
    feather = import_extra("pyarrow.feather", "parquet", "Reading a Feather file")
    try:
        with path.open("rb") as file:
            return LoadedTable(arrow_frame(feather.read_table(file)))
    except Exception as error:
        raise request.damaged("a Feather file", error) from error


@contextmanager
def parquet_file(path: Path, request: Request) -> Iterator[Any]:
    """An open file. Damage that shows at any point of the reading is an error that names it."""
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading a Parquet file")
    try:
        with path.open("rb") as file:
            yield parquet.ParquetFile(file, page_checksum_verification=True)
    except Exception as error:
        raise request.damaged("a Parquet file", error) from error


def common_type(types: Collection[Any]) -> Any:
    """The Arrow type to which all of these widen, or None."""
    import pyarrow as pa

    decoded = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in types]
    for kinds in (types, decoded):
        with suppress(pa.ArrowException):
            return pa.unify_schemas([pa.schema({"": kind}) for kind in kinds], promote_options="permissive").types[0]
    return None


def arrow_frame(table: Any) -> pd.DataFrame:
    frame = pd.DataFrame({place: arrow_series(column) for place, column in enumerate(table.columns)}, copy=False)
    frame.columns = table.column_names
    return frame


def arrow_series(column: Any) -> pd.Series:
    """Long whole numbers keep every digit, also beside a null."""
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
