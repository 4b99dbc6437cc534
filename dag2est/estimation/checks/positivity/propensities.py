"""Checks the fitted probabilities, and the weights made from them."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.messages import Messages
from dag2est.base.wording import counted, listing
from dag2est.errors import FitError
from dag2est.estimation.checks.positivity.followers import DOUBTFUL_CHANCE, DOUBTFUL_SHARE, FEW_FOLLOWERS, event_text
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.engine.system import System
from dag2est.plan.nodes import Propensity, Rows
from dag2est.plan.plan import Checkpoint, Plan
from dag2est.plan.pool import rows_with
from dag2est.plan.recipe import rows_text
from dag2est.study.expressions.operations import OPERATIONS
from dag2est.tables.passes.block import Block

NO_CHANCE = 1e-7
TOLERATED_SHARE = 0.01  # of rows that no weight can stand for; with more, there is no estimate
BY_CHANCE = 2  # over visits, so many may be set apart from the others at some visit
UNSEEN = 1.35  # times the squared weights in the table, those that its probabilities predict (docs/evidence.md)
LEAST_EFFECTIVE_SHARE, ENOUGH_EFFECTIVE = 0.1, 20

Weighting = tuple[tuple[Propensity, ...], Rows]


def weightings(plan: Plan) -> dict[str, Weighting]:
    """For each regime, the chances whose inverses weight it, and the rows that follow it throughout."""
    found: dict[str, Weighting] = {}
    is_weighted = any(derivation.spec.selection_weights for derivation in plan.derivations)
    for point in (point for point in plan.checkpoints if point.is_whole):
        earlier, rows = found.get(point.regime, ((), point.following))
        # The rows of a weight that comes first need not hold those of the later steps.
        retained = tuple(dict.fromkeys(point.following.retained + rows.retained * is_weighted))
        chances = (*earlier, point.chance) if point.chance else earlier
        found[point.regime] = chances, rows_with(retained, point.following.following)
    return found


def inverse_chance(system: System, block: Block, chances: tuple[Propensity, ...], rows: Rows) -> Array:
    product = math.prod((system.value(block, chance, rows) for chance in chances), start=np.ones(block.count(rows)))
    return OPERATIONS["inverse"].value(product)


def check_chances(solution: Solution, shares: Mapping[Checkpoint, float], messages: Messages) -> None:
    """`shares` gives the share that follows at each checkpoint, where that is known."""
    plan = solution.plan
    points = [
        (point, point.chance, DOUBTFUL_CHANCE * shares.get(point, 0)) for point in plan.checkpoints if point.chance
    ]
    if not points:
        return
    weighted = weightings(plan)
    counts, sums = solution.cohort.source.gather(partial(_tallies, solution.system, points, list(weighted.values())))
    for (point, chance, bound), (rows, impossible, doubtful) in zip(points, counts, strict=True):
        culprits = solution.solved[chance.model].separated_by
        if not (impossible and culprits) and doubtful < max(DOUBTFUL_SHARE * rows, FEW_FOLLOWERS / 2):
            continue
        where = f"{event_text(plan, point)}: among {rows_text(plan.spec, point.at_risk)}, the model {chance.model.name}"
        if culprits and plan.spec.visits and 0 < impossible <= min(BY_CHANCE, DOUBTFUL_SHARE * rows):
            messages.notes.append(f"For {where} sets {counted(impossible, 'row')} apart, which no weight stands for.")
            continue
        if impossible and culprits:
            message = (
                f"Positivity fails for {where} gives {counted(impossible, 'row')} no chance of it (separation by "
                f"{culprits}), so no weight can stand for them. Merge rare levels, or leave those people out."
            )
            if impossible > TOLERATED_SHARE * rows:
                raise FitError(message)._at(chance)
        else:
            message = (
                f"Positivity is doubtful for {where} gives {doubtful:,} of {rows:,} a chance below {bound:.2g}. "
                "The estimate rests on few people there; see the diagnostics."
            )
        messages.warnings += [message] * (message not in messages.warnings)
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
            sampling = block.weights(rows)
            weights = np.maximum(system.value(block, point.chance, rows), NO_CHANCE) ** -power
            sums.append(weights.sum() if sampling is None else weights @ sampling)
        found.append(np.array(sums))
    return found


def _tallies(
    system: System, points: list[tuple[Checkpoint, Propensity, float]], weighted: list[Weighting], block: Block
) -> tuple[list[tuple[int, int, int]], list[tuple[int, float, float]]]:
    counts, sums = [], []
    for point, chance, bound in points:
        values = system.value(block, chance, point.at_risk)
        counts.append((len(values), int(np.count_nonzero(values < NO_CHANCE)), int(np.count_nonzero(values < bound))))
    for chances, rows in weighted:
        weights = inverse_chance(system, block, chances, rows)
        sums.append((len(weights), float(weights.sum()), float(weights @ weights)))
    return counts, sums
