"""Turns a drawn wide table into the shape and the codings that its study reads."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array
from dag2est.study.spec import Level, Spec
from dag2est.study.table_shape import TableShape
from dag2est.study.visits import Visits

SOON = 0.01  # of a visit: whoever is censored in one has its values, and no time at risk to speak of


def as_wide(spec: Spec) -> Spec:
    """The same study, reading the table as it is drawn."""
    table = TableShape(spec.visits.table.pattern, step=spec.visits.table.step)
    return replace(spec, visits=replace(spec.visits, table=table, retained={}), derive={}, where=None)


def in_own_shape(spec: Spec, wide: Mapping[str, Array], events: Mapping[str, Level]) -> pd.DataFrame:
    """`events` holds the recorded value that means each node's event."""
    visits, shape, size = spec.visits, spec.visits.table, len(next(iter(wide.values())))
    ids = {shape.id: np.arange(1, size + 1)} if shape.id else {}
    columns = {**ids, **wide}
    if shape.final and shape.kind == "long":
        columns |= _final_endings(spec, wide, events)
    for name, retained in visits.retained.items():
        columns |= {own: _in_own_coding(columns[own], retained) for own in visits.columns[name] if own in wide}
    if not shape.status:
        return pd.DataFrame(_long(visits, columns, size) if shape.visit else columns)
    completed, status = _endings(spec, wide, size, events)
    one_kind = len(visits.censoring_stems) == 1
    implied = {spec.columns_of(node)[0] for node in (*visits.ends, *(visits.censoring if one_kind else ()))}
    if shape.order:
        table = _timed_rows(visits, _long(visits, columns, size), completed, status)
        return table.drop(
            columns=[name for name, own in visits.columns.items() if own[0] in implied and name != shape.status]
        )
    # No time may be 0, so whoever completed no visit is censored within the first.
    time = np.maximum(completed + (status > 0), 0.5) * shape.step
    kept = {name: values for name, values in columns.items() if name not in implied}
    return pd.DataFrame(kept | {str(shape.time): time.round(12), str(shape.status): _in_codes(shape, status)})


def _final_endings(spec: Spec, wide: Mapping[str, Array], events: Mapping[str, Level]) -> dict[str, Array]:
    """Each ending at all of its person's visits."""
    found = {}
    happenings = {**events, **dict.fromkeys(spec.visits.censoring, 1)}
    levels = {spec.columns_of(node)[0]: level for node, level in happenings.items()}
    for columns in spec.visits.columns.values():
        own = [column for column in columns if column in levels]
        ever = np.logical_or.reduce([wide[column] == levels[column] for column in own])
        for column in own:
            found[column] = wide[column].copy()
            found[column][ever & pd.notna(wide[column])] = levels[column]
    return found


def _in_own_coding(censored: Array, retained: Level) -> Array:
    other = f"not {retained}" if isinstance(retained, str) else int(not retained)
    return pd.Series(censored).map({0: retained, 1: other}).to_numpy()


def _in_codes(shape: TableShape, status: Array) -> Array:
    if not shape.codes:
        return status
    return pd.Series(status).map({meaning: own[0] for meaning, own in enumerate(shape.codes) if own}).to_numpy()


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
    baseline = {name: values[person] for name, values in wide.items() if name not in visits.place_of}
    keys: dict[str, Array] = {str(visits.table.id): person}
    if visits.table.visit:
        keys[visits.table.visit] = ((place + visits.first) * visits.table.step).round(12)
    return keys | baseline | {name: values[person, place] for name, values in series.items()}


def _endings(spec: Spec, wide: Mapping[str, Array], size: int, events: Mapping[str, Level]) -> tuple[Array, Array]:
    """How many visits each person completed without an event, and their status."""
    completed, status = np.zeros(size), np.zeros(size, dtype=int)
    for node in spec.visits.ends:
        values = wide[spec.columns_of(node)[0]]
        status[values == events[node]] = 2 if node in spec.visits.competing else 1
        if node in spec.visits.outcomes:
            completed += pd.notna(values) & (values != events[node])
    return completed, status


def _timed_rows(visits: Visits, long: dict[str, Array], completed: Array, status: Array) -> pd.DataFrame:
    """Intervals or measurements, one for each visit. An event comes at the end of its visit."""
    shape, table = visits.table, pd.DataFrame(long)
    person = table[shape.id].to_numpy() - 1
    place = table.groupby(shape.id).cumcount().to_numpy()
    end = (completed + np.where(status > 0, 1, SOON))[person]
    is_last = np.append(person[1:] != person[:-1], True)
    times = {shape.start: place, shape.stop: np.where(is_last, end, place + 1), shape.time: end}
    own = np.where(is_last | bool(shape.time or shape.final), status[person], 0)
    table = table.assign(**{name: (steps * shape.step).round(12) for name, steps in times.items() if name})
    return table.assign(**{str(shape.status): _in_codes(shape, own)})
