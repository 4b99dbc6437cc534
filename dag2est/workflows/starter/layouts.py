"""Recognizes follow-up in a table, by trying each shape in turn."""

from dag2est.tables.cohort.shapes.repeats import GROUP_ROWS
from dag2est.workflows.starter import names
from dag2est.workflows.starter.endpoints import chosen, endpoints_in
from dag2est.workflows.starter.guesses import OUTCOME_NAMES, is_called
from dag2est.workflows.starter.kinds import kinds_of_event, with_unexplained_rows
from dag2est.workflows.starter.persons import Persons, candidates, is_named_as_id
from dag2est.workflows.starter.profile import MOST_CODES
from dag2est.workflows.starter.proposal import Layout, Sample
from dag2est.workflows.starter.repeated import intervals, measurements, periods
from dag2est.workflows.starter.timed import one_row_each
from dag2est.workflows.starter.visits import long, wide


def layout_of(sample: Sample) -> Layout | None:
    """None for a table with no sign of follow-up, or where the columns that the user names have none."""
    if len(sample.columns) < 3 or not len(sample.columns[0].absent):
        return None
    groupings = candidates(sample)
    for persons in groupings:
        for shape in (intervals, measurements, kinds_of_event, long, periods):
            if layout := shape(sample, persons):
                return layout
    endpoints = endpoints_in(sample)
    endpoint, numbered = chosen(sample, endpoints), wide(sample)
    if endpoint is None or (numbered and numbered.survival and is_called(numbered.outcome, OUTCOME_NAMES)):
        return numbered
    layout = one_row_each(sample, endpoint, endpoints)
    repeated = next((persons for persons in groupings if _are_people(sample, persons)), None)
    return with_unexplained_rows(layout, repeated) if layout and repeated else layout


def _are_people(sample: Sample, persons: Persons) -> bool:
    """Rather than sites or matched sets, whose members have an id each."""
    if any(is_named_as_id(c) and c.is_unique and not is_called(c, names.ROW_ID) for c in sample.columns):
        return False
    if persons.is_named:
        return bool(persons.sizes.mean() <= GROUP_ROWS)
    shared = persons.shared(sample)
    return bool(2 <= persons.sizes.mean() <= MOST_CODES) and len(shared) >= (1 if persons.is_contiguous else 3)


def unread_follow_up(sample: Sample) -> str:
    """For a table of no known shape, a question about any sign that it has follow-up all the same."""
    for persons in candidates(sample):
        if persons.is_named and _are_people(sample, persons):
            return (
                f"'{persons.id.name}' has {len(persons.person):,} rows for {persons.count:,} values, but no visits "
                "were recognized, so each row counts as a person. Rows over time need `visits` and `table`, and "
                "others need `cluster`. What are these rows?"
            )
    for column in sample.columns:
        if names.is_plain_time(column) and column.is_number and len(column.values) > MOST_CODES:
            return (
                f"No status was found for '{column.name}', so this study has no follow-up. To give it one, run init "
                f"again with the status as --outcome. Is '{column.name}' the time to an event or to censoring?"
            )
    return ""
