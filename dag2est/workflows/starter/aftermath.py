"""The columns that encode follow-up, or are known only after baseline. Adjusting for one would bias the estimate."""

import re
from collections.abc import Iterable, Sequence
from string import digits

import numpy as np

from dag2est.base.arrays import Array
from dag2est.tables.cohort.shapes.repeats import FEW_PEOPLE
from dag2est.workflows.starter import names
from dag2est.workflows.starter.codes import Coding, may_be_status
from dag2est.workflows.starter.endpoints import NEARLY_ALL, Endpoint
from dag2est.workflows.starter.guesses import is_called
from dag2est.workflows.starter.persons import History
from dag2est.workflows.starter.profile import MOST_CODES, Column

SURVIVORS = "it is recorded only for those who were followed long enough"
GLANCE = 50  # rows in which each pair of columns is compared


def sources_of(columns: Iterable[Column]) -> list[Column]:
    """These columns and all that they are derived from, each after its own sources."""
    found: list[Column] = []
    for column in columns:
        found += [*sources_of(column.derivation.sources if column.derivation else ()), column]
    return list(dict.fromkeys(found))


def after_baseline(columns: Sequence[Column], endpoint: Endpoint, others: Sequence[Endpoint]) -> dict[str, str]:
    """For a table with one time and status for each person."""
    paired = {column for other in others for column in other.columns}
    later = [column for column in columns if is_later_time(column, endpoint.time)]
    found = {}
    for column in (column for column in columns if not column.objection or column.is_unique):
        if column in paired:
            reason = "it is the time or the status of another event"
        elif column in later:
            reason = "it looks like the time of something during follow-up"
        else:
            reason = restates_status(column, endpoint.coding) or _follows_time(column, endpoint.time, columns)
        if reason := reason or _follows_later(column, later):
            found[column.name] = reason
    return _numbered_alike(columns, found) | found


def _numbered_alike(columns: Sequence[Column], reasons: dict[str, str]) -> dict[str, str]:
    """Early visits have too few gaps to show that only survivors have them."""
    stems = {name.rstrip(digits) for name, reason in reasons.items() if reason == SURVIVORS}
    later = (c.name for c in columns if c.name.rstrip(digits) in stems and re.search(r"[1-9]\d*$", c.name))
    return dict.fromkeys(later, "its number looks like a visit after baseline")


def is_later_time(column: Column, time: Column) -> bool:
    """The time of something that happens to some: blank for the rest, or else the end of their follow-up."""
    if column.dates:
        entries = [own for own in sources_of([time]) if own.dates]
        return _has_many_gaps(column) and bool(entries) and _mostly(column, column.numbers >= entries[0].numbers)
    if not column.is_number or len(column.values) <= 3 or not is_called(column, r".*time.*|.*[\W_]to[\W_].*"):
        return False
    is_partial = _has_many_gaps(column) or (column.numbers == time.numbers).mean() > 0.1
    return is_partial and _mostly(column, column.numbers <= time.numbers)


def _has_many_gaps(column: Column) -> bool:
    return max(FEW_PEOPLE, len(column.absent) / 10) <= column.gaps < len(column.absent)


def _mostly(column: Column, rows: Array) -> bool:
    return bool(rows[~column.absent].mean() >= NEARLY_ALL)


def marks_presence(column: Column, other: Column) -> bool:
    """Whether its two values say where the other is recorded."""
    is_high = column.numbers == column.values[-1] if len(column.values) == 2 else None
    return is_high is not None and max((is_high == other.absent).mean(), (is_high != other.absent).mean()) == 1


def _follows_later(column: Column, later: Sequence[Column]) -> str:
    for time in filter(_has_many_gaps, later):
        if marks_presence(column, time):
            return f"it says who has a '{time.name}', which is known only after baseline"
        if column.absent[time.absent].all():
            return f"it is recorded only with '{time.name}', so after baseline"
    return ""


def restates_status(column: Column, coding: Coding) -> str:
    status, ended = coding.status, coding.ended
    if may_be_status(column) and (
        names.is_plain_status(column) or is_called(column, r"d\d|cens.*|ltfu|lost|drop.*out")
    ):
        return "its name says that it records how follow-up ended"
    if _has_many_gaps(column) and ended.any() and _mostly(column, ended) and column.absent[~ended].mean() >= NEARLY_ALL:
        return "it is recorded only with an event"
    if column.gaps or len(column.absent) < 2 * FEW_PEOPLE or len(column.values) < 2:
        return ""
    is_fixed = all(np.ptp(column.numbers[status.holds(level)]) == 0 for level in status.levels)
    return "it restates the status" if is_fixed else ""


def _follows_time(column: Column, time: Column, columns: Sequence[Column]) -> str:
    if _is_kept_for_survivors(column, time):
        return SURVIVORS
    numbered = re.fullmatch(r"(.*\D)[1-9]\d*", column.name)
    if numbered and any(other.name == f"{numbered[1]}0" for other in columns):
        return "its number looks like a visit after the first"
    if not column.is_number or len(column.values) <= MOST_CODES:
        return ""
    if rises_with(column, time.numbers):
        return "it restates the follow-up time"
    start = (column.numbers - time.numbers)[:GLANCE]
    for other in columns:
        if other is not column and other.is_number and (np.abs(other.numbers[:GLANCE] - start) < 1e-6).mean() > 0.9:
            return f"it is '{other.name}' plus the follow-up time"
    return ""


def _is_kept_for_survivors(column: Column, time: Column) -> bool:
    if not FEW_PEOPLE <= column.gaps < len(column.absent):
        return False
    times = np.nan_to_num(time.numbers)
    return bool((times[column.absent] <= times[~column.absent].min()).mean() >= NEARLY_ALL)


def rises_with(column: Column, clock: Array) -> bool:
    """Whether it is the same clock in another unit or on another scale."""
    rows = np.argsort(clock)[: int(np.isfinite(clock).sum())]
    return bool(np.array_equal(np.sign(np.diff(column.numbers[rows])), np.sign(np.diff(clock[rows]))))


def bookkeeping(columns: Sequence[Column], history: History, ended: Array) -> dict[str, str]:
    """For a table with several rows for each person. `ended` marks the rows with an event."""
    persons, found = history.persons, {}
    later, clock = ~history.is_first, history.clock
    events = np.bincount(persons.person, ended)[persons.person]
    totals = (events, persons.sizes[persons.person], persons.greatest(clock)[persons.person])
    steps = (np.ones(len(clock)), ended, history.before(ended), clock - history.before(clock))
    for column in (column for column in columns if column.is_number and not column.objection):
        rise = (column.numbers - history.before(column.numbers))[later]
        is_alike_at_first = len(np.unique(column.numbers[history.is_first & ~ended])) == 1
        # With two values it may be a treatment that begins in each second row.
        may_count = is_alike_at_first and (len(column.values) > 2 or is_called(column, names.COUNT))
        if may_count and rise.any() and any(np.array_equal(rise, step[later]) for step in steps):
            found[column.name] = "it counts a person's rows, events or time"
        elif rises_with(column, clock):
            found[column.name] = "it restates the time"
        elif any(np.array_equal(column.numbers, total) for total in totals):
            found[column.name] = "it sums up a person's whole follow-up"
        elif column.levels == [0, 1] and history.only_last(column.holds(1)) and names.is_named_as_status(column):
            found[column.name] = "it marks the end of follow-up"
    return found
