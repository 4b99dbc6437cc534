"""Whether the values that regimes give a continuous treatment lie where its models have rows."""

from functools import partial

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.messages import Messages
from dag2est.plan.nodes import Prediction, Rows
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import rows_text
from dag2est.study.expressions.rules import Rule
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.passes.block import Block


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
    ranges = cohort.source.gather(partial(_ranges, list(uses)), lambda parts: np.min(parts, axis=0))
    for ((column, dose, rows), model), (low, negated_high) in zip(uses.items(), ranges, strict=True):
        coding = cohort.schema.codings[column]
        if coding.low <= dose <= coding.high and not low <= dose <= -negated_high:
            messages.warnings.append(
                f"A regime sets '{column}' to {dose:g}, but among {rows_text(plan.spec, rows)}, "
                f"where {model} is fitted, it runs from {low:g} to {-negated_high:g}. Positivity fails there."
            )


def _ranges(uses: list[tuple[str, float, Rows]], block: Block) -> Array:
    """The least value and the least negated value, so that one minimum merges both."""
    columns = [block.numbers(column, rows) for column, _, rows in uses]
    return np.array([[values.min(initial=np.inf), -values.max(initial=-np.inf)] for values in columns])
