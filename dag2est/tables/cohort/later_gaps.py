"""Gaps after baseline, in a wide table: blank censoring, rows that stop, values to carry, and complete cases."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array
from dag2est.base.messages import Messages
from dag2est.base.wording import listing
from dag2est.study.amendments import Amendable, with_gap_censoring
from dag2est.study.spec import Spec
from dag2est.tables.cohort.inputs import Opened, renaming_notes
from dag2est.tables.cohort.shapes.parts import transformed
from dag2est.tables.cohort.shapes.tally import Tally, carried
from dag2est.tables.columns.raw import RawColumn, raw_column
from dag2est.tables.columns.schema import Retention, Schema
from dag2est.tables.passes.block import Block


def with_gaps_settled(spec: Spec, schema: Schema, opened: Opened, headers: Mapping[str, Any]) -> Opened:
    """`headers` has each column that is to stay. A value that is still missing afterwards is at odds with the graph."""
    retentions = {**schema.retentions}
    for node in retentions.keys() & spec.visits.gap_censoring:
        retentions[node] = Retention(retentions[node].hiders)  # until it is known whom it censors
    headers = {name: own for name, own in headers.items() if name not in _columns(spec, spec.visits.gap_censoring)}
    hiders = {name: own for name, own in schema.hiders.items() if name in headers}
    job = _Job(spec, replace(schema, retentions=retentions, hiders=hiders), headers)
    frame = opened.frame[list(headers.values())] if opened.partitioned else opened.frame
    frame, tally = transformed(frame, opened.partitioned, job)
    if tally["people_censored_at_start"] and not spec.visits.gap_censoring:
        raise Amendable(
            "some people lack values that come before their censoring. Draw the arrows into censoring from the visit "
            "before, or fill those values in with `carry`.",
            with_gap_censoring(spec),
        )
    recoded = _columns(spec, spec.visits.own_censoring)
    labels = {name: opened.labels[own] for name, own in headers.items() if own in opened.labels and name not in recoded}
    return replace(
        opened,
        frame=frame,
        headers=tuple(frame.columns),
        labels=labels,
        notes=(*opened.notes, *renaming_notes(headers)),
        given=opened.given or opened,
        tally=opened.tally + tally,
    )


def gap_messages(tally: Tally) -> Messages:
    messages = Messages()
    if stopped := tally["people_stopped"]:
        messages.notes.append(f"Censored, as their rows stop early or end with no outcome: {stopped:,} of the people.")
    if counts := [f"{count:,} of '{name}'" for name, count in carried(tally).items()]:
        messages.notes.append(f"Gaps that took the last recorded value: {listing(counts)}.")
    if at_start := tally["people_censored_at_start"]:
        messages.notes.append(
            f"{at_start:,} of the people lack values that come before the study's censoring. So the graph gains a "
            "censoring node at the start of each visit, and it is assumed to have no causes."
        )
    if at_gap := tally["people_censored_at_gap"]:
        messages.warnings.append(
            f"Complete cases only: {at_gap:,} of the people were censored at their first gap after baseline. This "
            "assumes that those values are missing completely at random, which the graph does not say."
        )
    if behind := tally["gaps_behind_competing"]:
        messages.warnings.append(
            f"For {behind:,} of them the gap is in the outcome. Whoever has the competing event needs no outcome, "
            "and is never censored for one. So the risks are too low even if the gaps are random. Fill them in."
        )
    return messages


def _columns(spec: Spec, nodes: Iterable[str]) -> list[str]:
    return [column for node in nodes for column in spec.columns_of(node)]


@dataclass(frozen=True)
class _Job:
    spec: Spec
    schema: Schema
    headers: Mapping[str, Any]

    @cached_property
    def by_visit(self) -> dict[int, list[str]]:
        """The columns at each visit. An outcome at the end of the study is at the last."""
        found: dict[int, list[str]] = {visit: [] for visit in self.spec.visits.range}
        for node in self.spec.measured:
            if node in self.spec.visits.visit_of or node == self.spec.outcome:
                own = (column for column in self.spec.columns_of(node) if column in self.headers)
                found[self.spec.visits.visit_of.get(node, self.spec.visits.range[-1])] += own
        return found

    def __call__(self, frame: Any) -> tuple[pd.DataFrame, Tally]:
        table = {name: pd.Series(frame[header], copy=False) for name, header in self.headers.items()}
        index = next(iter(table.values())).index
        part = _Part(self, {name: column.reset_index(drop=True) for name, column in table.items()})
        return pd.DataFrame(part.settled(), copy=False).set_axis(index), part.tally


class _Part:
    def __init__(self, job: _Job, table: dict[str, Any]) -> None:
        self.job, self.spec, self.visits, self.schema = job, job.spec, job.spec.visits, job.schema
        self.table, self.tally = table, Tally()
        read = {*self.schema.hiders, *(name for columns in job.by_visit.values() for name in columns)} & table.keys()
        self.raw = {
            name: raw_column(name, table[name], self.schema.missing, name == self.spec.cluster) for name in read
        }
        self.absent = {name: raw.absent(self.schema.missing) for name, raw in self.raw.items()}
        self.size = len(self.absent[self.schema.outcome])
        self.censoring = [node for node in self.visits.own_censoring if node in self.schema.retentions]

    def settled(self) -> dict[str, Any]:
        is_marked = any(self.schema.retentions[node].column for node in self.censoring)
        block = self._with_censoring_filled_in()
        gaps = {name: block.incomplete(name) for name in block.schema.hiders}
        last_seen = np.full(self.size, -1)
        for visit, columns in self.job.by_visit.items():
            last_seen[self._any(~self.absent[name] for name in columns)] = visit
        later = {name for visit, columns in self.job.by_visit.items() for name in columns}
        # Whoever has a gap at baseline is dropped or refused as a whole.
        done = self._any(own for name, own in gaps.items() if name not in later)
        for visit, columns in self.job.by_visit.items():
            own = {name: gaps[name] for name in columns if name in gaps}
            stopped = self._any(own.values()) & (last_seen < visit) & is_marked
            own |= self._carried(visit, block, ~stopped & ~done)
            lacking = self._any(own.values()) & ~done
            censored = self._censored(visit, own, lacking & (stopped | self.schema.complete_cases))
            self.tally.count("people_stopped", censored & stopped)
            self.tally.count("people_censored_at_gap", censored & ~stopped)
            self.tally.count("cells_settled", censored)
            if self.visits.competing:
                outcomes = _columns(self.spec, (n for n in self.visits.outcomes if self.visits.visit_of[n] == visit))
                self.tally.count("gaps_behind_competing", censored & self._any(own[n] for n in outcomes if n in own))
            done |= lacking
        return self.table

    def _any(self, masks: Iterable[Array]) -> Array:
        return np.logical_or.reduce([np.zeros(self.size, bool), *masks])

    def _with_censoring_filled_in(self) -> Block:
        """Censoring becomes 0 and 1. A blank is 0 if anything that it hides is recorded."""
        block, retentions, hiders = Block(self.raw, self.schema), dict(self.schema.retentions), dict(self.schema.hiders)
        raw, labels = dict(self.raw), dict(self.schema.labels)
        for node in self.censoring:
            (column,), retention = self.spec.columns_of(node), retentions[node]
            if retention.column is not None:
                later = _columns(self.spec, self.spec.indicators[node].hides)
                shown = self._any(~self.absent[name] for name in later if name in self.absent)
                self.tally.count("cells_settled", block.incomplete(column) & shown)
                values = np.where(self.absent[column], np.where(shown, 0, np.nan), ~block.has_level(column, 0))
            elif len(self.visits.censoring_stems) == 1:
                values = 1.0 - self._any(~self.absent[name] for name in retention.witnesses)
            else:
                continue
            self.table[column] = values.astype(np.float32)
            raw[column], retentions[node] = RawColumn(self.table[column]), Retention(retention.hiders, column, 0)
            hiders[column], labels[column] = retention.hiders, {}
        return Block(raw, replace(self.schema, retentions=retentions, hiders=hiders, labels=labels))

    def _carried(self, visit: int, block: Block, among: Array) -> dict[str, Array]:
        """Fills this visit's gaps, and gives those that remain."""
        remaining, place = {}, self.visits.range.index(visit)
        for name, reach in self.visits.carry.items():
            columns = self.visits.columns[name]
            if (column := columns[place]) not in block.schema.hiders:
                continue
            gaps = block.incomplete(column)
            for earlier in (own for own in reversed(columns[max(place - reach, 0) : place]) if own in self.table):
                if (filled := gaps & among & ~self.absent[earlier]).any():
                    self.table[column] = _filled(self.table[column], filled, self.table[earlier])
                    self.tally.count(("carried", name), filled)
                    gaps = gaps & ~filled
            remaining[column] = gaps
        return remaining

    def _censored(self, visit: int, gaps: Mapping[str, Array], people: Array) -> Array:
        """Censors these people by the study's own node, if that hides all their gaps, and otherwise at the start."""
        censored = np.zeros(self.size, bool)
        is_first, visit_of = visit == self.visits.first, self.visits.visit_of
        own = [node for node in self.censoring if visit_of[node] == visit]
        if len(own) == 1 and (column := self.spec.columns_of(own[0])[0]) in self.table:
            hidden = set(_columns(self.spec, self.spec.indicators[own[0]].hides))
            if not is_first:
                hidden.add(column)
            censored = people & ~self._any(mask for name, mask in gaps.items() if name not in hidden)
            self.table[column] = np.where(censored, np.float32(1), self.table[column])
        if is_first:
            return censored
        if node := next((node for node in self.visits.gap_censoring if visit_of[node] == visit), None):
            self.table[self.spec.columns_of(node)[0]] = (people & ~censored).astype(np.float32)
        self.tally.count("people_censored_at_start", people & ~censored)
        return people


def _filled(column: pd.Series, rows: Array, source: pd.Series) -> pd.Series:
    if column.dtype == source.dtype:
        return column.mask(rows, source)
    return column.astype(object).mask(rows, source.astype(object))
