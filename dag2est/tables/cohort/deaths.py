"""Signs that an event ends follow-up, in a study without `survival`. Treated as dropout, it gives a hazard."""

import re
from collections.abc import Iterable
from functools import lru_cache, partial

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.wording import counted
from dag2est.plan.nodes import Rows
from dag2est.study.spec import Level, Spec
from dag2est.tables.cohort.summaries import Overview
from dag2est.tables.columns.schema import Schema
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.source import Source

SIGNIFICANCE_LEVEL = 1e-3
FEW_EVENTS = 15  # with fewer, an outcome that comes and goes may happen never to return
USE_SURVIVAL = (
    "If the outcome ends follow-up, as death does, write it as Y(t) in a study with `visits` and `survival: true`."
)


def may_end_follow_up(spec: Spec, schema: Schema, overview: Overview) -> bool:
    levels = overview.columns[schema.outcome].levels
    return not spec.ends and levels is not None and len(levels) <= 2


def is_significant(hits: int, rows: int, other_hits: int, other_rows: int) -> bool:
    """Whether all the rows are hits, and too many for the share of hits among the other rows to explain."""
    return hits == rows and ((other_hits + 1) / (other_rows + 2)) ** rows < SIGNIFICANCE_LEVEL


def events_in_gap(spec: Spec, source: Source, column: str) -> list[int]:
    """The counts for `is_significant`, of events among the rows that lack `column`."""
    return source.gather(partial(_events_in_gap, spec.event, column))


def signs_of_death(spec: Spec, schema: Schema, overview: Overview, source: Source) -> list[str]:
    if not may_end_follow_up(spec, schema, overview):
        return []
    losing = [name for name in schema.retentions if overview.retained[name] < overview.analysed]
    if not losing and len(schema.events) == 1:
        return []
    earlier = _predecessors(schema.hiders)
    pairs: dict[str, list[tuple[str, str]]] = {name: [] for name in losing}
    for column, before in earlier.items():
        for name in pairs.keys() & schema.hiders[column]:
            pairs[name].append((before, column))
    counts, (events, returns) = source.gather(partial(_signs, spec.event, pairs))
    # Censoring may lose only a few at each visit, so a series is judged as one.
    general = spec.visits.general
    totals: dict[tuple[str, str], Array] = {}
    for name, found in zip(pairs, counts, strict=True):
        for stem, count in zip(["", *(_stem(column) for _, column in pairs[name])], found, strict=True):
            totals[general(name), stem] = np.add(totals.get((general(name), stem), 0), count)
    outcome, hazard = general(spec.outcome), "As it stands, the estimate may be the risk among survivors only."
    for (name, stem), total in sorted(totals.items(), key=lambda item: item[0][1]):
        if is_significant(*total.tolist()):
            lost = f"all {counted(int(total[1]), 'row')} that it loses"
            sign = f"'{stem}' keeps its earlier value in {lost}, as if carried forward"
            sign = sign if stem else f"'{outcome}' is the event in {lost}"
            return [f"The indicator {name} looks like death: {sign}. {hazard} {USE_SURVIVAL}"]
    if events >= FEW_EVENTS and not returns:
        return [f"Once '{outcome}' is the event, it never returns to no event, for anyone. {USE_SURVIVAL}"]
    return []


@lru_cache(maxsize=4096)
def _stem(column: str) -> str:
    return re.sub(r"[_.]?\d+", "", column) or column


def _predecessors(columns: Iterable[str]) -> dict[str, str]:
    """L0 for L1: the column before each, of those whose names differ only in their numbers."""
    found, latest = {}, dict[str, str]()
    for column in sorted(columns, key=lambda column: (len(column), column)):
        if (stem := _stem(column)) in latest:
            found[column] = latest[stem]
        latest[stem] = column
    return found


def _ends_in_event(event: Level | None, block: Block) -> Array:
    """Where the outcome is the event when it is last recorded, hidden or not."""
    schema = block.schema
    column, earlier = schema.outcome, _predecessors(schema.hiders)
    found, unknown = block.has_level(column, event), block.absent(column)
    while column in earlier:
        column = earlier[column]
        found, unknown = found | (unknown & block.has_level(column, event)), unknown & block.absent(column)
    return found


def _tally(hits: Array, rows: Array, others: Array) -> list[int]:
    return [int(np.count_nonzero(mask)) for mask in (hits & rows, rows, hits & others, others)]


def _events_in_gap(event: Level | None, column: str, block: Block) -> list[int]:
    gap = block.incomplete(column)
    return _tally(_ends_in_event(event, block), gap, ~block.absent(column))


def _signs(
    event: Level | None, pairs: dict[str, list[tuple[str, str]]], block: Block
) -> tuple[list[list[list[int]]], tuple[int, int]]:
    schema, ended, counts = block.schema, _ends_in_event(event, block), []
    for name, columns in pairs.items():
        kept = block.selects(Rows((name,)))
        lost = block.selects(Rows(schema.retentions[name].hiders)) & ~kept
        same = (_same(block, before, column) for before, column in columns)
        counts.append([_tally(hits, lost, kept) for hits in (ended, *same)])
    had, events, returns = np.zeros(block.size, bool), 0, 0
    for column in schema.events.values() if len(schema.events) > 1 else ():
        recorded, has = block.selects(Rows(schema.hiders[column])), block.has_level(column, event)
        events, returns = int(had.sum()), returns + int((had & recorded & ~has).sum())
        had |= recorded & has
    return counts, (events, returns)


def _same(block: Block, before: str, column: str) -> Array:
    first, second = (
        np.append(raw.words.array, "")[raw.values] if raw.words else raw.values
        for raw in (block.raw[before], block.raw[column])
    )
    return (first == second) & ~block.absent(column)
