"""Tables in which each of a person's rows has a whole follow-up of its own: kinds of event, or units such as eyes."""

import re
from dataclasses import replace

import numpy as np

from dag2est.study.table_shape import Level
from dag2est.tables.cohort.names import KIND_OF_EVENT
from dag2est.tables.columns.levels import label_of
from dag2est.workflows.starter import names
from dag2est.workflows.starter.aftermath import sources_of
from dag2est.workflows.starter.codes import levels_with_counts
from dag2est.workflows.starter.endpoints import Endpoint, chosen, endpoints_in
from dag2est.workflows.starter.guesses import TREATMENT_NAMES, is_called
from dag2est.workflows.starter.persons import Persons
from dag2est.workflows.starter.profile import MOST_CODES, Column
from dag2est.workflows.starter.proposal import Entry, Layout, Sample, has_level
from dag2est.workflows.starter.timed import one_row_each

MOST_KINDS = 2 * MOST_CODES


def kinds_of_event(sample: Sample, persons: Persons) -> Layout | None:
    endpoints = endpoints_in(sample)
    endpoint = chosen(sample, endpoints)
    kinds = [c for c in sample.besides(persons.id) if endpoint and _is_kind(sample, persons, endpoint, c)]
    if endpoint is None or not kinds:
        return None
    kind = min(kinds, key=lambda column: not is_called(column, KIND_OF_EVENT.pattern))
    level = _likely_kind(kind, endpoint)
    rows = np.flatnonzero(kind.holds(level))
    kept = replace(sample, columns=[column.taken(rows) for column in sample.besides(persons.id, *kinds)])
    endpoints = endpoints_in(kept)
    endpoint = chosen(kept, endpoints)
    layout = one_row_each(kept, endpoint, endpoints) if endpoint else None
    if layout is None:
        return None
    question = (
        f"'{kind.name}' holds {levels_with_counts(kind)}. The table cannot say which kind you study, so this is only "
        "a guess. For an event other than death, these rows may show a death as censoring. Which kind is your outcome?"
    )
    return replace(
        layout,
        shape="each person has a row for each kind of event, with a time and a status; `where` keeps one kind",
        table=[Entry("id", persons.id), *layout.table],
        entries=[Entry("where", has_level(kind, level), question), *layout.entries],
        left_out=layout.left_out | {column.name: "it is the kind of event" for column in kinds},
    )


def _is_kind(sample: Sample, persons: Persons, endpoint: Endpoint, column: Column) -> bool:
    read = sources_of(endpoint.columns)
    if column in read or column.dates or len(column.values) > MOST_KINDS or not persons.tells_rows_apart(column):
        return False
    if is_called(column, KIND_OF_EVENT.pattern):
        return True
    if sample.is_treatment(column) or is_called(column, TREATMENT_NAMES):
        return False
    # With any other name: everyone has each kind, the times are their own, and nothing else differs.
    is_crossed = (persons.sizes == len(column.values)).all() and len(endpoint.time.values) > 2 * len(column.values)
    others = (own for own in sample.besides(column, *read) if not own.objection and not persons.tells_rows_apart(own))
    return bool(is_crossed) and not any(map(persons.varies, others))


def _likely_kind(kind: Column, endpoint: Endpoint) -> Level:
    """Death, which nothing forestalls, and which therefore has the longest times. Of a count of events, the first."""
    if is_called(kind, names.COUNT):
        return kind.levels[0]

    def rank(level: Level) -> tuple[bool, float]:
        is_death = re.fullmatch(f"{names.DEATH}|os", label_of(level, kind.labels), re.IGNORECASE)
        return bool(is_death), float(np.nansum(endpoint.time.numbers[kind.holds(level)]))

    return max(kind.levels, key=rank)


def with_unexplained_rows(layout: Layout, persons: Persons) -> Layout:
    """With `id` named, the fit refuses the table until the study says what the rows are."""
    question = (
        f"'{persons.id.name}' has {len(persons.person):,} rows for {persons.count:,} people, and the table cannot say "
        "what they are. The fit refuses them until you do. For intervals or measurements, add `start` under `table`; "
        "for kinds of event, keep one with `where`. Or is each row a unit of its own, such as an eye, followed from 0?"
    )
    return replace(
        layout,
        shape="each row has a time and a status, but A PERSON HAS SEVERAL ROWS",
        table=[Entry("id", persons.id), *layout.table],
        columns=[column for column in layout.columns if column is not persons.id],
        entries=[Entry("cluster", persons.id, question, is_on=False), *layout.entries],
    )
