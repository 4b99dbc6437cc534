"""Runs the stages from a chain and a table to a solution. `fit`, `compare` and `simulate` all come through here."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence

from dag2est.data.cohort import Cohort, Reader
from dag2est.data.doses import check_doses
from dag2est.data.facts import facts_of
from dag2est.data.overlap import check_overlap
from dag2est.data.remarks import Remarks
from dag2est.data.retention import check_inferred
from dag2est.engine.positivity import check_chances
from dag2est.engine.solution import Solution, solve
from dag2est.plan.chain import Chain
from dag2est.plan.lowering import lower
from dag2est.plan.nodes import Facts, Plan

QUIET_SECONDS = 3.0


def reader_for(chains: Sequence[Chain], more_columns: Sequence[str] = ()) -> Reader:
    """Reads what any of these chains of one study uses."""
    columns = set(more_columns).union(*(chain.columns() for chain in chains))
    events = {event for chain in chains for layer in chain.layers for event in layer.events}
    return Reader(chains[0].derivation.spec, columns, events)


class Compiled:
    """A chain with its plans. Of a table, a plan holds the regimes and the family, and nothing more."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.reader = reader_for([chain])
        self._plans: dict[Facts, Plan] = {}

    def plan(self, facts: Facts) -> Plan:
        return self._plans.get(facts) or self._plans.setdefault(facts, lower(self.chain, facts))

    def plan_for(self, cohort: Cohort, remarks: Remarks) -> Plan:
        plan = self.plan(facts_of(cohort, self.chain.variant.models.family, remarks))
        check_inferred(cohort.schema, plan)
        return plan

    def solve(self, cohort: Cohort, screen: bool = True, progress: bool = True) -> tuple[Solution, Remarks]:
        """`screen` looks for doubtful positivity, which only warns; a simulation has no use for that."""
        remarks = Remarks([*self.chain.notes, *cohort.notes], [*self.chain.warnings, *cohort.warnings])
        plan = self.plan_for(cohort, remarks)
        solution = solve(cohort, plan, remarks, Ticker(len(plan.waves) + 2, progress))
        if screen and plan.facts.continuous:
            check_doses(cohort, plan, remarks)
        check_chances(solution, check_overlap(cohort, plan, remarks) if screen and plan.checkpoints else {}, remarks)
        return solution, remarks


class Ticker:
    """Says on standard error what a fit is doing, once it has run long enough for someone to wonder."""

    def __init__(self, stages: int, enabled: bool) -> None:
        self.stages, self.enabled = stages, enabled
        self.done, self.start = 0, time.monotonic()

    def __call__(self, stage: str) -> None:
        self.done += 1
        if self.enabled and (elapsed := time.monotonic() - self.start) > QUIET_SECONDS:
            print(f"[{self.done}/{self.stages}, {elapsed:.0f} s] {stage[:100]}", file=sys.stderr, flush=True)
