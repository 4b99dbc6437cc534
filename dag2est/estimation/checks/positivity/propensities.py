"""Checks the fitted probabilities, and the weights made from them."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from dag2est.base.arrays import Array, or_one
from dag2est.base.messages import Messages
from dag2est.base.wording import counted, listing
from dag2est.errors import FitError
from dag2est.estimation.checks.positivity.followers import (
    DOUBTFUL_PROPENSITY,
    DOUBTFUL_SHARE,
    FEW_FOLLOWERS,
    event_text,
)
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.engine.system import System
from dag2est.plan.nodes import Propensity, Rows
from dag2est.plan.plan import Checkpoint, Plan
from dag2est.plan.pool import rows_with
from dag2est.plan.recipe import rows_text
from dag2est.study.expressions.operations import OPERATIONS
from dag2est.tables.passes.block import Block

NO_PROPENSITY = 1e-7
TOLERATED_SHARE = 0.01  # of rows that no weight can stand for; with more, there is no estimate
BY_CHANCE = 2  # over visits, so many may be set apart from the others at some visit
UNSEEN = 1.35  # times the squared weights in the table, those that its probabilities predict (docs/evidence.md)
LEAST_EFFECTIVE_SHARE, ENOUGH_EFFECTIVE = 0.1, 20

Weighting = tuple[tuple[Propensity, ...], Rows]


def weightings(plan: Plan) -> dict[str, Weighting]:
    """For each regime, the propensities whose inverses weight it, and the rows that follow it throughout."""
    found: dict[str, Weighting] = {}
    is_weighted = any(derivation.spec.selection_weights for derivation in plan.derivations)
    for point in (point for point in plan.checkpoints if point.is_whole):
        earlier, rows = found.get(point.regime, ((), point.following))
        # The rows of a weight that comes first need not hold those of the later steps.
        retained = point.following.retained
        if is_weighted:
            retained += rows.retained
        propensities = (*earlier, point.chance) if point.chance else earlier
        found[point.regime] = propensities, rows_with(tuple(dict.fromkeys(retained)), point.following.following)
    return found


def inverse_propensity(system: System, block: Block, propensities: tuple[Propensity, ...], rows: Rows) -> Array:
    product = math.prod((system.value(block, own, rows) for own in propensities), start=np.ones(block.count(rows)))
    return OPERATIONS["inverse"].value(product)


def check_separation(solution: Solution) -> None:
    """Raise if a separated model leaves too many rows that no weight can stand for."""
    jobs = [
        (point, point.chance, 0.0)
        for point in solution.plan.checkpoints
        if point.chance and solution.solved[point.chance.model].separated_by
    ]
    if not jobs:
        return
    counts, _ = solution.cohort.source.gather(partial(_tallies, solution.system, jobs, []))
    for (point, propensity, _), (rows, impossible, _) in zip(jobs, counts, strict=True):
        if impossible > TOLERATED_SHARE * rows and not _is_by_chance(solution.plan, impossible, rows):
            raise FitError(_failure(solution, point, propensity, impossible))._at(propensity)


def _is_by_chance(plan: Plan, impossible: int, rows: int) -> bool:
    return bool(plan.spec.visits) and impossible <= min(BY_CHANCE, DOUBTFUL_SHARE * rows)


def _where(plan: Plan, point: Checkpoint, propensity: Propensity) -> str:
    return f"{event_text(plan, point)}: among {rows_text(plan.spec, point.at_risk)}, the model {propensity.model.name}"


def _failure(solution: Solution, point: Checkpoint, propensity: Propensity, impossible: int) -> str:
    return (
        f"Positivity fails for {_where(solution.plan, point, propensity)} gives {counted(impossible, 'row')} no chance "
        f"of it (separation by {solution.solved[propensity.model].separated_by}), so no weight can stand for them. "
        "Merge rare levels, or leave those people out."
    )


def check_propensities(solution: Solution, shares: Mapping[Checkpoint, float], messages: Messages) -> None:
    """Warn of small probabilities and uneven weights. `shares` has the share that follows at each checkpoint."""
    plan = solution.plan
    points = [
        (point, point.chance, DOUBTFUL_PROPENSITY * shares.get(point, 0)) for point in plan.checkpoints if point.chance
    ]
    if not points:
        return
    weighted = weightings(plan)
    counts, sums = solution.cohort.source.gather(partial(_tallies, solution.system, points, list(weighted.values())))
    for (point, propensity, bound), (rows, impossible, doubtful) in zip(points, counts, strict=True):
        is_separated = impossible and solution.solved[propensity.model].separated_by
        if is_separated and _is_by_chance(plan, impossible, rows):
            messages.notes.append(
                f"For {_where(plan, point, propensity)} sets {counted(impossible, 'row')} apart, which no weight "
                "stands for."
            )
        elif is_separated:
            messages.warn_once(_failure(solution, point, propensity, impossible))
        elif doubtful >= max(DOUBTFUL_SHARE * rows, FEW_FOLLOWERS / 2):
            messages.warn_once(
                f"Positivity is doubtful for {_where(plan, point, propensity)} gives {doubtful:,} of {rows:,} a chance "
                f"below {bound:.2g}. The estimate rests on few people there; see the diagnostics."
            )
    for regime, (rows, total, squares) in zip(weighted, sums, strict=True):
        # Over many visits weights are always uneven, so there only a small effective size is a reason for doubt.
        least = min(LEAST_EFFECTIVE_SHARE * rows, ENOUGH_EFFECTIVE if plan.spec.visits else math.inf)
        if rows and total**2 < least * squares:
            messages.warnings.append(
                f"Positivity is doubtful for the regime '{regime}': its weights are so uneven that {rows:,} rows count "
                f"for an effective sample size of {total**2 / squares:,.0f}. See the diagnostics."
            )


def check_unseen_weights(solution: Solution, messages: Messages) -> None:
    """Most samples lack the rare follower with a huge weight, and it is those whose intervals are too narrow."""
    plan = solution.plan
    if plan.method != "ipw" or plan.spec.truncate or plan.spec.estimand.groups_by_treatment:
        return
    points = [point for point in plan.checkpoints if point.chance and point.is_whole and point.chance in plan.readers]
    if not points or any(own.spec.selection_weights for own in plan.derivations):
        return
    squares = solution.cohort.source.gather(partial(_squares, solution.system, points))
    sums: dict[str, Array] = {}
    for point, own in zip(points, squares, strict=True):
        sums[point.regime] = sums.get(point.regime, 0) + own
    if lacking := [regime for regime, (expected, found) in sums.items() if expected > UNSEEN * found]:
        messages.warnings.append(
            f"Some kinds of people so rarely follow {listing(map(repr, lacking))} that the table lacks the large "
            "weights that would stand for them. So `ipw` may be biased, and its intervals too narrow. Use `tmle`."
        )


def _squares(system: System, points: list[Checkpoint], block: Block) -> list[Array]:
    """The sum of the followers' squared weights: as the probabilities of all at risk predict it, and as it is."""
    found = []
    for point in points:
        assert point.chance
        sums = []
        for power, rows in enumerate((point.at_risk, point.following), 1):
            weights = np.maximum(system.value(block, point.chance, rows), NO_PROPENSITY) ** -power
            sums.append(np.sum(weights * or_one(block.weights(rows))))
        found.append(np.array(sums))
    return found


def _tallies(
    system: System, points: list[tuple[Checkpoint, Propensity, float]], weighted: list[Weighting], block: Block
) -> tuple[list[tuple[int, int, int]], list[tuple[int, float, float]]]:
    counts, sums = [], []
    for point, propensity, bound in points:
        values = system.value(block, propensity, point.at_risk)
        counts.append(
            (len(values), int(np.count_nonzero(values < NO_PROPENSITY)), int(np.count_nonzero(values < bound)))
        )
    for propensities, rows in weighted:
        weights = inverse_propensity(system, block, propensities, rows)
        sums.append((len(weights), float(weights.sum()), float(weights @ weights)))
    return counts, sums
