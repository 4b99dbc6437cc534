"""What a fit shows beside its estimates: its regimes and formulas, tests across groups, and the natural course."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dag2est.base.documents.document import Block, Table, Text, finest, number
from dag2est.base.wording import listing
from dag2est.estimation.checks.natural_course import weighted_in_observed
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.estimates import compared, p_text
from dag2est.estimation.fitting.follow_up import spaced, when
from dag2est.estimation.fitting.heterogeneity import Heterogeneity
from dag2est.plan.chain import Chain
from dag2est.plan.nodes import Mean
from dag2est.plan.plan import Plan, Regime
from dag2est.plan.recipe import setting_text
from dag2est.study.spec import Spec

MOST_REGIMES, FEWEST_DOSES = 12, 3


class DoseSeries(NamedTuple):
    treatment: str
    doses: dict[str, float]  # by regime


def dose_series(plan: Plan) -> DoseSeries | None:
    """The most regimes that differ only in the fixed value of one continuous treatment, if there are enough."""
    spec, found = plan.spec, dict[tuple[str, object], dict[str, float]]()
    for regime in plan.choices.regimes:
        by_treatment: dict[str, dict[str, object]] = {}
        for node, how in regime.setting:
            if node in plan.choices.continuous:
                by_treatment.setdefault(treatment_name(spec, node), {})[node] = how
        for treatment, own in by_treatment.items():
            dose, *others = set(own.values())
            if isinstance(dose, int | float) and not others:
                rest = frozenset((node, None if node in own else how) for node, how in regime.setting)
                found.setdefault((treatment, rest), {})[regime.name] = dose
    series = [DoseSeries(name, doses) for (name, _), doses in found.items() if len({*doses.values()}) >= FEWEST_DOSES]
    return max(series, key=lambda one: len(one.doses), default=None)


def treatment_name(spec: Spec, node: str) -> str:
    return spec.visits.general(node) if node in spec.visits.visit_of else spec.columns_of(node)[0]


def observed_name(spec: Spec) -> str:
    """What the natural course is checked against."""
    if not spec.ends:
        return "mean"
    return f"{'Aalen-Johansen' if spec.visits.competing else 'Kaplan-Meier'} risk"


def regimes_text(plan: Plan) -> str:
    """Of a grid, only the first of each kind."""
    points, kinds = plan.spec.estimand.grid.points, dict[str, list[Regime]]()
    for regime in plan.choices.regimes:
        kinds.setdefault(points[regime.name].regime if regime.name in points else regime.name, []).append(regime)
    regimes, said = list(kinds.values()), []
    for first, *others in regimes[:MOST_REGIMES]:
        likewise = f", and likewise up to '{others[-1].name}'" if others else ""
        said.append(f"'{first.name}' sets {setting_text(first.setting) or 'nothing'}{likewise}")
    if len(regimes) > MOST_REGIMES:
        said.append(f"and {len(regimes) - MOST_REGIMES:,} more")
    return "; ".join(said)


def formulas_of(chain: Chain) -> dict[str, list[str]]:
    """Each distinct formula, with the regimes that it serves."""
    found: dict[str, list[str]] = {}
    for own in (chain, *chain.others):
        found.setdefault(str(own.derivation.formula), []).extend(own.derivation.spec.serves or ["the others"])
    return found


def formulas_text(chain: Chain) -> str:
    """The formula; or, where regimes need different ones, a line for each."""
    found = formulas_of(chain)
    if len(found) == 1:
        return next(iter(found))
    return "\n".join(f"{listing(names, most=4)}: {formula}" for formula, names in found.items())


def heterogeneity_blocks(plan: Plan, tests: Sequence[Heterogeneity]) -> list[Block]:
    rows = [
        (test.measure.replace("_", " "), compared(test), f"{test.statistic:.2f}", str(test.df), p_text(test.p_value))
        for test in tests
        if test.visit in (None, plan.last_visit) and not math.isnan(test.statistic)
    ]
    horizon = "" if plan.last_visit is None else f", {when(plan.spec.visits, plan.last_visit)}"
    variables = listing(plan.spec.estimand.by)
    about = f"Do the groups of {variables} differ? Wald tests that each measure is the same in all{horizon}:"
    table = Table(("Measure", "Regime", "Chi-squared", "df", "p"), rows, frozenset({2, 3, 4}))
    return [Text(""), Text(about), table] if rows else []


def natural_course_blocks(solution: Solution, observed: Mapping[Mean, float]) -> list[Block]:
    if not observed:
        return []
    visits = spaced(mean.visit for mean in observed if mean.visit is not None)
    precision, spec = finest(map(solution.std_error, observed)), solution.plan.spec
    rows = [
        (_label(spec, mean), *(number(value, precision) for value in (solution.estimates[mean], seen)))
        for mean, seen in observed.items()
        if mean.visit is None or mean.visit in visits
    ]
    about = _about_natural_course(solution.plan)
    return [Text(""), Text(about), Table(("Of", "Estimated", "Observed"), rows, frozenset({1, 2}))]


def _label(spec: Spec, mean: Mean) -> str:
    if mean.visit is None or not spec.visits.table.clock:
        return str(mean.target)
    return f"{mean.target.curve}, {when(spec.visits, mean.visit)}"


def _about_natural_course(plan: Plan) -> str:
    spec, plain = plan.spec, f"the {observed_name(plan.spec)}"
    if not spec.ends:
        plain += " where the outcome is recorded"
    if weighted := weighted_in_observed(plan):
        names = dict.fromkeys(map(spec.visits.general, weighted))
        plain += f", weighted to undo the selection by {listing(names)}"
    gap = "A gap comes from the correction for those who were lost, or from a wrong model."
    if set(plan.chains[0].spec.indicators) <= set(weighted):
        lost = "Both take the same weights" if weighted else "Nobody is lost"
        gap = f"{lost}, so a gap points to a wrong model; agreement does not show that the models are right."
    return f"The natural course as estimated, beside {plain}. {gap}"
