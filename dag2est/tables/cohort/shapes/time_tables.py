"""Follow-up times and statuses, cut into visits. Intervals and measurements end in the same way."""

from typing import Any

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.messages import Messages
from dag2est.base.wording import counted
from dag2est.errors import DataError
from dag2est.tables.cohort.shapes.repeats import check_one_row_each
from dag2est.tables.cohort.shapes.request import IN_UNITS, ROUNDING, Request, Table, undeclared_censoring, value_text
from dag2est.tables.cohort.shapes.statuses import CENSORED, COMPETING, CONVENTION, EVENT, statuses_in
from dag2est.tables.cohort.shapes.tally import Tally
from dag2est.tables.cohort.shapes.wide_tables import needed_columns

NOTABLE_BIAS = 1 / 3  # of a standard error, at which a 95% interval covers 93.7%
FAR = 5  # times the span of the visits
FILL_OR_DROP = "Fill those in, or drop them on purpose with `complete_cases: true`."


def widen(request: Request, table: Table, tally: Tally) -> dict[str, Any]:
    time, status = str(request.shape.time), str(request.shape.status)
    if request.holds_dates(table, time):
        raise DataError(
            f"'{time}' holds dates, but a time is the length of follow-up. Count it from the date of entry, as in "
            f"`derive: {{days: {time} - entry}}`, and name that under `table`."
        )
    statuses, times = statuses_in(request, table), request.times(table, time)
    request.refuse(table, times < 0, time, f"{IN_UNITS} None can be negative.")
    if not (request.complete_cases or request.has_selection):
        request.refuse(table, np.isnan(times), time, FILL_OR_DROP)
        request.refuse(table, np.isnan(statuses), status, FILL_OR_DROP)
    check_one_row_each(request, table, times, statuses, tally)
    endings, _ = on_the_grid(request, table, np.arange(len(times)), times, statuses, tally)
    return needed_columns(request, table, tally) | endings


def on_the_grid(
    request: Request, table: Table, rows: Array, times: Array, statuses: Array, tally: Tally
) -> tuple[dict[str, Array], Array]:
    """The events and censoring at each visit, and each person's last place. `rows` show each one's time in `table`."""
    visits, length, steps = request.visits, request.length, request.in_steps(times)
    known = ~np.isnan(steps) & ~np.isnan(statuses)
    place = np.where(statuses == CENSORED, np.floor(steps), np.maximum(np.ceil(steps), 1) - 1)
    place = np.where(known, np.minimum(place, length), -1).astype(int)
    censored = (statuses == CENSORED) & known
    for k in np.unique(place[censored & (place < length)]).tolist():
        if not request.censoring_at(k) and not request.has_selection:
            row, clock = rows[(censored & (place == k)).argmax()], str(request.shape.clock)
            who = f"the follow-up of {request.who(table, row)} ends at {clock} {value_text(table[clock], row)}"
            raise undeclared_censoring(who, visits.range[k])

    wide: dict[str, Array] = {}
    for nodes, code in ((visits.outcomes, EVENT), (visits.competing, COMPETING)):
        for name in request.names_of(nodes):
            wide |= request.spread(name, place, statuses == code, place + ~censored)
    if len(request.censoring) == 1:
        wide |= request.spread(request.censoring[0], place, censored, place + 1)

    within = np.where(censored & (place < length), steps - place, 0)
    sums = (censored, statuses == EVENT, statuses == COMPETING, within, steps > FAR * len(visits.range))
    tally.add("by_place", np.array([np.bincount(place[known], part[known], length + 1) for part in sums], float))
    tally.count("people_without_ending", ~known)
    tally.count("events_at_time_0", (times == 0) & (statuses > CENSORED))
    return wide, place


def check_endings(request: Request, tally: Tally) -> Messages:
    """`by_place` has a column for each visit, and one for all later times."""
    shape, (censored, events, competing, exposure, far) = request.shape, tally["by_place"]
    leaving, end = censored + events + competing, shape.step * request.length
    messages = Messages(
        warnings=_without_censored(request, censored.sum() + tally["rows_without_event"], competing.sum())
    )
    if events[-1] and not events[:-1].any():
        raise DataError(
            f"the visits cover '{shape.clock}' only up to {end:g}, and every event comes later. Set `step` under "
            f"`table` to the length of a visit in the unit of '{shape.clock}', or add `visits`."
        )
    if shape.codes and leaving.any() and not events.any():
        raise DataError(f"nobody's follow-up ends with the `event` that `codes` names. Check '{shape.status}'.")
    messages.notes.append(
        f"Each visit is {shape.step:g} of '{shape.clock}', so follow-up ends at {end:g}, with "
        f"{counted(int(events[:-1].sum()), 'event')} by then and {int(events[-1]):,} later."
    )
    if far.sum() > leaving.sum() / 2:
        # Whoever states a step has thought about it, and may well want only the start of a long follow-up.
        (messages.warnings if shape.step == 1 else messages.notes).append(
            f"The visits cover '{shape.clock}' only up to {shape.step * len(request.visits.range):g}, and most times "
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


def _without_censored(request: Request, censored: float, competing: float) -> list[str]:
    """R's 1 for censored and 2 for the event would pass for an event and a competing one."""
    shape = request.shape
    if censored or not competing or shape.codes:
        return []
    problem = (
        f"status '{shape.status}' is only ever 1 or 2. {CONVENTION} If 1 is censored and 2 is the event, remove "
        "`competing`, and add `codes: {censored: 1, event: 2}` under `table`. If everyone had one of two events, "
        "confirm it with `codes: {event: 1, competing: 2}`."
    )
    if request.censoring:
        raise DataError(f"the {problem}")
    return [f"The {problem}"]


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
