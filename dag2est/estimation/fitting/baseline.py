"""Who was studied: the way from a table's rows to those analysed, and their baseline covariates by treatment."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dag2est.base.arrays import Array, or_one
from dag2est.base.documents.document import Table, finest, number
from dag2est.base.wording import counted
from dag2est.identification.swig import Swig
from dag2est.plan.nodes import Rows
from dag2est.plan.pool import narrowed
from dag2est.study.spec import Spec
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.columns.levels import plain
from dag2est.tables.passes.block import Block

MOST_ARMS, MOST_COLUMNS, MOST_LEVELS = 6, 60, 12
ONE_DECIMAL = 10.0  # as a precision


class Stage(NamedTuple):
    remaining: str
    left: list[str]  # those who drop out before the next


class Arm(NamedTuple):
    name: str
    rows: Rows


def stages_of(cohort: Cohort) -> list[Stage]:
    flow, spec = cohort.flow, cohort.spec
    people = flow["people"] + flow["people_filtered"]
    of_people = f", for {people:,} people" if spec.visits.table.order else ""
    stages = [Stage(f"{counted(flow['rows'], 'row')} in the table{of_people}", [])]
    if spec.where is not None:
        stages[-1].left.append(f"{flow['people_filtered']:,} not eligible, by {spec.where}")
        stages.append(Stage(f"{flow['people']:,} eligible", []))
    reasons = {"people_incomplete": "with a missing value", "people_weightless": "with a weight of 0"}
    left = {words: flow[key] for key, words in reasons.items() if flow[key] > 0}
    if spec.counts and not cohort.is_thinned:
        stages.append(Stage(f"{cohort.people + sum(left.values()):,} people, as '{spec.counts}' counts them", []))
    # Of very large counts, only the total of those analysed is known.
    stages[-1].left.extend(f"{'Some' if cohort.is_thinned else f'{count:,}'} {words}" for words, count in left.items())
    return [*stages, Stage(f"{cohort.people:,} analysed", [])]


def arms_of(cohort: Cohort) -> list[Arm]:
    """By the first treatment as it was observed; or everyone, if that has no few levels."""
    spec, schema = cohort.spec, cohort.schema
    node = spec.treatments[0]
    coding, recorded = schema.codings[schema.treatments[node]], Rows(schema.hiders[schema.treatments[node]])
    if not 0 < len(coding.levels) <= MOST_ARMS:
        return [Arm("All", Rows())]
    name = _name(spec, schema.treatments[node])
    pairs = zip(coding.levels, coding.names, strict=True)
    return [Arm(f"{name} = {label}", narrowed(recorded, ((node, plain(level)),))) for level, label in pairs]


def endings_of(cohort: Cohort, arms: list[Arm]) -> list[list[str]]:
    """For each arm: its name and size, and then how its follow-up ended."""
    spec, found, unknown = cohort.spec, [], cohort.people
    events = [[node for node in spec.ends if (node in spec.outcomes) == is_outcome] for is_outcome in (True, False)]
    for arm, counts in zip(arms, cohort.source.gather(partial(_endings, arms, events)), strict=True):
        size, recorded, had, competed = (round(float(count)) for count in counts)
        lines = [f"{arm.name}: {size:,}"]
        if spec.ends:
            lines.append(f"{had:,} with the event")
            lines += [f"{competed:,} with the competing event"] if spec.visits.competing else []
            lines += [f"{recorded:,} with neither at the end" if competed else f"{recorded:,} without it at the end"]
            lines.append(f"{size - recorded - had - competed:,} lost before then")
        else:
            lines.append(f"{recorded:,} with the outcome recorded")
        found.append(lines)
        unknown -= size
    return [*found, [f"Treatment not recorded: {unknown:,}"]] if unknown > 0 else found


def _endings(arms: list[Arm], events: list[list[str]], block: Block) -> list[Array]:
    schema = block.schema

    def happened(node: str) -> Array:
        return block.selects(Rows(schema.hiders[schema.events[node]])) & ~block.selects(Rows((node,)))

    nobody = np.zeros(block.size, bool)
    had, competed = (np.logical_or.reduce([nobody, *map(happened, own)]) for own in events)
    recorded = block.selects(Rows(schema.hiders[schema.outcome])) & ~had
    lines = np.array([~nobody, recorded, had, competed]) * or_one(block.frequencies())
    return [lines[:, block.selects(arm.rows)].sum(axis=1) for arm in arms]


def baseline_table(cohort: Cohort, arms: list[Arm]) -> Table | None:
    """Of the covariates that the fit read, and that no treatment can have changed."""
    every, codings = _baseline_columns(cohort), cohort.schema.codings
    columns, blanks = every[:MOST_COLUMNS], [""] * (len(arms) + (len(arms) > 1))
    if not columns:
        return None
    arms = [*arms, Arm("All", Rows())] if len(arms) > 1 else arms
    sizes, *sums = cohort.source.gather(partial(_sums, arms, columns))
    rows = [("People", *(f"{size:,.0f}" for size in sizes))]
    pairs = zip(map(codings.__getitem__, columns), sums, strict=True)
    measured = [own for coding, own in pairs if not (coding.levels or _is_flag(own[-1], coding.high - coding.low))]
    precision = min(finest(_spreads(own)[-1] for own in measured) or ONE_DECIMAL, ONE_DECIMAL)
    for column, own in zip(columns, sums, strict=True):
        coding, name = codings[column], _name(cohort.spec, column)
        levels = list(enumerate(coding.names, 1))[len(coding.levels) == 2 :]  # of two, the first is the rest
        if not levels and _is_flag(own[-1], coding.high - coding.low):
            own, levels = own / [1, coding.high - coding.low, 1], [(1, f"{coding.high:g}")]
        if not levels:
            rows.append((f"{name}, mean (SD)", *_means(own, coding.low, precision)))
        for place, label in levels[:MOST_LEVELS]:
            shares = 100 * own[:, place] / np.maximum(own[:, 0], 1)
            cells = (f"{count:,.0f} ({share:.1f})" for count, share in zip(own[:, place], shares, strict=True))
            rows.append((f"{name} = {label}, n (%)", *cells))
        if levels[MOST_LEVELS:]:
            rows.append((f"{name} has {counted(len(levels) - MOST_LEVELS, 'more level')}", *blanks))
        if (sizes - own[:, 0]).max() >= 1:
            rows.append((f"{name} not recorded, n", *(f"{count:,.0f}" for count in sizes - own[:, 0])))
    if every[MOST_COLUMNS:]:
        rows.append((f"and {counted(len(every) - MOST_COLUMNS, 'more covariate')}", *blanks))
    return Table(("Covariate", *(arm.name for arm in arms)), rows, frozenset(range(1, len(arms) + 1)))


def _is_flag(sums: Array, span: float) -> bool:
    """Whether a number has only its least and its greatest value."""
    return bool(span and np.isclose(sums[2], span * sums[1], rtol=1e-12, atol=0))


@np.errstate(all="ignore")
def _spreads(sums: Array) -> Array:
    return np.sqrt(np.abs(sums[:, 2] - sums[:, 1] ** 2 / sums[:, 0]) / (sums[:, 0] - 1))


def _means(sums: Array, origin: float, precision: float) -> Iterator[str]:
    for (count, total, _), spread in zip(sums, _spreads(sums), strict=True):
        yield f"{number(origin + total / count, precision)} ({number(spread, precision)})" if count > 1 else ""


def _baseline_columns(cohort: Cohort) -> list[str]:
    spec, swig = cohort.spec, Swig(cohort.spec)
    later = set(swig.names(swig.dag.descendants(swig.mask(spec.treatments))))
    first = spec.visits.visit_of.get(spec.treatments[0], spec.visits.first if spec.visits else 0)
    nodes = (node for node in spec.measured if node not in later and node not in spec.roles and node not in spec.ends)
    early = (node for node in nodes if spec.visits.visit_of.get(node, first) <= first)
    return [column for node in early for column in spec.columns_of(node) if column in cohort.schema.hiders]


def _name(spec: Spec, column: str) -> str:
    return f"{spec.visits.place_of[column][0]} at the start" if column in spec.visits.place_of else column


def _sums(arms: list[Arm], columns: list[str], block: Block) -> list[Array]:
    """The arms' sizes. Then for each column, arms × (those recorded, and each level's count or two powers)."""
    members = np.array([block.selects(arm.rows) for arm in arms]) * (np.ones(block.size) * or_one(block.frequencies()))
    found = [members.sum(axis=1)]
    for column in columns:
        coding, rows = block.schema.codings[column], Rows(block.schema.hiders[column])
        values = block.numbers(column, rows)
        lines = [values == level for level in coding.numbers] or [values - coding.low, (values - coding.low) ** 2]
        found.append(members[:, block.selects(rows)] @ np.transpose([np.ones(len(values)), *lines]))
    return found
