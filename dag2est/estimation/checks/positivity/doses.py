"""Whether the values that regimes give a continuous treatment lie where its models have rows."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from operator import itemgetter

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.messages import Messages
from dag2est.base.wording import listing
from dag2est.errors import DataError, FitError
from dag2est.estimation.engine.solver import solve_nodes
from dag2est.plan.keys import AVERAGE, STEP, Key
from dag2est.plan.nodes import Computed, Design, Mean, Parameter, Prediction, Recorded, Regression, Rows
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import rows_text
from dag2est.plan.residual_products import plan_for
from dag2est.plan.styles import style_terms
from dag2est.study.expressions.rules import Rule
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.passes.block import Block

FAR, FAR_SHARE, MOST_MODELS = 3.5, 0.2, 3  # residual standard deviations, and the share of rows that may be so far


def check_doses(cohort: Cohort, plan: Plan, messages: Messages) -> None:
    """A value outside the whole table's range has had its warning; selection can narrow the range further."""
    if not plan.choices.continuous:
        return
    uses = {
        (cohort.schema.treatments[node], float(level), item.model.rows): item.model.name
        for item in plan.items
        if isinstance(item, Prediction)
        for node, level in item.setting
        if node in plan.choices.continuous and not isinstance(level, Rule) and not item.model.rows.parts
    }
    if not uses:
        return
    said = len(messages.warnings)
    ranges = cohort.source.gather(partial(_ranges, list(uses)), lambda parts: np.min(parts, axis=0))
    for ((column, dose, rows), model), (low, negated_high) in zip(uses.items(), ranges, strict=True):
        coding = cohort.schema.codings[column]
        if coding.low <= dose <= coding.high and not low <= dose <= -negated_high:
            messages.warnings.append(
                f"A regime sets '{column}' to {dose:g}, but among {rows_text(plan.spec, rows)}, "
                f"where {model} is fitted, it runs from {low:g} to {-negated_high:g}. Positivity fails there."
            )
    if len(messages.warnings) == said:
        with suppress(DataError, FitError):
            messages.warnings += list(_decided_doses(cohort, plan))[:1]


def _decided_doses(cohort: Cohort, plan: Plan) -> Iterator[str]:
    """A dose may be common in the table, and yet far from any that people with some covariates have."""
    extremes: dict[tuple[Design, str], list[tuple[float, Prediction]]] = {}
    for item in (item for item in plan.items if isinstance(item, Prediction) and not item.model.rows.parts):
        for node, dose in item.setting[-1:]:
            if node in plan.choices.continuous and isinstance(dose, int | float):
                extremes.setdefault((item.model.design, cohort.schema.treatments[node]), []).append((dose, item))
    shares = {
        _far_share(column, *end(uses, key=itemgetter(0))): (column, end(dose for dose, _ in uses), design)
        for (design, column), uses in list(extremes.items())[:MOST_MODELS]
        for end in (min, max)
        if column in design.columns and len(design.columns) > 1
    }
    if not shares:
        return
    _, system, _ = solve_nodes(cohort, plan_for(list(shares)), Messages(), lambda _: None)
    for mean, (column, dose, design) in shares.items():
        share, coding = system.coefficients[mean].item(), cohort.schema.codings[column]
        if share > FAR_SHARE and coding.low <= dose <= coding.high:
            others = listing((name for name in design.columns if name != column), most=4)
            yield (
                f"Positivity is doubtful for {column}={dose:g}: for {share:.0%} of the rows, it is over {FAR:g} "
                f"standard deviations from the doses of people with the same {others}. The estimate extrapolates."
            )


def _far_share(column: str, dose: float, use: Prediction) -> Mean:
    model, rows = use.model, use.model.rows
    terms = style_terms("main", (), (), [name for name in model.design.columns if name != column])
    observed = Recorded(column, rows)
    line = Regression(Key(STEP), observed, Design(terms, model.design.recorded), rows, "gaussian")
    residual = Computed("-", (observed, Prediction(line, (), rows)), rows)
    variance = Mean(Key(AVERAGE), Computed("*", (residual, residual), rows), rows)
    gap = Computed("-", (dose, Prediction(line, use.setting[:-1], use.rows)), use.rows)
    bound = Computed("*", (FAR**2, Parameter(variance, use.rows)), use.rows)
    return Mean(Key(AVERAGE), Computed(">", (Computed("*", (gap, gap), use.rows), bound), use.rows), use.rows)


def _ranges(uses: list[tuple[str, float, Rows]], block: Block) -> Array:
    """The least value and the least negated value, so that one minimum merges both."""
    columns = [block.numbers(column, rows) for column, _, rows in uses]
    return np.array([[values.min(initial=np.inf), -values.max(initial=-np.inf)] for values in columns])
