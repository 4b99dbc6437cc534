"""Turns a drawn wide table into the shape that its study reads: long, or times with a status."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from dag2est.arrays import Array
from dag2est.study.spec import Level, Spec, TableShape, Visits


def as_wide(spec: Spec) -> Spec:
    """The same study, reading the table as it is drawn."""
    if not (visits := spec.visits):
        return spec
    return replace(spec, visits=replace(visits, table=TableShape(visits.table.pattern, step=visits.table.step)))


def in_own_shape(spec: Spec, wide: Mapping[str, Array], events: Mapping[str, Level]) -> pd.DataFrame:
    """`events` holds the recorded value that means each node's event."""
    visits = spec.visits
    if not visits or not (visits.table.visit or visits.table.time):
        return pd.DataFrame(wide)
    size = len(next(iter(wide.values())))
    if visits.table.id:
        wide = {visits.table.id: np.arange(1, size + 1), **wide}
    return pd.DataFrame(_long(visits, wide, size) if visits.table.visit else _times(spec, visits, wide, size, events))


def _long(visits: Visits, wide: Mapping[str, Array], size: int) -> dict[str, Array]:
    """Each person has rows up to the last visit at which anything is recorded."""
    blank = np.full(size, np.nan)
    series = {
        name: np.column_stack([wide.get(column, blank) for column in columns])
        for name, columns in visits.columns.items()
    }
    recorded = np.logical_or.reduce([pd.notna(values) for values in series.values()])
    places = np.arange(len(visits.range))
    person, place = np.nonzero(places <= (recorded * places).max(axis=1, keepdims=True))
    varying = {column for columns in visits.columns.values() for column in columns}
    baseline = {name: values[person] for name, values in wide.items() if name not in varying}
    keys = {str(visits.table.id): person, str(visits.table.visit): place + visits.range[0]}
    return keys | baseline | {name: values[person, place] for name, values in series.items()}


def _times(
    spec: Spec, visits: Visits, wide: Mapping[str, Array], size: int, events: Mapping[str, Level]
) -> dict[str, Array]:
    """An event comes at the end of its visit, and censoring at the end of the last visit that was completed."""
    completed, status = np.zeros(size), np.zeros(size, dtype=int)
    for node in visits.ends:
        values = wide[spec.columns_of(node)[0]]
        status[values == events[node]] = 2 if node in visits.competing else 1
        if node in visits.outcomes:
            completed += pd.notna(values) & (values != events[node])
    # No time may be 0, so whoever completed no visit is censored within the first.
    time = np.maximum(completed + (status > 0), 0.5) * visits.table.step
    one_kind = len(set(map(visits.stem_of, visits.censoring))) == 1
    implied = {spec.columns_of(node)[0] for node in (*visits.ends, *visits.censoring * one_kind)}
    kept = {name: values for name, values in wide.items() if name not in implied}
    return kept | {str(visits.table.time): time.round(12), str(visits.table.status): status}
