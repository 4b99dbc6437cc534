"""Checks how follow-up ends in a wide table: the codings first, and then endings that are at odds with each other."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.study.amendments import Amendable, until_visit
from dag2est.study.spec import Spec
from dag2est.study.visits import Visits
from dag2est.tables.cohort.coding import event_coding
from dag2est.tables.cohort.shapes.statuses import contradicted, marks_no_event, require_zero, retained_key
from dag2est.tables.cohort.summaries import Overview, Summary
from dag2est.tables.columns.levels import levels_text
from dag2est.tables.columns.schema import Schema
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.source import Source

FEW_PEOPLE = 20  # with fewer endings, all may fall in the first visit by chance


def check_ending_codes(spec: Spec, visits: Visits, schema: Schema, variables: Mapping[str, Summary]) -> None:
    """`variables` has the summary of each series, over all its visits."""
    owners = {spec.columns_of(node)[0]: node for node in (*visits.ends, *visits.own_censoring)}
    for name, columns in visits.columns.items():
        node = next((owners[column] for column in columns if column in owners), None)
        if node is None or name not in variables or not variables[name].used:
            continue
        labels = schema.labels.get(spec.columns_of(node)[0], {})
        if node in visits.censoring:
            require_zero(name, tuple(variables[name].levels or ()), labels)
            continue
        event = spec.event if node in spec.outcomes else None
        event_coding(name, variables[name], event, labels, node in spec.outcomes)
        if event is None and not visits.table.status and (contradicted(labels) or marks_no_event(name)):
            sign = f"has the labels {listing(levels_text(tuple(labels), labels))}" if labels else "has such a name"
            remedy = "Say which value is the event: `event: 0` or `event: 1`."
            if node in visits.competing:
                remedy = "Make a column that is 1 for the event, with `derive`."
            raise DataError(f"the event '{name}' {sign}, as if 1 meant that it did not happen. {remedy}")


def check_endings(spec: Spec, visits: Visits, schema: Schema, source: Source) -> list[str]:
    """A status gives each person one ending, so a table that has one needs none of this."""
    if visits.table.status and len(visits.censoring_stems) < 2:
        return []
    marked = [node for node in visits.own_censoring if node in schema.retentions and schema.retentions[node].column]
    if visits.table.kind == "wide":
        _refuse_reversed(spec, visits, source, marked)
    pairs = [
        (first, second)
        for first in (*marked, *visits.competing)
        for second in spec.indicators[first].hides
        if second in visits.ends and visits.visit_of[second] == visits.visit_of[first]
    ]
    counts = source.gather(partial(_both, pairs)) if pairs else []
    ties = {pair: count for pair, count in zip(pairs, counts, strict=True) if count}
    return [_two_endings(spec, visits, ties)] if ties else []


def _two_endings(spec: Spec, visits: Visits, ties: Mapping[tuple[str, str], int]) -> str:
    """An error for an event with censoring, and a warning for one with a competing event."""
    pair = min(ties, key=lambda pair: pair[0] in visits.ends)
    names = first, second = [_name(spec, node) for node in pair]
    total = sum(count for own, count in ties.items() if [_name(spec, node) for node in own] == names)
    column, event = names if visits.table.order else (spec.columns_of(node)[0] for node in pair)
    level = spec.event if spec.event is not None and pair[1] in spec.outcomes else 1
    derive = f'`derive: {{{column}: "ifelse(missing({event}) | {event} != {level!r}, {column}, 0)"}}`'
    if pair[0] not in visits.ends:
        raise DataError(
            f"{total:,} of the people are censored by '{first}' and have the event '{second}' at one visit (first: "
            f"visit {visits.visit_of[pair[0]]}), which cannot both be true. If the event was seen, they are not "
            f"censored: correct the table, or say {derive}."
        )
    return (
        f"{total:,} of the people have both '{first}' and '{second}' at one visit. The competing event '{first}' comes "
        f"first, so it won, and those events of '{second}' do not count. If they should, say {derive}."
    )


def _name(spec: Spec, node: str) -> str:
    return spec.visits.place_of[spec.columns_of(node)[0]][0]


def _happens(block: Block, node: str) -> Array:
    retention = block.schema.retentions[node]
    has_level = block.has_level(str(retention.column), retention.level)
    return has_level if retention.ends else ~has_level & ~block.absent(str(retention.column))


def _both(pairs: list[tuple[str, str]], block: Block) -> list[int]:
    counts = []
    for first, second in pairs:
        at_risk = block.retained(block.schema.retentions[first].hiders)
        both = _happens(block, first) & _happens(block, second)
        counts.append(int(np.count_nonzero(both if at_risk is None else both & at_risk)))
    return counts


def _refuse_reversed(spec: Spec, visits: Visits, source: Source, marked: list[str]) -> None:
    """Censoring is the wrong way round if only those whom it would censor have later values."""
    if not marked:
        return
    hidden = [column for node in spec.indicators[marked[0]].hides for column in spec.columns_of(node)]
    censored, others = source.gather(partial(_with_later_values, marked[0], hidden))
    if censored and not others:
        name = _name(spec, marked[0])
        raise DataError(
            f"only those whom '{name}' censors at visit {visits.visit_of[marked[0]]} have any later values. If 1 means "
            f"that a person is still followed, say {retained_key(name, 1)}."
        )


def _with_later_values(node: str, hidden: list[str], block: Block) -> list[int]:
    recorded = ~np.logical_and.reduce([block.absent(column) for column in hidden if column in block.raw])
    censored = _happens(block, node)
    return [int(np.count_nonzero(recorded & censored)), int(np.count_nonzero(recorded & ~censored))]


def endings_at_first_visit(spec: Spec, visits: Visits, schema: Schema, overview: Overview) -> list[str]:
    """A wide table may repeat each person's final status in every visit's column."""
    if visits.table.kind != "wide" or len(visits.followed) < 2:
        return []
    ended: dict[str, list[int]] = {}
    for node in (node for node in (*visits.ends, *visits.own_censoring) if node in schema.retentions):
        if (column := schema.retentions[node].column) is not None:
            at_risk = overview.columns[column].used
            ended.setdefault(_name(spec, node), []).append(at_risk - overview.retained[node])
    return [
        f"'{name}' ends the follow-up of {first:,} people at the first visit, and of nobody later. It must be 1 only "
        "from the visit at which it happens. If it shows how follow-up ended, give that with its time, as in "
        "`table: {time: ..., status: ...}`."
        for name, (first, *later) in ended.items()
        if first >= FEW_PEOPLE and later and not any(later)
    ]


def check_reach(spec: Spec, visits: Visits, schema: Schema, overview: Overview) -> None:
    """Where the last people are censored, the risk is unknown. It is not 1, even if all the others have the event."""
    gates = [node for node in schema.retentions if node in visits.censoring or node in visits.ends]
    empty = next((node for node in gates if not overview.retained[node]), None)
    if empty is None or not overview.analysed:
        return
    visit, first = visits.visit_of[empty], visits.first
    before = min(
        (overview.retained[node] for node in gates if visits.visit_of[node] < visit), default=overview.analysed
    )
    uncensored = [
        overview.retained[node] for node in gates if visits.visit_of[node] == visit and node not in visits.ends
    ]
    last = visit - 1 if min(uncensored, default=before) < before else visit
    if last >= visits.visit_of.get(spec.outcome, visits.range[-1]):
        return
    reach = f"is followed to the end of visit {last + 1}"
    if clock := visits.table.clock:
        reach += f", which is {clock} {(last + 2 - first) * visits.table.step:g}"
    remedy = "Use fewer `visits`" + (", or a shorter `step`." if visits.table.status else ".")
    if last < first:
        raise DataError(f"nobody {reach}. Check `step` under `table`, and which value means censored.")
    if not spec.estimand.horizons:
        raise DataError(f"nobody {reach}. {remedy}")
    warning = f"Nobody {reach}. So there is no estimate after visit {last}, and the results end there. {remedy}"
    raise Amendable(f"nobody {reach}. {remedy}", until_visit(spec, last, warning))
