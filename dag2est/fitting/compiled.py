"""Runs the stages from a chain and a table to a solution. `fit`, `compare` and `simulate` all come through here."""

import sys
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from dag2est.checks.clusters import check_clusters
from dag2est.checks.contrasts import contrast_warnings
from dag2est.checks.events import check_events
from dag2est.checks.groups import check_groups
from dag2est.checks.omitted_terms import check_omitted_terms
from dag2est.checks.rules import check_rules
from dag2est.checks.sample_size import check_sample_size
from dag2est.checks.weights import check_truncation, learner_notes
from dag2est.cohort.choices import choices_of
from dag2est.cohort.cohort import Cohort
from dag2est.cohort.inputs import open_for
from dag2est.cohort.reader import Reader
from dag2est.cohort.retention import check_inferred
from dag2est.design.products import Chosen, choose_products, with_products
from dag2est.engine.solution import Solution, solve
from dag2est.engine.solver import Progress
from dag2est.errors import DataError, FitError, import_extra
from dag2est.fitting.resampling import resampled
from dag2est.messages import Messages, condensed
from dag2est.plan.chain import Chain, build_chain
from dag2est.plan.lowering import lower
from dag2est.plan.plan import Choices, Plan
from dag2est.positivity.chances import check_chances
from dag2est.positivity.doses import check_doses
from dag2est.positivity.followers import check_followers
from dag2est.study.amendments import Amendable

QUIET_SECONDS = 3.0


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
        try:
            return self, self.reader.read(opened, complete_cases, keeping)
        except Amendable as amendment:
            amended = Compiled(build_chain(amendment.spec, self.chain.variant))
        return amended.read(opened, complete_cases, keeping)

    def plan(self, choices: Choices) -> Plan:
        return self._plans.get(choices) or self._plans.setdefault(choices, lower(self.chain, choices))

    def plan_for(self, cohort: Cohort, messages: Messages) -> Plan:
        plan = self.plan(choices_of(cohort, self.chain.variant.models.family, messages))
        check_inferred(cohort.schema, plan)
        return plan

    def solve(self, cohort: Cohort, screen: bool = True, progress: bool = True) -> tuple[Solution, Messages]:
        """`screen` runs the checks that only warn; a simulation has no use for them."""
        messages = Messages([*self.chain.notes, *cohort.notes], [*self.chain.warnings, *cohort.warnings])
        plan = self.plan_for(cohort, messages)
        ticker = Ticker(len(plan.waves) + 2, progress)
        solution = self._solve_as_the_table_allows(cohort, plan, messages, ticker)
        plan, shares = solution.plan, {}
        if solution.clusters is not None:
            check_clusters(cohort, plan, solution.clusters, messages)
        if plan.spec.variance.method != "sandwich":
            solution = resampled(solution, messages, ticker)
        if screen:
            messages.notes += learner_notes(solution)
            check_truncation(solution, messages)
            check_doses(cohort, plan, messages)
            shares = check_followers(cohort, plan, messages) if plan.checkpoints else {}
            check_groups(cohort, plan, messages)
            check_sample_size(solution, messages)
            check_events(solution, messages)
            check_rules(solution, messages)
            if plan.spec.contrasts:
                own = (node for node in plan.contrasts if node.measure in plan.spec.contrasts)
                messages.warnings += contrast_warnings(solution, own)
            check_omitted_terms(solution, partial(self._refit, cohort), messages)
        check_chances(solution, shares, messages)
        if plan.spec.visits:
            regimes = [regime.name for regime in plan.choices.regimes]
            messages = Messages(condensed(messages.notes, regimes), condensed(messages.warnings, regimes))
        return solution, messages

    def _solve_as_the_table_allows(self, cohort: Cohort, plan: Plan, messages: Messages, ticker: Progress) -> Solution:
        try:
            return self._solve_with_products(cohort, plan, messages, ticker)
        except (DataError, FitError) as error:
            if plan.method == "aipw" and isinstance(error, FitError) and "tmle" not in str(error):
                raise FitError(f"{error} The method `tmle` is more stable, and may answer here.") from None
            if plan.method != "tmle" or plan.is_learnt:
                raise
            # The weights alone keep TMLE consistent, so it can do with any outcome models.
            defaults: Chosen = {model.design.products: () for model in plan.regressions if model.design.products}
            simpler = {"main effects": with_products(plan.choices, defaults)} if defaults else {}
            for terms, choices in (simpler | {"an intercept": replace(plan.choices, bare=True)}).items():
                if solution := self._tried(cohort, choices, messages, ticker):
                    messages.warnings.append(
                        f"The outcome models were cut down to {terms}, so the estimate rests on the probability "
                        f"models, as that of `ipw` does. The reason: {error}"
                    )
                    return solution
            raise

    def _solve_with_products(self, cohort: Cohort, plan: Plan, messages: Messages, ticker: Progress) -> Solution:
        """Default models take the products that the rows allow, and only the basic ones if the others trouble a fit."""
        chosen = choose_products(cohort, plan)
        basic = {products: tuple(tier for tier in tiers if tier.basic) for products, tiers in chosen.items()}
        if chosen != basic and (
            found := self._tried(cohort, with_products(plan.choices, chosen), messages, ticker, True)
        ):
            return found
        return solve(cohort, self.plan(with_products(plan.choices, basic)) if basic else plan, messages, ticker)

    def _tried(
        self, cohort: Cohort, choices: Choices, messages: Messages, ticker: Progress, unseparated: bool = False
    ) -> Solution | None:
        """Its messages count only if it succeeds."""
        own = Messages()
        with suppress(DataError, FitError):
            solution = solve(cohort, self.plan(choices), own, ticker)
            if not (unseparated and any(solution.solved[model].separated_by for model in solution.plan.regressions)):
                messages.notes += own.notes
                messages.warnings += own.warnings
                return solution
        return None

    def _refit(self, cohort: Cohort, choices: Choices) -> Solution:
        return solve(cohort, lower(self.chain, choices), Messages(), lambda _: None)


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
