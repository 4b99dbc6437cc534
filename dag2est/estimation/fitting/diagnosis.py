"""Fits a study's probability models once more, and sums up its positivity, weights, balance and missing terms."""

from collections.abc import Sequence
from typing import NamedTuple

from dag2est.base.messages import Messages, condensed
from dag2est.base.wording import listing
from dag2est.estimation.checks.positivity.diagnostics import StepSummary, WeightSummary, diagnose
from dag2est.estimation.checks.score_tests import Finding, score_tests
from dag2est.estimation.design.thin_visits import share_thin_visits
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.compiled import reader_for, with_amendments
from dag2est.plan.balance import WeightedStep, lower_weighted_steps
from dag2est.plan.chain import Chain, build_chain, weighting_chain
from dag2est.study.spec import Spec
from dag2est.tables.cohort.inputs import Opened


class Diagnosis(NamedTuple):
    steps: list[StepSummary]
    weights: list[WeightSummary]
    notes: list[str]
    stand_for: str  # whom the followers are compared with, if not with all at risk
    findings: list[Finding]


def diagnosis_of(chain: Chain, opened: Opened, solution: Solution) -> Diagnosis:
    """Gaps in columns that only the probability models read may amend the study again."""

    def attempt(spec: Spec) -> Diagnosis:
        return _diagnosis(chain if spec is chain.spec else build_chain(spec, chain.variant), opened, solution)

    return with_amendments(attempt, chain.spec)


def _diagnosis(chain: Chain, opened: Opened, solution: Solution) -> Diagnosis:
    spec, choices, messages = chain.spec, solution.plan.choices, Messages()
    weighting = chain
    if is_general := any(own.derivation.formula.general for own in chain.family):
        messages.notes.append("This formula is no chain, so no weights stand for its treatments.")
    elif chain.variant.method == "gcomp":
        weighting = weighting_chain(chain)
        messages.notes.append("G-computation needs no probability models. These were fitted for this check alone.")
    if choices.continuous:
        messages.notes.append(f"{listing(sorted(choices.continuous))} is continuous, so it has no probability to show.")
    plan, weighted_steps = lower_weighted_steps(weighting, choices)
    covariates = [column for one in weighted_steps for column in one.point.covariates]
    weighed = {one.point.regime for one in weighted_steps}
    idle = [f"'{one.name}'" for one in choices.regimes if one.name not in weighed]
    if idle and not (choices.continuous or is_general):
        messages.notes.append(
            f"Everyone in the target follows {listing(idle)} already, so no weights are needed there."
        )
    cohort = reader_for([chain, weighting], covariates).read(opened, solution.cohort.schema.complete_cases)
    if weighting is not chain and (shared := share_thin_visits(cohort, plan, messages)) != choices:
        plan, weighted_steps = lower_weighted_steps(weighting, shared)
    steps, weights = diagnose(cohort, plan, weighted_steps, messages)
    notes = messages.notes + messages.warnings
    findings = score_tests(solution, solution.plan.models, in_full=True)
    solution.cohort.source.release()
    return Diagnosis(
        steps, weights, condensed(notes) if spec.visits else notes, _stand_for(spec, weighted_steps), findings
    )


def _stand_for(spec: Spec, weighted_steps: Sequence[WeightedStep]) -> str:
    stand_for = ""
    named = (*spec.estimand.among, *spec.estimand.by)
    if own := [name for name in named if name in (*spec.treatments, *spec.indicators)]:
        stand_for += f" At {listing(own)}, the comparison is with the target group, whom the followers stand for."
    if not all(one.point.is_whole for one in weighted_steps):
        stand_for += " Where a regime may give several levels, those who have one are compared with those given it."
    return stand_for
