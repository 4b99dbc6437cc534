"""The layout of a table whose follow-up is a time and a status, with one row for each person or several."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dag2est.base.arrays import Array
from dag2est.workflows.starter import aftermath
from dag2est.workflows.starter.codes import Coding, coding_of
from dag2est.workflows.starter.endpoints import Endpoint
from dag2est.workflows.starter.grid import horizon, round_steps, step_and_visits
from dag2est.workflows.starter.guesses import roles
from dag2est.workflows.starter.persons import History
from dag2est.workflows.starter.profile import Column
from dag2est.workflows.starter.proposal import (
    Entry,
    Layout,
    Sample,
    in_expression,
    never_or_natural,
    regimes_from,
    renamed,
    series_nodes,
)


@dataclass(frozen=True)
class FollowUp:
    """What a shape has found, before the visits are cut and the roles given."""

    shape: str
    table: list[Entry]
    coding: Coding
    clock: Column  # in whose unit the step is
    times: Array  # for each row, the length of that person's follow-up
    history: History | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    spacing: float = 0  # of rows that come at regular times

    @property
    def first_rows(self) -> Array:
        return self.history.is_first if self.history else np.ones(len(self.times), bool)

    def for_each_person(self, rows: Array) -> Array:
        """Whether they have one of these rows, in the order of `first_rows`."""
        if self.history is None:
            return rows
        persons = self.history.persons
        return persons.any(rows)[persons.person[self.first_rows]]


def timed_layout(sample: Sample, found: FollowUp) -> Layout | None:
    status, history = found.coding.status, found.history
    read = aftermath.sources_of(entry.value for entry in found.table if isinstance(entry.value, Column))
    others = sample.besides(*read)
    doubted = [column for column in others if column.name in found.left_out and not sample.is_treatment(column)]
    others = [column for column in others if column not in doubted]
    if all(column.dates for column in others):
        return None
    cause, _ = roles([*others, status], sample.treatment, status.name)
    varying = [c for c in others if history and history.persons.varies(c)]
    step, visits = _grid(found, cause, terms=len(others) + 3 * len(varying))
    series = series_nodes(sample, (column.name for column in varying))
    question = f"Is {step:g} a sensible length for a visit, in the unit of '{found.clock.name}'?"
    layout = Layout(
        shape=found.shape,
        table=[*found.table, found.coding.entry(), Entry("step", step, question)],
        visits=range(visits),
        visits_comment="These end while enough people are left. If a model fails, use fewer visits or covariates.",
        columns=[*others, status],
        series=series | {status.name: sample.unused("Y")},
        treatment=cause,
        outcome=status,
        survival=True,
        censoring=sample.unused("C"),
        competing=sample.unused("D") if found.coding.codes.competing else None,
        renamed=renamed(series),
        left_out={column.name: found.left_out[column.name] for column in doubted},
    )
    _add_gaps(layout, found)
    if cause in varying:
        layout.entries += regimes_from(cause, found.first_rows)
    return layout


def _add_gaps(layout: Layout, found: FollowUp) -> None:
    for column in (*layout.columns, found.clock):
        varies = column.name in layout.series and column is not layout.outcome
        if varies and column.absent[~found.first_rows].any():
            layout.later_gaps.add(column.name)
        recorded = ~column.absent[found.first_rows] if varies else found.for_each_person(~column.absent)
        if not recorded.all():
            layout.first_gaps.add(column.name)


def _grid(found: FollowUp, treatment: Column, terms: int) -> tuple[float, int]:
    coding, times = found.coding, found.times[found.first_rows]
    is_event = found.for_each_person(coding.status.holds(*coding.codes.event))
    # A treatment that comes later makes no arms at baseline.
    arms = np.zeros(len(times)) if treatment.name in found.left_out else treatment.numbers[found.first_rows]
    end = horizon(times, is_event, arms, terms)
    sources = aftermath.sources_of([found.clock])
    is_days = any(column.dates or column.is_duration for column in sources)
    unit = "days" if is_days else " ".join(column.name.casefold() for column in sources)
    steps = round_steps(unit, found.spacing or float(found.clock.is_discrete))
    return step_and_visits(steps, end, times, found.for_each_person(coding.ended))


def one_row_each(sample: Sample, endpoint: Endpoint, endpoints: Sequence[Endpoint]) -> Layout | None:
    time = endpoint.time
    left_out = aftermath.after_baseline(sample.columns, endpoint, endpoints)
    table = [Entry("time", time), Entry("status", endpoint.status, other_events(endpoint, endpoints))]
    shape = "each row is a person, with the length of their follow-up and how it ended"
    layout = timed_layout(sample, FollowUp(shape, table, endpoint.coding, time, time.numbers, left_out=left_out))
    if layout and layout.treatment.name in left_out:
        return _with_later_treatment(sample, layout, endpoint, endpoints)
    return layout


def other_events(endpoint: Endpoint, endpoints: Sequence[Endpoint]) -> str:
    used = aftermath.sources_of([endpoint.status])
    if all(other.status in used for other in endpoints):
        return ""
    return "The table has other events too, which --outcome can name. Is this the one that you study?"


def _with_later_treatment(sample: Sample, layout: Layout, endpoint: Endpoint, endpoints: Sequence[Endpoint]) -> Layout:
    """Taken as given at baseline, it would be credited with the time that people survived while they waited."""
    cause = layout.treatment
    starts = [own.time for own in endpoints if own.status is cause]
    starts += [
        c for c in sample.columns if aftermath.is_later_time(c, endpoint.time) and aftermath.marks_presence(cause, c)
    ]
    if not starts or len(cause.values) != 2:
        doubt = f"'{cause.name}' seems to be known only later, which would bias the estimate. Is it known at time 0?"
        return replace(layout, treatment_comment=doubt)
    start = min(starts, key=lambda column: bool(column.dates))
    wait, sources = in_expression(start), [cause, start]
    if start.dates:
        sources.append(next(own for own in aftermath.sources_of([endpoint.time]) if own.dates))
        wait += f" - {in_expression(sources[-1])}"
    given = f"missing({in_expression(start)}) == 0" if aftermath.marks_presence(cause, start) else coding_of(cause).test
    node, step = sample.unused("treated"), next(entry.value for entry in layout.table if entry.key == "step")
    question = (
        f"'{cause.name}' happens during follow-up. To count it from baseline would credit it with the wait (immortal "
        f"time), so these say who has had it by the start of each visit. Keep them in line with `step`. Is "
        f"'{start.name}' when it begins?"
    )
    derived = []
    for t in layout.visits:
        expression = f"ifelse({given}, {wait} <= {t * step:.12g}, 0)"
        derived.append(sample.derived(f"{node}_{t}", cause.numbers, expression, sources, "" if t else question))
    return replace(layout, series=layout.series | {cause.name: node}, derived=derived, entries=never_or_natural(0))
