"""Finds each pair of a follow-up time and a status, in numbers or in dates, and joins two that compete."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dag2est.base.wording import counted
from dag2est.tables.cohort.names import START
from dag2est.workflows.starter import names
from dag2est.workflows.starter.codes import Coding, coding_of, first_of, may_be_status
from dag2est.workflows.starter.guesses import is_called
from dag2est.workflows.starter.persons import PATTERN_SHARE
from dag2est.workflows.starter.profile import Column
from dag2est.workflows.starter.proposal import Sample, in_expression

NEARLY_ALL = 0.98


@dataclass(frozen=True)
class Endpoint:
    time: Column
    status: Column
    event_date: Column | None = None

    @cached_property
    def coding(self) -> Coding:
        return coding_of(self.status, self.time.numbers)

    @property
    def columns(self) -> list[Column]:
        return [column for column in (self.time, self.status, self.event_date) if column]

    @property
    def is_death(self) -> bool:
        return any(is_called(column, rf"{names.DEATH}|os([\W_].*)?") for column in self.columns)

    @property
    def times_the_censored(self) -> bool:
        """A time that only events have cannot stand alone."""
        return bool(self.time.absent[~self.coding.ended].mean() < 0.5)

    def outlasts(self, other: "Endpoint") -> bool:
        return bool((other.time.numbers > self.time.numbers).mean() <= 1 - NEARLY_ALL)


def endpoints_in(sample: Sample) -> list[Endpoint]:
    """Dates are used only where no column holds the time already."""
    found = _by_names(sample)
    if found and (sample.outcome is None or any(_is_asked_for(sample, own) for own in found)):
        return found
    return _from_entry_and_exit(sample)


def _is_asked_for(sample: Sample, endpoint: Endpoint) -> bool:
    return any(map(sample.is_outcome, endpoint.columns))


def _by_names(sample: Sample) -> list[Endpoint]:
    times = [c for c in sample.columns if c.is_number and len(c.values) > 3 and not sample.is_treatment(c)]
    times = [c for c in times if names.is_named_as_time(c) and (c.numbers < 0).mean() <= 1 - NEARLY_ALL]
    statuses = list(filter(may_be_status, sample.columns))
    scored = [(_score(sample, time, status), time, status) for time in times for status in statuses]
    found: list[Endpoint] = []
    for score, time, status in sorted(scored, key=lambda own: (-own[0], not is_called(own[1], ".*time.*"))):
        if not score or time is status or any({time, status} & set(own.columns) for own in found):
            continue
        endpoint = Endpoint(time, status)
        # Years of smoking are 0 in those who never smoked, but follow-up is not.
        if (time.numbers[~endpoint.coding.ended] == 0).mean() < 0.5:
            found.append(endpoint)
    return sorted(found, key=lambda own: sample.columns.index(own.time))


def _score(sample: Sample, time: Column, status: Column) -> float:
    score = names.affinity(time, status)
    if sample.is_treatment(status):
        return score if score == 4 else 0
    if sample.is_outcome(status) and names.is_plain_time(time):
        return score + 0.5
    return score


def _from_entry_and_exit(sample: Sample) -> list[Endpoint]:
    span = _span(sample)
    if span is None:
        return []
    entry, end = span
    statuses = [column for column in sample.columns if _may_end_follow_up(sample, column)]
    dates = [c for c in sample.besides(entry, end) if c.dates and c.gaps and entry.dates]
    dates = [c for c in dates if sample.is_outcome(c) or is_called(c, names.EVENT)]
    found = [_until_date(sample, entry, end, date, statuses) for date in dates]
    undated = [status for status in statuses if all(status is not own.status for own in found)]
    undated.sort(key=lambda c: (not sample.is_outcome(c), not names.is_plain_status(c)))
    # Beside dated events, a column such as heart_failure is more likely a part of the history.
    if undated and (not found or sample.is_outcome(undated[0]) or names.is_plain_status(undated[0])):
        expression = f"{in_expression(end)} - {in_expression(entry)}"
        question = f"Does follow-up run from '{entry.name}' to '{end.name}'?"
        name = "days" if entry.dates else "follow_up"
        time = sample.derived(name, end.numbers - entry.numbers, expression, span, question)
        found.append(Endpoint(time, undated[0]))
    return found


def _may_end_follow_up(sample: Sample, column: Column) -> bool:
    is_named = sample.is_outcome(column) or names.is_plain_status(column) or is_called(column, names.EVENT)
    return is_named and may_be_status(column) and not sample.is_treatment(column)


def _span(sample: Sample) -> tuple[Column, Column] | None:
    """The columns at which follow-up begins and ends."""
    dates = [c for c in sample.columns if c.dates and not is_called(c, names.BIRTH)]
    dates = [c for c in dates if len(c.values) and (c.absent.mean() <= 1 - PATTERN_SHARE or is_called(c, names.EXIT))]
    if len(dates) > 1:
        entry = min(dates, key=lambda c: (not is_called(c, names.ENTRY), np.nanmean(c.numbers)))
        dates.remove(entry)
        end = max(dates, key=lambda c: (is_called(c, names.EXIT), np.nanmean(c.numbers)))
        is_named = is_called(entry, names.ENTRY) or is_called(end, names.EXIT)
        return (entry, end) if is_named or (end.numbers < entry.numbers).mean() <= 1 - NEARLY_ALL else None
    numbers = [c for c in sample.columns if c.is_number]
    entries = [c for c in numbers if is_called(c, rf"{START.pattern}|age[\W_]?(at_)?entry|entry[\W_]?age")]
    spans = ((entry, end) for entry in entries for end in numbers if is_called(end, names.EXIT))
    return next(((entry, end) for entry, end in spans if (end.numbers > entry.numbers).mean() >= PATTERN_SHARE), None)


def _until_date(sample: Sample, entry: Column, end: Column, date: Column, statuses: Sequence[Column]) -> Endpoint:
    """An event that has a date only where it happened."""
    stem, when = re.sub(r"\W", "_", date.name), in_expression(date)
    days = np.where(date.absent, end.numbers, date.numbers) - entry.numbers
    expression = f"ifelse(missing({when}), {in_expression(end)}, {when}) - {in_expression(entry)}"
    question = f"Does follow-up run from '{entry.name}' to '{date.name}', or to '{end.name}' where that is blank?"
    time = sample.derived(f"days_to_{stem}", days, expression, (entry, end, date), question)
    status = next((own for own in statuses if np.array_equal(coding_of(own).ended, ~date.absent)), None)
    status = status or sample.derived(f"has_{stem}", ~date.absent, f"1 - missing({when})", (date,), "")
    return Endpoint(time, status, date)


def chosen(sample: Sample, endpoints: Sequence[Endpoint]) -> Endpoint | None:
    """The outcome's. An event that death can forestall gets death as its competing event."""
    endpoints = [own for own in endpoints if not sample.is_treatment(own.status)]
    complete = [own for own in endpoints if own.times_the_censored]
    death = _death(complete, endpoints)
    if sample.outcome is not None:
        event = next((own for own in endpoints if _is_asked_for(sample, own)), None)
    else:
        event = next((own for own in endpoints if own is not death and (death or own in complete)), death)
    if event and death and event is not death and _can_compete(event, death):
        return _competing(sample, event, death)
    return event if event in complete else None


