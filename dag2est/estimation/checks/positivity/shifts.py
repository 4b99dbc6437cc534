"""Whether the table has people with the doses that a shift gives, so that weights can stand for them."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dag2est.base.arrays import Array, or_one
from dag2est.base.messages import Messages
from dag2est.estimation.checks.positivity.propensities import LEAST_EFFECTIVE_SHARE
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.engine.system import System
from dag2est.plan.nodes import Probability, Propensity
from dag2est.plan.shifts import LEAST_LEARNT
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.expressions import Scope

MISSED, SURE = 0.05, 3.0  # of the shifted doses, the share that weights may fail to stand for; and standard errors
ENOUGH_EFFECTIVE = 20, 100  # fewer than the first are never enough, and the second always are
HEAPED, RARER = 0.02, 5.0  # a share of the rows that are given one dose, and how many times fewer may have it


class Sums(NamedTuple):
    rows: float
    total: float
    squares: float

    @property
    def effective(self) -> float:
        return self.total**2 / self.squares if self.squares else 0.0


def check_shifts(solution: Solution, messages: Messages) -> None:
    by_regime: dict[str, list[Probability]] = {}
    for model in solution.plan.models:
        if isinstance(model, Probability) and model.rows.is_doubled:
            by_regime.setdefault(model.key.target.regime, []).append(model)
    if by_regime and solution.plan.method == "ipw":
        messages.notes.append(
            "`ipw` rests wholly on the model of the density ratio, which is hard to get right. Prefer `aipw` or `tmle`."
        )
    for regime, models in by_regime.items():
        gather = solution.cohort.source.gather
        *steps, whole = (Sums(*own) for own in gather(partial(_sums, solution.system, models)))
        doubts = map(_doubt, steps, gather(partial(_heaped, models)))
        for model, doubt in zip(models, doubts, strict=True):
            dose = solution.plan.spec.visits.general(model.event)
            if doubt:
                messages.warn_once(f"Positivity is doubtful for {dose} under the regime '{regime}': {doubt}")
        size = f"{whole.rows:,.0f} rows count for an effective sample size of {whole.effective:,.0f}"
        if whole.effective < np.clip(LEAST_EFFECTIVE_SHARE * whole.rows, *ENOUGH_EFFECTIVE):
            messages.warnings.append(
                f"Positivity is doubtful for the regime '{regime}': its weights are so uneven that {size}. "
                "Try a smaller shift."
            )
        else:
            messages.notes.append(f"With the weights for the shift in '{regime}', {size}.")


def _doubt(own: Sums, heaped: int) -> str | None:
    if heaped > HEAPED * own.rows:
        return (
            "it gives many people the very same dose, which hardly anyone has, so no weight can stand for them. "
            "Leave them as they are, as in ifelse(dose > 1, dose - 1, dose), or use `gcomp`."
        )
    mean = own.total / own.rows
    if abs(mean - 1) > max(MISSED, SURE * math.sqrt(max(own.squares / own.rows - mean**2, 0) / own.rows)):
        return (
            "its weights do not average 1, so few people have the doses that it gives, or their model is wrong. "
            "Try a smaller shift."
        )
    return None


def _sums(system: System, models: list[Probability], block: Block) -> list[Array]:
    """Of each model's ratios, and then of their product in those who come to the last."""

    def summed(own: list[Probability]) -> Array:
        rows = own[-1].rows.parts[0].rows
        ones = ratios = np.ones(block.count(rows))
        for model in own:
            copy = system.value(block, Propensity(model, None, rows))
            ratios = ratios * copy / np.maximum(1 - copy, LEAST_LEARNT if model.design.learners else 1e-12)
        weights, people = ones * or_one(block.weights(rows)), (ones * or_one(block.frequencies(rows))).sum()
        weights *= people / (weights.sum() or 1)
        return np.array([people, weights @ ratios, weights @ ratios**2])

    return [*(summed([model]) for model in models), summed(models)]


def _heaped(models: list[Probability], block: Block) -> list[int]:
    """The rows that the rule piles on a dose which is far rarer in the table."""
    found = []
    for model in models:
        _, _, rows, ((_, rule),) = model.rows.parts[1]  # type: ignore[misc]
        observed = np.sort(block.numbers(rule.column, rows))
        doses, counts = np.unique(Scope(block, rows, {}, {}).given_by(rule), return_counts=True)
        having = np.searchsorted(observed, doses, "right") - np.searchsorted(observed, doses)
        # Rounded doses come in heaps anyway, and a shift only moves those.
        usual = np.unique(observed, return_counts=True)[1].max(initial=0)
        is_heap = (counts > HEAPED * len(observed)) & (counts > RARER * having) & (counts > 2 * usual)
        found.append(int(counts[is_heap].sum()))
    return found
