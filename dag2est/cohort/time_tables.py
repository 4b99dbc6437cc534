"""A table of follow-up times and statuses, checked and cut into visits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dag2est.arrays import Array
from dag2est.cohort.follow_up import Request, undeclared_censoring, value_text
from dag2est.columns.levels import truth_of
from dag2est.columns.raw import as_number
from dag2est.errors import DataError
from dag2est.messages import Messages
from dag2est.study.spec import Level
from dag2est.wording import counted

CENSORED, EVENT, COMPETING = 0, 1, 2
ROUNDING = 1e-6  # 0.3 / 0.1 is 3 visits, in single precision too
NOTABLE_BIAS = 1 / 3  # of a standard error, at which a 95% interval covers 93.7%
FAR = 5  # times the span of the visits


def widen(request: Request, table: Mapping[str, Any]) -> tuple[dict[str, Any], Array]:
    """The wide columns, and the sums for `describe`: a column for each visit, and one for all later times."""
    visits, length = request.visits, request.length
    steps, status = _checked(request, table)
    unknown = np.isnan(steps) | np.isnan(status)
    place = np.where(status == CENSORED, np.floor(steps), np.ceil(steps) - 1)
    place = np.where(unknown, -1, np.minimum(place, length)).astype(int)
    censored = (status == CENSORED) & ~unknown
    for k in np.unique(place[censored & (place < length)]).tolist():
        if not request.censoring_at(k) and not request.has_selection:
            rows = np.flatnonzero(censored & (place == k))
            when = f"{visits.table.time} {value_text(table[str(visits.table.time)], rows[0])}"
            who = f"the follow-up of {_who(request, table, rows[0])} ends at {when}"
            raise undeclared_censoring(who, visits.range[k])

    wide = {name: column for name, column in table.items() if name in request.needed or name == visits.table.id}
    for nodes, code in ((visits.outcomes, EVENT), (visits.competing, COMPETING)):
        for name in request.names_of(nodes):
            wide |= request.spread(name, place, status == code, place + ~censored)
    if len(request.censoring) == 1:
        wide |= request.spread(request.censoring[0], place, censored, place + 1)
    far = steps > FAR * len(visits.range)
    sums = (censored, status == EVENT, status == COMPETING, np.where(censored, steps - place, 0), far)
    return wide, np.array([np.bincount(place[~unknown], part[~unknown], length + 1) for part in sums], float)


def _checked(request: Request, table: Mapping[str, Any]) -> tuple[Array, Array]:
    """Each time as a number of visits, and each status."""
    spec, shape = request.spec, request.visits.table
    time, status = str(shape.time), str(shape.status)

    def refuse(wrong: Array, name: str, remedy: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            count = f" ({counted(int(wrong.sum()), 'such row')})" * (not request.partitioned)
            who = _who(request, table, row)
            raise DataError(f"'{name}' is {value_text(table[name], row)} for {who}{count}. {remedy}")

    def code(level: Level) -> float:
        truth = truth_of(level, request.labels.get(status, {}))
        return as_number(level) if truth is None else truth

    codes = "A status is 0 for censored, 1 for the event and 2 for a competing event."
    if spec.event is not None and truth_of(spec.event, {}) != EVENT:
        raise DataError(f"`event` cannot say what '{status}' means. {codes} Recode it, and remove `event`.")
    in_units = "Give each time as a number, such as the days since the start of that person's follow-up."
    times, raw = request.numbers(table, time, in_units), request.raw(table, status)
    gaps = {time: request.raw(table, time).absent(spec.missing), status: raw.absent(spec.missing)}
    statuses = np.where(gaps[status], np.nan, raw.recoded(code))
    if not (request.complete_cases or request.has_selection):
        for name, absent in gaps.items():
            refuse(absent, name, "Fill those in, or drop them on purpose with `complete_cases: true`.")
    refuse(~(times >= 0) & ~gaps[time], time, f"{in_units} None can be negative.")
    refuse(~np.isin(statuses, (CENSORED, EVENT, COMPETING)) & ~gaps[status], status, f"{codes} Recode it.")
    if not request.visits.competing:
        refuse(statuses == COMPETING, status, f"{codes} Add a node D(t) and `competing: D(t)`, or recode it.")
    at_start = "An event must come after time 0. Give it a small positive time, or leave out those never at risk."
    refuse((times == 0) & (statuses > 0), time, at_start)
    if shape.id is not None and shape.id != spec.cluster:
        ids = request.raw(table, shape.id)
        repeated = pd.Series(ids.values).duplicated().to_numpy() & ~ids.absent(spec.missing)
        refuse(repeated, time, "That person has an earlier row. Keep one row for each, or name the id under `cluster`.")
    steps = times / shape.step
    return np.where(np.isclose(steps, steps.round(), rtol=ROUNDING, atol=0), steps.round(), steps), statuses


def _who(request: Request, table: Mapping[str, Any], row: int) -> str:
    if (name := request.visits.table.id) is not None:
        return f"{name} {value_text(table[name], row)}"
    return f"the person in row {row + 1:,}" + " of a partition" * request.partitioned


def describe(request: Request, sums: Array) -> Messages:
    shape, (censored, events, competing, exposure, far) = request.visits.table, sums
    leaving = censored + events + competing
    messages = Messages()
    messages.notes.append(
        f"Each visit is {shape.step:g} of '{shape.time}', so follow-up ends at {shape.step * request.length:g}, with "
        f"{counted(int(events[:-1].sum()), 'event')} by then and {int(events[-1]):,} later."
    )
    if far.sum() > leaving.sum() / 2:
        # Whoever states a step has thought about it, and may well want only the start of a long follow-up.
        (messages.warnings if shape.step == 1 else messages.notes).append(
            f"The visits cover '{shape.time}' only up to {shape.step * len(request.visits.range):g}, and most times "
            f"are over {FAR} times that. If a visit should be longer than {shape.step:g}, set `step` under `table`."
        )
    at_risk = (np.cumsum(leaving[::-1])[::-1] - censored)[:-1]
    crude, error = _risk(events[:-1], competing[:-1], at_risk)
    actuarial, _ = _risk(events[:-1], competing[:-1], at_risk + exposure[:-1])
    if crude - actuarial > max(NOTABLE_BIAS * error, ROUNDING):
        messages.warnings.append(
            f"A `step` of {shape.step:g} is coarse enough to overstate the risks. Those censored within a visit are "
            f"left out of it, while its events count. The crude risk by the last visit is {crude:.3g} (standard error "
            f"{error:.2g}), but {actuarial:.3g} with their time counted. Use a shorter `step`, and more `visits`."
        )
    return messages


def _risk(events: Array, competing: Array, at_risk: Array) -> tuple[float, float]:
    """Aalen and Johansen's cumulative incidence at the last visit, and its standard error."""
    at_risk = np.maximum(at_risk, 1)
    hazard, either = events / at_risk, (events + competing) / at_risk
    free = np.cumprod(np.append(1, 1 - either))[:-1]
    risk = np.cumsum(free * hazard)
    later = risk[-1] - risk
    terms = (
        free**2 * hazard * (1 - hazard)
        + later**2 * either / np.maximum(1 - either, ROUNDING)
        - 2 * later * free * hazard
    )
    return float(risk[-1]), float(np.sqrt(max((terms / at_risk).sum(), 0)))
