"""Times and statuses with several rows for each person: intervals, periods or measurements."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dag2est.base.arrays import Array
from dag2est.tables.cohort.names import START, VISIT
from dag2est.tables.cohort.shapes.accounts import FEW_PEOPLE
from dag2est.workflows.starter import aftermath, names
from dag2est.workflows.starter.codes import Coding, coding_of, first_of, may_be_status
from dag2est.workflows.starter.endpoints import chosen, endpoints_in
from dag2est.workflows.starter.guesses import OUTCOME_NAMES, is_called
from dag2est.workflows.starter.persons import GLANCE, PATTERN_SHARE, History, Persons
from dag2est.workflows.starter.profile import Column
from dag2est.workflows.starter.proposal import Entry, Layout, Sample, in_expression
from dag2est.workflows.starter.timed import FollowUp, other_events, timed_layout

FINAL = "Whoever has the event has it in all their rows. Does each row repeat how that person's follow-up ended?"
LATE_ENTRY = "Some people's rows begin after 0, and the fit refuses late entry. Can you count from each one's entry?"


def clocks(sample: Sample, persons: Persons) -> list[Column]:
    """The columns that could put a person's rows in order."""
    columns = [c for c in sample.besides(persons.id) if (c.is_number or c.dates) and not sample.is_treatment(c)]
    return [column for column in columns if persons.tells_rows_apart(column)]


def is_named_as_clock(column: Column) -> bool:
    is_time = names.is_named_as_time(column) and not names.subject_of(column)
    return is_time or is_called(column, f"{VISIT.pattern}|{START.pattern}|t?stop")


def visit_clocks(sample: Sample, persons: Persons) -> list[Column]:
    """Named ones first. Beside a time and a status of each row's own, another name is more likely a count of events."""
    columns = [column for column in clocks(sample, persons) if not sample.is_outcome(column)]
    named = [column for column in columns if is_named_as_clock(column) or column.dates]
    if any(persons.varies(own.time) and names.is_plain_status(own.status) for own in endpoints_in(sample)):
        return named
    return named + [column for column in columns if column not in named and len(column.values) > 2]


def intervals(sample: Sample, persons: Persons) -> Layout | None:
    """Each row starts where the one before it stopped."""
    span = _chain(persons, clocks(sample, persons))
    if span is None:
        return None
    start, stop = span
    history = History(persons, start.numbers)
    if np.nanmedian(start.numbers - history.before(stop.numbers)) == 1:
        question = "Each row starts 1 after the one before it stops. Do rows include both their first and last days?"
        if start.dates or (start.numbers[history.is_first] == 0).any():
            stop = _shifted(sample, "stop", stop, 1, question)
        else:
            start = _shifted(sample, "start", start, -1, question)
    is_late = not start.dates and (start.numbers[history.is_first] > 0).any()
    table = [Entry("start", start, LATE_ENTRY if is_late else ""), Entry("stop", stop)]
    origin = persons.least(start.numbers)[persons.person] if start.dates else 0
    shape = "each row is an interval of one person's follow-up"
    return _with_row_status(sample, History(persons, stop.numbers - origin), shape, table)


def _chain(persons: Persons, columns: Sequence[Column]) -> tuple[Column, Column] | None:
    for start in sorted(columns, key=lambda column: not is_called(column, START.pattern)):
        history = History(persons, start.numbers)
        for stop in (column for column in columns if column is not start and bool(column.dates) == bool(start.dates)):
            if (stop.numbers >= start.numbers).mean() < PATTERN_SHARE:
                continue
            is_named = is_called(start, f"{START.pattern}|{names.ENTRY}") and is_called(stop, f"{names.EXIT}|.*to")
            if is_named or _starts_at_last_stop(history, stop):
                return start, stop
    return None


def _starts_at_last_stop(history: History, stop: Column) -> bool:
    if not np.isin(history.clock[:GLANCE], stop.numbers[: 100 * GLANCE]).any():  # spares a sort of the whole table
        return False
    return bool((history.clock == history.before(stop.numbers))[~history.is_first].mean() >= PATTERN_SHARE)


def _shifted(sample: Sample, name: str, column: Column, by: float, comment: str) -> Column:
    expression = f"{in_expression(column)} {'+' if by > 0 else '-'} {abs(by):.12g}"
    return sample.derived(name, column.numbers + by, expression, [column], comment)


def periods(sample: Sample, persons: Persons) -> Layout | None:
    """Rows with one time each, such as days, and an event that ends them."""
    for clock in visit_clocks(sample, persons):
        history = History(persons, clock.numbers)
        gaps = (clock.numbers - history.before(clock.numbers))[~history.is_first]
        spacing = float(np.median(gaps))
        is_regular = np.isclose(gaps, spacing).mean() >= PATTERN_SHARE
        first = np.unique(clock.numbers[history.is_first])
        if is_regular and (clock.dates or first.tolist() == [0]):
            question = f"Is '{clock.name}' when each row begins?"
            stop = _shifted(sample, "stop", clock, spacing, question)
            table = [Entry("start", clock), Entry("stop", stop)] if clock.dates else [Entry("stop", stop)]
            origin = persons.least(clock.numbers)[persons.person]
            history = History(persons, stop.numbers - origin)
        elif not clock.dates and first[0] > 0 and (is_named_as_clock(clock) or first.tolist() == [spacing]):
            question = f"Does each row cover the time since the one before it, from 0 and up to its '{clock.name}'?"
            table = [Entry("stop", clock, question)]
        else:
            continue
        shape = "each row is a period of one person's follow-up, and a visit joins one or more of them"
        if layout := _with_row_status(sample, history, shape, table, spacing if is_regular else 0, is_regular):
            return layout
    return None


