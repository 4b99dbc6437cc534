"""Gives each person one row, so that every later step reads a wide table."""

from collections.abc import Collection
from functools import partial
from typing import Any

import pandas as pd

from dag2est.arrays import Array
from dag2est.cohort import long_tables, time_tables
from dag2est.cohort.follow_up import Request
from dag2est.cohort.inputs import Opened, match_headers, study_columns
from dag2est.errors import DataError
from dag2est.study.spec import Spec, Visits
from dag2est.wording import did_you_mean, listing


def one_row_each(
    opened: Opened, spec: Spec, needed: Collection[str] | None = None, complete_cases: bool = False
) -> Opened:
    """A wide table is returned as it is. Of another, the wide columns `needed` are made: by default, the study's."""
    visits = spec.visits
    if not visits or not (visits.table.visit or visits.table.time) or opened.given:
        return opened
    request = _request(opened, spec.as_recorded, visits, needed, complete_cases or spec.complete_cases)
    if visits.table.visit and not opened.partitioned:
        long_tables.with_ids(opened.frame, request)
    frame, sums = (_widen_partitions if opened.partitioned else _widen)(request, opened.frame)
    messages = (long_tables if visits.table.visit else time_tables).describe(request, sums)
    renamed = [f"'{name}' is the column '{header}'." for name, header in request.headers.items() if header != name]
    sources = {
        column: request.series_of.get(column, column) if visits.table.visit else column for column in frame.columns
    }
    made = request.censoring if visits.table.visit else ()
    labels = {
        column: request.labels[name] for column, name in sources.items() if name in request.labels and name not in made
    }
    notes, warnings = (*opened.notes, *renamed, *messages.notes), (*opened.warnings, *messages.warnings)
    return Opened(frame, tuple(frame.columns), opened.partitioned, labels, notes, warnings, opened)


def _request(
    opened: Opened, spec: Spec, visits: Visits, needed: Collection[str] | None, complete_cases: bool
) -> Request:
    table, known = visits.table, study_columns(spec)
    in_graph = [column for node in spec.measured for column in spec.columns_of(node)]
    wide = frozenset([*in_graph, *spec.design_columns] if needed is None else needed)
    request = Request(spec, visits, {}, {}, wide, complete_cases, opened.partitioned)
    keys = [name for name in (table.id, table.visit, table.time, table.status) if name is not None]
    kinds = visits.censoring if len(request.censoring) > 1 else ()
    if table.visit:
        events, censoring = request.names_of([*visits.ends, spec.outcome]), request.names_of(kinds)
        others = [*visits.columns, *sorted(wide - request.series_of.keys())]
    else:
        events, censoring = [], [spec.columns_of(node)[0] for node in kinds]
        made = request.names_of([*visits.ends, *visits.censoring])
        others = sorted(column for column in wide if request.series_of.get(column) not in made)
    headers = match_headers(opened, dict.fromkeys([*keys, *events, *censoring, *others]), known)
    for name in (*keys, *events, *censoring):
        if name not in headers:
            remedy = "Correct its name under `table`." if name in keys else "Map its node to a column under `columns`."
            if name in censoring:
                remedy = f"With several kinds of censoring ({listing(request.censoring)}), each needs its own column."
            hint = did_you_mean(name, set(opened.headers).difference(known))
            raise DataError(f"the table has no column '{name}'.{hint} {remedy}")
    labels = {name: opened.labels[header] for name, header in headers.items() if opened.labels.get(header)}
    return Request(spec, visits, headers, labels, wide, complete_cases, opened.partitioned)


def _widen(request: Request, frame: Any) -> tuple[pd.DataFrame, Array]:
    table = {name: frame[header] for name, header in request.headers.items()}
    wide, sums = (long_tables if request.visits.table.visit else time_tables).widen(request, table)
    # Rows go by position: the caller's index may repeat.
    columns = {name: own.reset_index(drop=True) if isinstance(own, pd.Series) else own for name, own in wide.items()}
    return pd.DataFrame(columns, copy=False), sums


def _widen_partitions(request: Request, frame: Any) -> tuple[Any, Array]:
    """A long table is shuffled, so its wide form is kept; times are cheap to cut again in each pass."""
    import dask
    import dask.dataframe as dd

    table = request.visits.table
    frame = frame[list(request.headers.values())]
    if table.visit:
        frame = frame.map_partitions(partial(long_tables.with_ids, request=request), meta=frame, enforce_metadata=False)
        frame = frame.shuffle(request.headers[str(table.id)], ignore_index=True)
    shared = dask.delayed(request, traverse=False)
    parts = [dask.delayed(_widen)(shared, part) for part in frame.to_delayed()]
    if table.visit:
        parts = list(dask.persist(*parts))
    meta, *sums = dask.compute(parts[0][0].iloc[:0], *(part[1] for part in parts))
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed([part[0] for part in parts], meta=meta, verify_meta=False), sum(sums[1:], sums[0])
