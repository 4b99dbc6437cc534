"""Tables that have visits already: long, or wide with numbered columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dag2est.base import limits
from dag2est.base.arrays import Array
from dag2est.tables.cohort.names import KIND_OF_EVENT
from dag2est.tables.columns.raw import RawColumn, raw_column
from dag2est.workflows.starter.aftermath import sources_of
from dag2est.workflows.starter.grid import MOST_VISITS
from dag2est.workflows.starter.guesses import OUTCOME_NAMES, TREATMENT_NAMES, is_called
from dag2est.workflows.starter.persons import PATTERN_SHARE, History, Persons
from dag2est.workflows.starter.profile import MOST_CODES, Column, column_of
from dag2est.workflows.starter.proposal import Entry, Layout, Sample, in_expression
from dag2est.workflows.starter.repeated import is_named_as_clock, periods, visit_clocks
from dag2est.workflows.starter.visit_roles import with_roles


def long(sample: Sample, persons: Persons) -> Layout | None:
    for clock in visit_clocks(sample, persons):
        numbered = None if clock.dates else _visit_numbers(sample, clock)
        if numbered is None:
            continue
        visit, step = numbered
        history = History(persons, np.round(visit.numbers / step))
        if not _looks_like_visits(sample, history, clock):
            continue
        visits = range(int(history.clock.min()), int(history.clock.max()) + 1)
        if len(visits) > MOST_VISITS and (coarser := periods(sample, persons)):
            return coarser
        others = replace(sample, columns=sample.besides(persons.id, *sources_of([visit])))
        varying = [column for column in others.columns if persons.varies(column)]
        layout = with_roles(others, history, visits[:MOST_VISITS], varying, is_long=True)
        # Only `codes` can read a status with several kinds of ending.
        if layout is None or (len(layout.outcome.values) > 2 and is_called(layout.outcome, "status|event")):
            return periods(sample, persons) or (layout and _as_long(layout, history, visit, step))
        return _as_long(layout, history, visit, step)
    return None


def _as_long(layout: Layout, history: History, visit: Column, step: float) -> Layout:
    question = "" if is_named_as_clock(visit) else f"Does '{visit.name}' number each person's visits?"
    if np.ptp(history.clock[history.is_first]):
        question = "People start at different visits, which the fit refuses. Can you count from each one's entry?"
    table = [Entry("id", history.persons.id), Entry("visit", visit, question)]
    if step != 1:
        table.append(Entry("step", step))
    if np.ptp(history.clock) >= MOST_VISITS:
        layout.visits_comment = "Only rows with an event can be joined into longer visits. Are these first ones enough?"
    return replace(layout, shape="the table is long, with a row for each person and visit", table=table + layout.table)


def _visit_numbers(sample: Sample, clock: Column) -> tuple[Column, float] | None:
    """A column whose values are consecutive multiples of a step, and that step."""
    values = clock.values.astype(float)
    if len(values) < 2:
        return None
    step, name = float(f"{np.diff(values).min():.6g}"), in_expression(clock)
    places = np.searchsorted(values, clock.numbers)
    if np.allclose(np.diff(values), step):
        if values[0] >= 0 and np.isclose(values[0] / step, round(values[0] / step)):
            return clock, step
        expression = f"round(({name} {'-' if values[0] > 0 else '+'} {abs(values[0]):.12g}) / {step:g})"
        return sample.derived("visit", places, expression, [clock], f"Does '{clock.name}' order the visits?"), 1
    if len(values) > MOST_CODES or not is_named_as_clock(clock):
        return None
    expression = " + ".join(f"({name} >= {value:.12g})" for value in values[1:])
    question = f"The values of '{clock.name}' are unevenly spaced. Is each of them one visit?"
    return sample.derived("visit", places, expression, [clock], question), 1


def _looks_like_visits(sample: Sample, history: History, clock: Column) -> bool:
    """The less that the names say, the more the contents must."""
    persons, is_named = history.persons, is_named_as_clock(clock)
    if persons.is_named and is_named:
        return True
    if is_called(clock, f"{KIND_OF_EVENT.pattern}|{TREATMENT_NAMES}") and not is_named:
        return False
    starts_alike = (history.clock[history.is_first] == history.clock.min()).mean() >= PATTERN_SHARE
    in_a_row = (history.clock - history.before(history.clock) == 1)[~history.is_first].mean() >= PATTERN_SHARE
    if not (starts_alike and in_a_row):
        return False
    return is_named or (len(clock.values) > 2 and (persons.is_named or bool(persons.shared(sample))))


def wide(sample: Sample) -> Layout | None:
    mark, visits, members = _families(sample.columns)
    single = sample.besides(*(column for group in members.values() for column in group))
    joined = [_joined(name, group) for name, group in members.items()]
    # One numbered family is more often x1, x2, x3 than a series.
    is_named = any(is_called(column, f"{TREATMENT_NAMES}|{OUTCOME_NAMES}") for column in joined)
    if not (is_named or len(joined) > 1) or members.keys() & {column.name for column in single}:
        return None
    size = len(sample.columns[0].absent)
    persons = Persons(column_of("row", RawColumn(np.tile(np.arange(size), len(visits)))))
    history = History(persons, np.repeat(visits, size))
    layout = with_roles(replace(sample, columns=[*single, *joined]), history, visits, joined, is_long=False)
    if layout is None:
        return None
    table = [] if mark == "_" else [Entry("pattern", f"{{name}}{mark}{{t}}")]
    return replace(layout, shape="the numbers in the columns' names are visits", table=table)


def _families(columns: Sequence[Column]) -> tuple[str, range, dict[str, list[Column]]]:
    """The commonest way of numbering columns: the mark before the number, the numbers, and the columns by stem."""
    groups: dict[tuple[str, str], dict[int, Column]] = {}
    for column in columns:
        if not column.dates and (match := re.fullmatch(r"(.*[^\d_.])([_.]?)(0|[1-9]\d{0,3})", column.name)):
            groups.setdefault((match[1], match[2]), {})[int(match[3])] = column
    shapes = {key: (key[1], _range(np.array(sorted(group)))) for key, group in groups.items()}
    counts = Counter(shape for shape in shapes.values() if shape[1])
    if not counts:
        return "", range(0), {}
    mark, visits = counts.most_common(1)[0][0]
    return mark, visits, {key[0]: [groups[key][t] for t in visits] for key in groups if shapes[key] == (mark, visits)}


def _range(numbers: Array) -> range:
    """Empty unless these sorted numbers could be visits."""
    in_a_row = 1 < len(numbers) <= limits.VISITS and numbers[0] <= 1 and (np.diff(numbers) == 1).all()
    return range(int(numbers[0]), int(numbers[-1]) + 1) if in_a_row else range(0)


def _joined(name: str, group: list[Column]) -> Column:
    """The visits one below the other."""
    raw = RawColumn(np.concatenate([column.numbers for column in group]))
    if any(column.is_text for column in group):
        cells = [pd.Series(c.numbers).map(dict(zip(c.values.tolist(), c.levels, strict=True))) for c in group]
        raw = raw_column(name, pd.concat([own.astype(object) for own in cells]), ())
    sentinel = next((column.sentinel for column in group if column.sentinel is not None), None)
    return replace(column_of(name, raw), sentinel=sentinel, labels=group[0].labels)
