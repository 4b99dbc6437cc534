"""Runs the stages from a chain and a table to a solution. `fit`, `compare` and `simulate` all come through here."""

import sys
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

from dag2est.base.messages import Messages, condensed
from dag2est.errors import import_extra
from dag2est.estimation.checks.contrasts import contrast_warnings
from dag2est.estimation.checks.dropped_past import check_dropped_past
from dag2est.estimation.checks.events import check_events
from dag2est.estimation.checks.groups import check_groups
from dag2est.estimation.checks.mediation import check_mediation
from dag2est.estimation.checks.positivity.doses import check_doses
from dag2est.estimation.checks.positivity.followers import check_followers
from dag2est.estimation.checks.positivity.propensities import check_propensities, check_unseen_weights
from dag2est.estimation.checks.positivity.shifts import check_shifts
from dag2est.estimation.checks.risks import check_risks
from dag2est.estimation.checks.rules import check_rules
from dag2est.estimation.checks.sample_size import check_sample_size
from dag2est.estimation.checks.units import check_units
from dag2est.estimation.checks.weights import aipw_notes, check_truncation, learner_notes
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.resampling import resampled
from dag2est.estimation.fitting.structural import structural_doubts
from dag2est.estimation.fitting.tuning import Tuner
from dag2est.plan.chain import Chain, build_chain
from dag2est.plan.lowering import lower
from dag2est.plan.plan import Choices, Plan
from dag2est.study.amendments import Amendable
from dag2est.study.spec import Spec
from dag2est.tables.cohort.choices import choices_of
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.cohort.inputs import open_for
from dag2est.tables.cohort.reader import Reader
from dag2est.tables.cohort.retention import check_inferred

QUIET_SECONDS = 3.0

T = TypeVar("T")
Adapt = Callable[[Choices], Choices]


def with_amendments(attempt: Callable[[Spec], T], spec: Spec) -> T:
    """Tries the study itself, and then each variation on it that its table calls for."""
    while True:
        try:
            return attempt(spec)
        except Amendable as amendment:
            spec = amendment.spec


def reader_for(chains: Sequence[Chain], more_columns: Sequence[str] = ()) -> Reader:
    """Reads what any of these chains of one study uses."""
    columns = set(more_columns).union(*(chain.columns() for chain in chains))
    events = set[str]().union(*(chain.indicators() for chain in chains))
    pooled = any(chain.hazard or chain.variant.models.pooled for chain in chains)
    in_memory = chains[0].spec.variance.method != "sandwich" or any(chain.variant.learners for chain in chains)
    return Reader(
        chains[0].spec, columns, events, pooled, set().union(*(chain.summed_columns() for chain in chains)), in_memory
    )


class Compiled:
    """A chain with its plans. Of a table, a plan holds the regimes and the family, and nothing more."""

    def __init__(self, chain: Chain) -> None:
        if chain.variant.learners:
            import_extra("sklearn", "learners", "A learner")
        self.chain = chain
        self.reader = reader_for([chain])
        self._plans: dict[Choices, Plan] = {}

    def read(self, data: Any, complete_cases: bool = False, keeping: Collection[str] = ()) -> tuple["Compiled", Cohort]:
        """The table, with this study or with the variation on it that the table calls for."""
        opened = open_for(self.reader.spec, data)

        def attempt(spec: Spec) -> tuple[Compiled, Cohort]:
            compiled = self if spec is self.chain.spec else Compiled(build_chain(spec, self.chain.variant))
            return compiled, compiled.reader.read(opened, complete_cases, keeping)

        return with_amendments(attempt, self.chain.spec)

    def plan(self, choices: Choices) -> Plan:
        return self._plans.get(choices) or self._plans.setdefault(choices, lower(self.chain, choices))

    def plan_for(self, cohort: Cohort, messages: Messages, adapt: Adapt | None = None) -> Plan:
        choices = choices_of(cohort, self.chain.variant.models.family, messages)
        plan = self.plan(adapt(choices) if adapt else choices)
        check_inferred(cohort.schema, plan)
        return plan

    def solve(
        self, cohort: Cohort, screen: bool = True, progress: bool = True, adapt: Adapt | None = None
    ) -> tuple[Solution, Messages]:
        """`screen` runs the checks that only warn; a simulation has no use for them."""
        messages = Messages([*self.chain.notes, *cohort.notes], [*self.chain.warnings, *cohort.warnings])
        plan = self.plan_for(cohort, messages, adapt)
        ticker = Ticker(len(plan.waves) + 2, progress)
        solution = Tuner(cohort, self.plan, ticker).solve(plan, messages)
        plan, shares = solution.plan, {}
        check_units(solution, messages, screen)
        if plan.spec.variance.method != "sandwich":
            solution = resampled(solution, messages, ticker)
        if screen:
            messages.notes += learner_notes(solution) + aipw_notes(plan)
            check_truncation(solution, messages)
            check_doses(cohort, plan, messages)
            shares = check_followers(cohort, plan, messages) if plan.checkpoints else {}
            check_groups(cohort, plan, messages)
            check_sample_size(solution, messages)
            check_events(solution, messages)
            check_risks(solution, messages)
            check_rules(solution, messages)
            check_shifts(solution, messages)
            check_mediation(self.chain, solution, messages)
            check_dropped_past(self.chain, cohort, messages)
            if plan.spec.estimand.contrasts:
                own = (node for node in plan.contrasts if node.measure in plan.spec.estimand.contrasts)
                messages.warnings += contrast_warnings(solution, own)
        said = len(messages.warnings)
        check_propensities(solution, shares, messages)
        if screen and len(messages.warnings) == said:
            check_unseen_weights(solution, messages)
        messages.warnings += structural_doubts(solution) if screen and not adapt else []
        if plan.spec.visits or plan.spec.estimand.grid.points:
            regimes = [regime.name for regime in plan.choices.regimes]
            messages = Messages(condensed(messages.notes, regimes), condensed(messages.warnings, regimes))
        return solution, messages


class Ticker:
    """Says on standard error what a fit is doing, once it has run long enough for someone to wonder."""

    def __init__(self, stages: int, enabled: bool) -> None:
        self.stages, self.enabled = stages, enabled
        self.done = 0
        self.start = self.said = time.monotonic()

    def __call__(self, stage: str) -> None:
        self.done = min(self.done + 1, self.stages)
        if self.enabled and time.monotonic() - self.said > QUIET_SECONDS:
            self.said = time.monotonic()
            elapsed = self.said - self.start
            print(f"[{self.done}/{self.stages}, {elapsed:.0f} s] {stage[:100]}", file=sys.stderr, flush=True)
