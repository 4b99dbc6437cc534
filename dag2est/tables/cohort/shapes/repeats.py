"""Signs that the rows of a table of times are not people, but intervals, measurements or kinds of event."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array
from dag2est.errors import DataError
from dag2est.tables.cohort.names import ID, KIND_OF_EVENT, START, VISIT, words_of
from dag2est.tables.cohort.shapes.request import Request, Table
from dag2est.tables.cohort.shapes.statuses import CENSORED
from dag2est.tables.cohort.shapes.tally import Tally

FEW_PEOPLE = 10  # with fewer, a pattern may be chance
GROUP_ROWS = 200  # an id with more rows than this on average is a site, whatever its name
AS_INTERVALS = "`table: {id: ..., start: ..., stop: ..., status: ...}`"
AS_MEASUREMENTS = "`table: {id: ..., start: ..., time: ..., status: ...}`"


def suspects(headers: Iterable[Any]) -> list[str]:
    """The columns that could show it."""
    named = (header for header in headers if isinstance(header, str))
    return [header for header in named if any(_is(header, kind) for kind in (ID, START, VISIT, KIND_OF_EVENT))]


def _is(header: str, names: re.Pattern[str]) -> bool:
    return bool(names.fullmatch(words_of(header)))


def check_one_row_each(request: Request, table: Table, times: Array, statuses: Array, tally: Tally) -> None:
    """What is certain is an error, and what is likely a warning in `tally`. `cluster` mends none of it."""
    shape, cluster = request.shape, request.spec.cluster
    unused = [name for name in table if name not in {*request.needed, *shape.columns, *request.expressions.sources}]
    for name in (name for name in unused if _is(name, START)):
        _check_start(request, table, name, times, tally)
    kinds = [name for name in unused if _is(name, KIND_OF_EVENT)]
    for name in dict.fromkeys(filter(None, [shape.id, cluster, *(name for name in unused if _is(name, ID))])):
        if name in table and (person := _people(table[name])) is not None:
            _check_id(table, name, person, (times, statuses), kinds, tally)
    if shape.id is not None and shape.id != cluster:
        ids = request.raw(table, shape.id)
        repeated = pd.Series(ids.values).duplicated().to_numpy() & ~ids.absent(request.spec.missing)
        request.refuse(table, repeated, str(shape.time), f"That person has an earlier row. {remedies(shape.id)}")


def remedies(name: str) -> str:
    return (
        f"If a person's rows are intervals, say {AS_INTERVALS}; if they are measurements, {AS_MEASUREMENTS}. If they "
        f"are kinds of event, keep one with `where`. Only if each is a unit of its own, such as an eye, add "
        f"`cluster: {name}`."
    )


def _check_start(request: Request, table: Table, name: str, times: Array, tally: Tally) -> None:
    if table[name].dtype.kind not in "iuf" or (name.endswith("1") and not str(request.shape.time).endswith("2")):
        return
    starts = request.times(table, name)
    if "start" not in words_of(name) and np.isin(starts, (0, 1)).all():
        return
    if not (late := starts > 0).any() or (starts > times).mean() > 0.05:
        return
    problem = f"'{name}' looks like the start of each row's time at risk, but every row was to be followed from 0."
    ends, later = pd.Series(times).value_counts(), pd.Series(starts[late]).value_counts()
    if (starts == 0).any() and late.sum() >= FEW_PEOPLE and (later <= ends.reindex(later.index, fill_value=0)).all():
        raise DataError(f"{problem} Each later row starts where another stops. Read them as intervals: {AS_INTERVALS}.")
    tally.examples["warning", name] = (
        f"{problem} If the rows are intervals, say {AS_INTERVALS}. If people enter late, the risks are too low: count "
        "each one's time from their entry, with `derive`. If it means something else, rename or drop that column."
    )


def _people(column: pd.Series) -> Array | None:
    """Each row's person, if enough of them have several rows. A row without an id is a person of its own."""
    try:
        person, ids = pd.factorize(column)
    except TypeError:
        return None
    if len(ids) * GROUP_ROWS < len(person) or (np.bincount(person[person >= 0]) > 1).sum() < FEW_PEOPLE:
        return None
    return np.where(person < 0, len(ids) + np.arange(len(person)), person)


def _check_id(
    table: Table, name: str, person: Array, endings: tuple[Array, Array], kinds: list[str], tally: Tally
) -> None:
    times, statuses = (pd.Series(own) for own in endings)
    several = np.bincount(person)[person] > 1
    is_last = (times == times.groupby(person).transform("max")).to_numpy()
    is_same = all((own == own.groupby(person).transform("max"))[several].all() for own in (times, statuses))
    events = several & (statuses > CENSORED).to_numpy()
    start = f"'{name}' has several rows for one person"
    if is_same and times[several].nunique() > 2:
        # Copies of whole rows are left alone: matching with replacement makes them on purpose.
        timing = (own for own in table if _is(own, VISIT) or _is(own, START))
        if changing := next((own for own in timing if table[own].groupby(person).nunique().max() > 1), None):
            raise DataError(
                f"{start}, with the same time and status at each '{changing}', so a person would count once for each "
                f"row. If they are measurements, say {AS_MEASUREMENTS}. Otherwise keep one row each, with `where`."
            )
    elif events.sum() >= 2 * FEW_PEOPLE and is_last[events].all() and is_last[several].mean() <= 0.5:
        tally.examples["warning", name] = (
            f"{start}, with an event only ever in the last. If they are intervals, the risks are too low. Say "
            f"{AS_INTERVALS}, or leave out `start` if each begins where the one before it stopped."
        )
    for kind in kinds:
        if not pd.DataFrame({"person": person, "kind": table[kind].to_numpy()}).duplicated().any():
            tally.examples["warning", name] = (
                f"{start}, one for each '{kind}', and the risks mix them. Keep one kind of event, as in "
                f"`where: {kind} == ...`."
            )
