"""A folder of Parquet files, as one Dask data frame."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from dag2est.base.wording import counted, listing
from dag2est.errors import import_extra
from dag2est.tables.files.arrow import arrow_series, common_type, parquet_file
from dag2est.tables.files.request import ReadOptions, Request
from dag2est.tables.files.spelling import fold_header
from dag2est.tables.files.table import LoadedTable

PARTITION_BYTES = 2**28  # a larger file is read a few row groups at a time
_MARKER = re.compile(r"_(SUCCESS|(common_)?metadata|(started|committed)_\w+)|.*\.crc|\._.*|\.(DS_Store|git\w*)")
_SCRATCH = re.compile(r"(^|/)(\.|_[^/=]*/)")  # where writers keep unfinished and repeated parts, as in _temporary/
_VERSION_LOG = re.compile(r"_delta_log|\.hoodie|.*\.metadata\.json")
_WHOLE = re.compile(r"-?[0-9]+")
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class _Part:
    path: Path
    request: Request  # names this file
    types: dict[str, Any]  # column → Arrow type
    keys: dict[str, str | None]  # the columns that folders such as `site=north` give
    rows: int
    group_bytes: list[int]


@dataclass(frozen=True)
class _Partition:
    """Some row groups of one part, and the types that all parts share."""

    part: _Part
    groups: list[int]
    types: dict[str, Any]
    key_types: dict[str, pd.CategoricalDtype]


def read_folder(folder: Path, wanted: Collection[str] = ()) -> LoadedTable:
    """Only the files' footers are read now. `wanted` is as for `read_table`."""
    dataframe = import_extra("dask.dataframe", "dask", "Reading a folder of Parquet files")
    import dask

    request = Request(str(folder), frozenset(map(fold_header, wanted)), ReadOptions())
    parts, warnings = _find_parts(folder, request)
    types, type_warnings = _common_types(parts, request)
    key_types = _key_types(parts)
    partitions = [_Partition(part, groups, types, key_types) for part in parts for groups in _group_runs(part)]
    empty = _read_partition(_Partition(parts[0], [], types, key_types))
    with dask.config.set({"dataframe.convert-string": False}):  # it would turn dates and booleans with gaps into text
        frame = dataframe.from_map(_read_partition, partitions, meta=empty, enforce_metadata=False)
    return LoadedTable(frame, warnings=(*warnings, *type_warnings, *_absent_columns(parts, empty.columns, request)))


def _find_parts(folder: Path, request: Request) -> tuple[list[_Part], list[str]]:
    """The files that have rows, and a warning of those that are left out."""
    from dask.utils import natural_sort_key

    parts, others = [], []
    try:
        for path in sorted(_files(folder, request, set()), key=lambda path: natural_sort_key(path.as_posix())):
            inner = path.relative_to(folder)
            if _SCRATCH.search(inner.as_posix()) or not _is_part(path):
                others.append(f"'{inner.as_posix()}'")
            else:
                parts.append(_open_part(path, inner))
    except OSError as error:
        raise request.error(f"not all of it can be opened ({error}). Check its links and permissions.") from error
    if not parts:
        raise request.error("it is a folder, but not one of Parquet files. Name a file, or a folder of Parquet files.")
    if not any(part.rows for part in parts):
        raise request.no_rows()
    warning = (
        f"{request.name}: left out {listing(others, most=6)}. Only Parquet files are read, and none that is hidden or "
        "in a folder whose name starts with '_'. If rows of the table are there, save them as Parquet beside the rest."
    )
    return [part for part in parts if part.rows], [warning] if others else []


def _files(folder: Path, request: Request, seen: set[Path]) -> Iterator[Path]:
    for path in folder.iterdir():
        if _VERSION_LOG.fullmatch(path.name):
            raise request.error(
                "it is a Delta, Hudi or Iceberg table, whose files also hold deleted and outdated rows. "
                "Export its current version as plain Parquet."
            )
        if _MARKER.fullmatch(path.name):
            continue
        if (target := path.resolve()) in seen:
            raise request.error(f"a link leads to {target} a second time, so its rows would repeat. Remove the link.")
        seen.add(target)
        yield from _files(path, request, seen) if path.is_dir() else [path]


def _is_part(path: Path) -> bool:
    """By its name or by either end, so that a damaged part is refused rather than left out."""
    if path.suffix.lower() in (".parquet", ".parq", ".pq"):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(4)
        file.seek(max(file.seek(0, os.SEEK_END) - 4, 0))
        return b"PAR1" in (start, file.read())


