"""What was done to the weights: by `truncate`, and by the floor under learnt probabilities."""

import math
from functools import partial

import numpy as np

from dag2est.base.arrays import Array, or_one, take
from dag2est.base.messages import Messages
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.engine.system import System
from dag2est.plan.keys import TRUNCATED
from dag2est.plan.nodes import Computed, Mean, Probability, Rows
from dag2est.plan.plan import Plan
from dag2est.plan.pool import narrowed
from dag2est.tables.cohort.groups import covariate_levels
from dag2est.tables.passes.block import Block

# Removing a share of the weight can move a mean by about that share of the outcome's standard deviation.
MUCH_REMOVED, HALF_AN_ERROR = 0.05, 0.5


def check_truncation(solution: Solution, messages: Messages) -> None:
    plan, least = solution.plan, solution.plan.spec.truncate
    if not least:
        return
    bounded = [item for item in plan.items if isinstance(item, Computed) and item.role == TRUNCATED]
    if not bounded:
        messages.notes.append("This estimator has no weights that vary, so `truncate` changes nothing.")
        return
    groups = {group.name: narrowed(Rows(), covariate_levels(plan.spec, group)) for group in plan.choices.groups}
    counts, sums = solution.cohort.source.gather(partial(_removed, solution.system, bounded, list(groups.values())))
    about = f"`truncate: {least:g}` lowered {counts[0]:,} of {counts[1]:,} weights to {1 / least:.4g}"
    losses = [
        (removed / (removed + kept), min(MUCH_REMOVED, HALF_AN_ERROR * math.sqrt(squares) / kept), item, group)
        for item, own in zip(bounded, sums, strict=True)
        for group, (removed, kept, squares) in zip(groups, own, strict=True)
        if removed
    ]
    for share, tolerated, item, group in sorted(losses, key=lambda loss: (loss[0] <= loss[1], -loss[0])):
        if not (mean := _first_reader(plan, item, group)):
            continue
        about += f", which removes {share:.1%} of the weight behind {mean.name}"
        if share > tolerated:
            messages.warnings.append(
                f"{about}. The truncated weights no longer remove all bias. Try a smaller value, or none."
            )
            return
        break
    messages.notes.append(f"{about}.")


def _first_reader(plan: Plan, item: Computed, group: str | None) -> Mean | None:
    return next((mean for mean in plan.means_resting_on(item) if mean.target.group == group), None)


def _removed(system: System, bounded: list[Computed], groups: list[Rows], block: Block) -> tuple[Array, list[Array]]:
    """The weights lowered, and all; then for each weight and group, the sum removed, that kept, and its squares."""
    counts, sums = np.zeros(2, int), []
    for item in bounded:
        own, upper_bound = system.arguments(block, item)
        sampling, copies = or_one(block.weights(item.rows)), or_one(block.frequencies(item.rows))
        counts += [int(np.sum(chosen * copies)) for chosen in (own > upper_bound, own != 0)]
        kept = np.minimum(own, upper_bound) * sampling
        lines = np.array([np.maximum(own - upper_bound, 0) * sampling, kept, kept**2 / copies])
        sums.append(np.array([lines @ take(block.selects(rows), block.index(item.rows)) for rows in groups]))
    return counts, sums


def aipw_notes(plan: Plan) -> list[str]:
    """With one step the two forms are the same, and over visits the simpler one always runs."""
    if plan.method != "aipw" or plan.spec.visits or all(len(chain.layers) < 3 for chain in plan.chains):
        return []
    note = (
        f"With {'`truncate`' if plan.spec.truncate else 'learners'}, `aipw` is not the sequentially doubly robust "
        "one: it needs all the outcome models or all the probability models to be right, and not one at each step."
    )
    return [note] if plan.spec.truncate or plan.is_learnt else []


def learner_notes(solution: Solution) -> list[str]:
    if not solution.plan.is_learnt:
        return []
    note = (
        f"The learners were cross-fitted over {len(solution.cohort.training)} folds. Standard errors come from the "
        "influence function, which needs both the outcome and the probabilities to be learnt well."
    )
    if any(isinstance(model, Probability) for model in solution.system.learnt):
        note += f" A learnt probability counts as at least {solution.system.least_learnt:.2g}."
    return [note]
