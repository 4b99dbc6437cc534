"""Whatever a caller passes as data, opened, with its headers matched to the study's columns."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.study.expressions.derived import row_expressions
from dag2est.study.spec import Spec
from dag2est.tables.cohort.shapes.tally import Tally
from dag2est.tables.columns.levels import Labels
from dag2est.tables.files import ReadOptions, fold_header, read_table
from dag2est.tables.files.arrow import arrow_frame
from dag2est.tables.files.columns import EXACT_INTEGERS
from dag2est.tables.files.folders import read_folder
from dag2est.tables.files.table import LoadedTable

SMALL_ROWS = 10_000


@dataclass(frozen=True)
class Opened:
    frame: Any  # indexed by header
    headers: tuple[Any, ...]
    partitioned: bool = False
    labels: Mapping[str, Labels] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    given: "Opened | None" = None  # the table that this wide one was made from
    tally: Tally = field(default_factory=Tally)  # what was counted on the way

    def labels_by_name(self, headers: Mapping[str, Any]) -> dict[str, Labels]:
        return {name: self.labels[header] for name, header in headers.items() if self.labels.get(header)}


@dataclass(frozen=True)
class File:
    """A path with the options for reading it."""

    path: str | os.PathLike[str]
    options: ReadOptions = field(default_factory=ReadOptions)


def study_columns(spec: Spec) -> list[str]:
    """All that it may read, from a table as it comes or from the wide one."""
    found = [*(column for node in spec.measured for column in spec.columns_of(node)), *spec.design_columns]
    found += [*spec.visits.table.columns, *(spec.visits.columns if spec.visits.table.order else ())]
    return [*found, *row_expressions(spec).sources]


def open_for(spec: Spec, data: Any) -> Opened:
    ids = (spec.cluster, spec.visits.table.id)
    return data if isinstance(data, Opened) else open_data(data, study_columns(spec), list(filter(None, ids)))


def open_data(data: Any, wanted: Collection[str] = (), ids: Collection[str] = ()) -> Opened:
    """`wanted` and `ids` are as for `read_table`."""
    if isinstance(data, Opened):
        return data
    if isinstance(data, pd.DataFrame):
        data = _with_index(data, wanted)
        return Opened(data, tuple(data.columns.tolist()))
    if isinstance(data, str | os.PathLike):
        data = File(data)
    if isinstance(data, File):
        path = Path(os.path.expanduser(data.path))  # noqa: PTH111 (Path.expanduser raises on Excel's ~$ files)
        data = read_folder(path, wanted) if path.is_dir() else read_table(Path(data.path), wanted, data.options, ids)
    if isinstance(data, LoadedTable):
        return replace(open_data(data.frame), labels=data.labels, notes=data.notes, warnings=data.warnings)
    library = type(data).__module__.partition(".")[0]
    if library in ("dask", "dask_expr") and hasattr(data, "columns"):
        data = _with_index(data, wanted)
        return Opened(data, tuple(data.columns), partitioned=True)
    if library == "polars" and hasattr(data, "lazy"):
        frame = data.lazy().collect()
        return Opened(_PolarsColumns(frame), tuple(frame.columns))
    if library == "pyarrow" and hasattr(data, "column_names"):
        return open_data(arrow_frame(data))
    if isinstance(data, Mapping):
        return _from_mapping(data)
    raise DataError(
        f"the data is a {type(data).__name__}. Pass a pandas, polars or Dask data frame, or the path of a file."
    )


def _with_index(frame: Any, wanted: Collection[str]) -> Any:
    """With any level of its index that the study names as a column."""
    names = getattr(frame, "_meta", frame).index.names
    if not any(names):
        return frame
    lacking = set(map(fold_header, wanted or names)).difference(map(fold_header, frame.columns))
    if not (levels := [name for name in names if name is not None and fold_header(name) in lacking]):
        return frame
    return frame.reset_index(levels) if isinstance(frame, pd.DataFrame) else frame.reset_index()


def columns_of(opened: Opened, headers: Mapping[str, Any]) -> Any:
    """The frame; or of a small one, copies of these columns, since making a Series of each costs more than that."""
    frame = opened.frame
    if type(frame) is not pd.DataFrame or len(frame) > SMALL_ROWS or not hasattr(frame, "_get_column_array"):
        return frame
    arrays = {header: frame._get_column_array(opened.headers.index(header)) for header in headers.values()}
    return {header: own.copy() if type(own) is np.ndarray else frame[header] for header, own in arrays.items()}


def _from_mapping(data: Mapping[Any, Any]) -> Opened:
    shapes = {column.shape if isinstance(column, np.ndarray) else () for column in data.values()}
    if len(shapes) == 1 and len(shapes.pop()) == 1:
        return Opened(data, tuple(data))
    try:
        return open_data(pd.DataFrame({header: _with_all_digits(column) for header, column in data.items()}))
    except (ValueError, TypeError) as error:
        raise DataError(f"the mapping is not a table: {error}. Give each column one value for every row.") from None


def _with_all_digits(column: Any) -> Any:
    """pandas would make floats of a list of whole numbers with a gap."""
    is_whole = isinstance(column, list | tuple) and pd.api.types.infer_dtype(column) == "integer"
    is_long = is_whole and any(abs(value) >= EXACT_INTEGERS for value in column if not pd.isna(value))
    return np.array(column, dtype=object) if is_long else column


class _PolarsColumns:
    """Converts a column at a time, which needs no pyarrow."""

    def __init__(self, frame: Any) -> None:
        self.frame = frame

    def __getitem__(self, header: str) -> Any:
        column = self.frame[header]
        kind = type(column.dtype).__name__
        if kind in ("Enum", "Categorical"):
            order = column.dtype.categories.to_list() if kind == "Enum" else None
            return pd.Series(pd.Categorical(column.to_list(), categories=order))
        if kind in ("Int128", "UInt128") or (kind in ("Int64", "UInt64") and column.null_count()):
            floats = column.cast(float).to_numpy()
            return np.array(column.to_list(), dtype=object) if (np.abs(floats) >= EXACT_INTEGERS).any() else floats
        return column.to_numpy()


def renaming_notes(headers: Mapping[str, Any]) -> list[str]:
    return [f"'{name}' is the column '{header}'." for name, header in headers.items() if header != name]


def match_headers(opened: Opened, wanted: Collection[str], others: Collection[str]) -> dict[str, Any]:
    """The header for each wanted column that has one. An exact match wins, and so does one with any of `others`."""
    exact = set(opened.headers)
    if len(exact) == len(opened.headers) and exact.issuperset(wanted):
        return {name: name for name in wanted}
    folded: dict[str, list[Any]] = {}
    for header in opened.headers:
        folded.setdefault(fold_header(header), []).append(header)
    found: dict[str, Any] = {}
    for name in wanted:
        alike = folded.get(fold_header(name), [])
        matches = [header for header in alike if header == name] or [header for header in alike if header not in others]
        if len(matches) > 1:
            raise DataError(
                f"{len(matches)} columns could be '{name}': {listing(repr(header) for header in matches)}. "
                "Rename or remove all but one."
            )
        if matches and matches[0] in found.values():
            rival = next(other for other, header in found.items() if header == matches[0])
            raise DataError(
                f"the column '{matches[0]}' could be '{rival}' or '{name}'. Spell it exactly as one of them."
            )
        if matches:
            found[name] = matches[0]
    return found