def _with_row_status(
    sample: Sample, history: History, shape: str, table: list[Entry], spacing: float = 0, may_recur: bool = True
) -> Layout | None:
    """`history` is in the time at which each row stops."""
    persons, stop = history.persons, table[-1].value
    others = sample.besides(persons.id, *aftermath.sources_of(entry.value for entry in table))
    coding = _row_status(sample, history, others)
    if coding is None:
        return None
    ended, status = coding.ended, coding.status
    is_final = not persons.varies(status) and (persons.any(ended) & (persons.sizes > 1)).sum() >= FEW_PEOPLE
    if not may_recur and not history.only_last(ended):
        return None
    table = [Entry("id", persons.id), *table, Entry("status", status)]
    if is_final:
        table.append(Entry("final", True, FINAL))
        ended = ended & history.is_last
    times = np.minimum(history.first_time(ended), persons.greatest(history.clock))[persons.person]
    left_out = {c.name: reason for c in others if not c.objection and (reason := aftermath.restates_status(c, coding))}
    left_out |= aftermath.bookkeeping(others, history, ended)
    left_out |= aftermath.bookkeeping(others, history, status.holds(*coding.codes.event))
    return timed_layout(sample, FollowUp(shape, table, coding, stop, times, history, left_out, spacing))


def _row_status(sample: Sample, history: History, columns: Sequence[Column]) -> Coding | None:
    # The rows that are not a person's last show which code means no event.
    order = 1.0 * ~history.is_last
    codings = [coding_of(c, order) for c in columns if may_be_status(c) and not sample.is_treatment(c)]
    if sample.outcome is not None:
        likely = [own for own in codings if sample.is_outcome(own.status)]
    else:
        likely = sorted((own for own in codings if _is_ending(own, history)), key=_doubts_as_status)
    if not likely:
        return None
    event = likely[0]
    rivals = [own for own in codings if own is not event and is_called(own.status, names.COMPETING)]
    rivals = [own for own in rivals if history.only_last(own.ended) and (own.ended & ~event.ended).any()]
    if rivals and not event.codes.competing:
        return coding_of(first_of(sample, event, rivals[0]))
    return event


def _is_ending(coding: Coding, history: History) -> bool:
    if names.is_plain_status(coding.status):
        return True
    if is_called(coding.status, names.EVENT):
        return history.persons.varies(coding.status)
    return history.only_last(coding.ended) and (coding.ended & ~history.is_first).sum() >= FEW_PEOPLE


def _doubts_as_status(coding: Coding) -> tuple[bool, ...]:
    status = coding.status
    is_named = names.is_plain_status(status) or is_called(status, OUTCOME_NAMES)
    return is_called(status, names.CENSORING), not is_named, is_called(status, names.COMPETING)


def measurements(sample: Sample, persons: Persons) -> Layout | None:
    """A time and a status that are the person's own, while another time varies."""
    shared = replace(sample, columns=[c for c in sample.besides(persons.id) if not persons.varies(c)])
    endpoints = endpoints_in(shared)
    endpoint = chosen(sample, endpoints)
    if endpoint is None:
        return None
    time = endpoint.time
    start = _measured_at(sample, persons, time)
    if start is None:
        return None
    history = History(persons, start.numbers)
    question = f"Is '{start.name}' the time of each measurement, in the same unit as '{time.name}'?"
    if np.nanmax(start.numbers) < np.nanmedian(time.numbers) / 5:
        question = f"'{start.name}' is far smaller than '{time.name}', as a count of visits would be. {question}"
    if (start.numbers[history.is_first] > 0).any():
        question = f"{LATE_ENTRY} {question}"
    table = [Entry("id", persons.id), Entry("start", start, question), Entry("time", time)]
    table.append(Entry("status", endpoint.status, other_events(endpoint, endpoints)))
    left_out = aftermath.after_baseline(shared.columns, endpoint, endpoints)
    left_out |= aftermath.bookkeeping(sample.columns, history, endpoint.coding.ended & history.is_last)
    shape = "each row is a measurement, in force until the next; the time and the status are the person's"
    return timed_layout(sample, FollowUp(shape, table, endpoint.coding, time, time.numbers, history, left_out))


def _measured_at(sample: Sample, persons: Persons, time: Column) -> Column | None:
    found = []
    for clock in clocks(sample, persons):
        if clock.dates and (entry := _entry_date(sample, persons, clock)):
            expression = f"{in_expression(clock)} - {in_expression(entry)}"
            found.append(sample.derived("day", clock.numbers - entry.numbers, expression, (clock, entry), ""))
        elif not clock.dates and len(clock.values) > 2 and (is_named_as_clock(clock) or _starts_at(persons, clock, 0)):
            found.append(clock)
    found = [clock for clock in found if (clock.numbers > time.numbers).mean() <= 1 - PATTERN_SHARE]
    # A time reaches further than a count of the visits.
    return max(found, key=lambda clock: (_starts_at(persons, clock, 0), clock.values[-1]), default=None)


def _entry_date(sample: Sample, persons: Persons, clock: Column) -> Column | None:
    dates = (c for c in sample.columns if c.dates and not persons.varies(c))
    return next(
        (c for c in dates if is_called(c, names.ENTRY) or _starts_at(persons, clock, persons.least(c.numbers))), None
    )


def _starts_at(persons: Persons, clock: Column, origin: Array | float) -> bool:
    return bool((persons.least(clock.numbers) == origin).mean() >= PATTERN_SHARE)