def _open_part(path: Path, inner: Path) -> _Part:
    request = Request(str(path), frozenset(), ReadOptions())
    with parquet_file(path, request) as file:
        schema, footer = file.schema_arrow, file.metadata
    if len(set(schema.names)) < len(schema.names):
        raise request.error("two of its columns have the same name. Rename or remove one.")
    pairs = (map(unquote, name.split("=", 1)) for name in inner.parent.parts if "=" in name)
    keys = {name: None if text == _NULL_KEY else text for name, text in pairs}
    sizes = [footer.row_group(group).total_byte_size for group in range(footer.num_row_groups)]
    return _Part(path.resolve(), request, {field.name: field.type for field in schema}, keys, footer.num_rows, sizes)


def _group_runs(part: _Part) -> list[list[int]]:
    starts = [0, *accumulate(part.group_bytes)]
    runs = groupby(range(len(part.group_bytes)), lambda group: starts[group] // PARTITION_BYTES)
    return [list(groups) for _, groups in runs]


def _common_types(parts: Sequence[_Part], request: Request) -> tuple[dict[str, Any], list[str]]:
    """For each column, a type that holds its values in every part."""
    types, warnings = {}, []
    for name in dict.fromkeys(name for part in parts for name in part.types):
        holders = [part for part in parts if name in part.types]
        common = common_type({part.types[name] for part in holders})
        if common is None:  # a column with no values gets whatever type its writer likes
            holders = [part for part in holders if _has_values(part, name)] or holders[:1]
            common = common_type({part.types[name] for part in holders})
        if common is not None:
            types[name] = common
            continue
        examples = {part.types[name]: part.request.name for part in reversed(holders)}
        kinds = listing(f"{kind} in {file}" for kind, file in examples.items())
        if request.wanted and request.matters(name):
            raise request.error(f"'{name}' is {kinds}. Write the parts again with one type for it.")
        if not request.wanted:
            warnings.append(f"Left out '{name}', which is {kinds}. Write the parts again with one type for it.")
    return types, warnings


def _has_values(part: _Part, name: str) -> bool:
    with parquet_file(part.path, part.request) as file:
        return file.read([name])[name].null_count < part.rows


def _key_types(parts: Sequence[_Part]) -> dict[str, pd.CategoricalDtype]:
    """Columns that only folders give are categories, in the order of their numbers if they are numbers."""
    found = {}
    for name in dict.fromkeys(name for part in parts for name in part.keys if name not in part.types):
        texts = sorted({text for part in parts if (text := part.keys.get(name)) is not None})
        found[name] = pd.CategoricalDtype(sorted(texts, key=int) if all(map(_WHOLE.fullmatch, texts)) else texts)
    return found


def _absent_columns(parts: Sequence[_Part], names: Iterable[str], request: Request) -> Iterator[str]:
    for name in filter(request.matters, names):
        if lacking := [part for part in parts if name not in part.types and name not in part.keys]:
            yield (
                f"'{name}' is not a column of {listing((part.request.name for part in lacking), most=3)}, so it is "
                f"missing in {counted(sum(part.rows for part in lacking), 'row')}. Check that the parts are of one "
                "table, and spell their columns alike."
            )


def _read_partition(partition: _Partition, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Dask passes the `columns` that a pass needs."""
    import pyarrow as pa

    part, types = partition.part, partition.types
    names = list(types | partition.key_types if columns is None else columns)
    with parquet_file(part.path, part.request) as file:
        table = file.read_row_groups(partition.groups, [name for name in names if name in part.types])
        size = sum(file.metadata.row_group(group).num_rows for group in partition.groups)
    if table.num_columns and len(table) != size:
        raise part.request.damaged("a Parquet file", f"it gave {len(table):,} of {size:,} rows")

    def column(name: str) -> Any:
        if name not in types:
            return pd.Categorical([part.keys.get(name)], dtype=partition.key_types[name]).repeat(size)
        values = table[name] if name in part.types else pa.repeat(pa.scalar(part.keys.get(name), pa.string()), size)
        try:
            return arrow_series(pa.nulls(size, types[name]) if values.null_count == size else values.cast(types[name]))
        except (pa.ArrowException, ValueError, OverflowError) as error:
            raise part.request.error(
                f"'{name}' cannot be read as {types[name]} ({error}). Write the parts again with one type for it."
            ) from error

    return pd.DataFrame({name: column(name) for name in names}, pd.RangeIndex(size), copy=False)