def _death(complete: Sequence[Endpoint], endpoints: Sequence[Endpoint]) -> Endpoint | None:
    """By its name, or else as the one that no other outlasts."""
    lasting = (own for own in complete if all(map(own.outlasts, endpoints)) and not is_called(own.status, names.EVENT))
    return next((own for own in complete if own.is_death), next(lasting, None))


def _can_compete(event: Endpoint, death: Endpoint) -> bool:
    """Not if the event includes death already, as in progression-free survival."""
    is_binary = not event.coding.codes.competing and not death.coding.codes.competing
    return is_binary and death.outlasts(event) and bool((death.coding.ended & ~event.coding.ended).any())


def _competing(sample: Sample, event: Endpoint, death: Endpoint) -> Endpoint:
    happened, first, second = event.coding.ended, event.time, death.time
    comment = "The time to whichever comes first."
    if unseen := int((~happened & (first.numbers < second.numbers)).sum()):
        comment += (
            f" In {counted(unseen, 'row')} with no event, '{first.name}' ends before '{second.name}'. Were those "
            "people free of the event until the later time?"
        )
    expression = f"ifelse({event.coding.test}, {in_expression(first)}, {in_expression(second)})"
    numbers = np.where(happened, first.numbers, second.numbers)
    time = sample.derived("time_to_first", numbers, expression, (event.status, first, second), comment)
    return Endpoint(time, first_of(sample, event.coding, death.coding))
