"""Accounts for every row of a reshaped table in words, and refuses what only the whole table can show."""

from dag2est.base.messages import Messages
from dag2est.base.wording import counted, listing
from dag2est.errors import DataError
from dag2est.tables.cohort.shapes import time_tables
from dag2est.tables.cohort.shapes.request import Request
from dag2est.tables.cohort.shapes.statuses import retained_key, status_note
from dag2est.tables.cohort.shapes.tally import Tally
from dag2est.tables.cohort.shapes.visit_numbers import AS_PERIODS

FEW_PEOPLE = 3  # fewer may all have had their ending at the first visit by chance
FINAL = "If each row shows how its person's follow-up ended, add `final: true` under `table`."


def account(request: Request, tally: Tally) -> Messages:
    messages = Messages(_filter_notes(request, tally))
    messages.warnings += [text for key, text in tally.examples.items() if key[0] == "warning"]
    if tally["rows_undecided"]:
        messages.warnings.append(
            f"Complete cases only: `where` left out {counted(tally['rows_undecided'], 'row')} in which it cannot be "
            "decided, for a missing value. This assumes that those are missing completely at random."
        )
    if not tally["people"]:
        return messages
    _check_retained(request, tally, messages)
    messages.warnings += _repeated_endings(request, tally)
    if request.shape.status:
        messages.extend(time_tables.check_endings(request, tally))
    if tally["people_far_past"] > tally["people"] / 2 and request.shape.step == 1:
        messages.warnings.append(
            f"The visits cover '{request.shape.visit}' only up to {request.visits.range[-1]}, and most people have "
            f"rows far beyond that. To join many rows into one visit, say {AS_PERIODS}."
        )
    # The bias grows with their share, and the standard error shrinks with the root of the people.
    if (stale := tally["people_with_last_values"]) ** 2 > 4 * tally["people"] and request.shape.last_values is None:
        messages.warnings.append(
            f"{stale:,} of the people are censored at the very start of a visit, and were given their last values "
            "there. That is enough to bias the risks, above all those of `ipw`. To censor them before that visit's "
            "values, add `last_values: false` under `table`."
        )
    messages.notes += _row_notes(request, tally)
    return messages


def _filter_notes(request: Request, tally: Tally) -> list[str]:
    if request.spec.where is None:
        return []
    if tally["rows"] and not tally["people"]:
        raise DataError(f"`where` keeps none of the {counted(tally['rows'], 'row')}. Check it against the table.")
    kept = f"`where` keeps {tally['rows'] - tally['rows_filtered']:,} of {counted(tally['rows'], 'row')}"
    if request.shape.order:
        kept += f", and {tally['people']:,} of {tally['people'] + tally['people_filtered']:,} people"
    return [f"{kept}. The estimates are for those people."]


def _row_notes(request: Request, tally: Tally) -> list[str]:
    visits, shape = request.visits, request.shape
    notes = {
        "rows_past_last_visit": f"Left out, as past the last visit ({visits.range[-1]}): {{rows}}.",
        "rows_after_ending": "Not read, as after an event or censoring: {rows}.",
        "rows_between_visits": "In force at the start of no visit, so their changing values were not read: {rows}.",
        "later_events": "Not counted, since follow-up ends at the first event or at censoring: {events}.",
        "events_at_time_0": "Counted in the first visit: {events} at time 0.",
        "people_with_last_values": "Censored at the very start of a visit, with their last values there: {people}.",
        "people_without_ending": "With no time or no status, and so with gaps from the first visit on: {people}.",
        "visits_skipped": "Read as gaps, with no event: {visits} with no row, before later rows of that person.",
    }
    found = []
    if shape.order and request.spec.where is None:
        found.append(f"The table has {counted(tally['rows'], 'row')} for {tally['people']:,} people.")
    if shape.status and (shape.codes or request.labels_of(shape.status)):
        found.append(status_note(request))
    if tally["parts_with_dates"]:
        found.append(f"Each person's time is in days, from their earliest '{shape.start}'.")
    for key, note in notes.items():
        if count := tally[key]:
            words = {noun + "s": counted(count, noun) for noun in ("row", "event", "visit")}
            found.append(note.format(people=f"{count:,} of the people", **words))
    return found


def _check_retained(request: Request, tally: Tally, messages: Messages) -> None:
    for name, level in request.visits.retained.items():
        if ("retained", name) not in tally.counts:
            raise DataError(f"`retained` describes the censoring '{name}', but the table has no column for it.")
        if not tally["retained", name]:
            raise DataError(f"the censoring '{name}' is never {level!r}, so it retains nobody. Correct `retained`.")
        others = [shown for key, shown in tally.examples.items() if key[:2] == ("censored_as", name)]
        if len(others) > 1:
            is_like = isinstance(level, str) and any(level.casefold() in shown.casefold() for shown in others)
            (messages.warnings if is_like else messages.notes).append(
                f"In '{name}', each of {listing(others)} was read as censored. Only {level!r} is retained."
            )


def _repeated_endings(request: Request, tally: Tally) -> list[str]:
    """A final status on every row would put each ending in its person's first row."""
    shape = request.shape
    if shape.final is not None:
        return []
    otherwise = "If the table is right as it is, add `final: false`."
    status = str(shape.status)
    if (always := tally["on_every_row", status]) >= FEW_PEOPLE + 3 * tally["on_some_rows", status]:
        raise DataError(
            f"{always:,} people have an event in '{status}' in all their rows, and {tally['on_some_rows', status]:,} "
            f"in only some. {FINAL} {otherwise}"
        )
    warnings = []
    for name in (*request.ends, *request.censoring):
        first, later = tally["in_first_row", name], tally["in_later_row", name]
        if not first or (later and (first < 10 * later or first < 10 * FEW_PEOPLE)):
            continue
        coding = "If that value means no event, name the event's under `event`."
        if name in request.censoring:
            coding = f"If 1 means that a person is still followed, say {retained_key(name, 1)}."
        problem = (
            f"'{name}' ends the follow-up of {first:,} people in their first row, although they have later rows, and "
            f"of {later or 'nobody'} in a later one. {FINAL} {coding} {otherwise}"
        )
        if first >= FEW_PEOPLE:
            raise DataError(problem)
        warnings.append(problem)
    return warnings
