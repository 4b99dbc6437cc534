"""A structural model's coefficients with their intervals, as rows and as a table to read."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from dag2est.base.documents.document import Block, Table, Text
from dag2est.base.wording import listing
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.estimates import Estimate, estimate_cells, p_text, precision_of, wald
from dag2est.plan.structural import structural_terms
from dag2est.study.expressions.terms import columns_of_terms

SCALES = {"gaussian": "the means", "binomial": "the log odds", "poisson": "the logarithms of the means"}


class Term(NamedTuple):
    term: str
    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    p_value: float


def terms_of(solution: Solution, level: float) -> list[Term]:
    """None if the table gives no estimate of one of the means."""
    return [Term(row.measure, *row[3:8]) for row in _estimates(solution, level)]


def _estimates(solution: Solution, level: float) -> Iterator[Estimate]:
    for node in solution.plan.coefficients:
        row = wald("", "", None, solution.estimates[node], solution.variances[node], level, df=solution.df)
        yield row._replace(measure=node.target.regime)


def structural_doubts(solution: Solution) -> list[str]:
    if not solution.plan.spec.estimand.grid.msm:
        return []
    if not solution.plan.coefficients:
        return ["The structural model has no estimate, since some of the grid's means have none. Narrow the grid."]
    if math.isnan(solution.estimates[solution.plan.coefficients[0]]):
        return ["The structural model has no estimate: some means are at a bound. Use fewer terms, or later horizons."]
    return []


def structural_blocks(solution: Solution, level: float) -> list[Block]:
    plan, estimand = solution.plan, solution.plan.spec.estimand
    if not plan.coefficients:
        return []
    about = f"The marginal structural model {estimand.grid.msm}, for {SCALES[str(plan.choices.family)]}."
    if pooled := _pooled_over(solution):
        about += f" It has no term for {listing(pooled, 'or')}, and so pools their means."
    estimates = list(_estimates(solution, level))
    rows = [(row.measure, *estimate_cells(row, precision_of(estimates)), p_text(row.p_value)) for row in estimates]
    header = ("Term", "Estimate", "SE", f"{100 * level:g}% CI", "p")
    return [Text(""), Text(about), Table(header, rows, frozenset({1, 2, 3, 4}))]


def _pooled_over(solution: Solution) -> list[str]:
    estimand, used = solution.plan.spec.estimand, columns_of_terms(structural_terms(solution.plan.spec))
    found = [f"the values of {name}" for name in (*estimand.grid.values, *estimand.by) if name not in used]
    found += ["the horizons"] if len(estimand.horizons) > 1 and "t" not in used else []
    return found + (["the regimes"] if len({point.regime for point in estimand.grid.points.values()}) > 1 else [])
