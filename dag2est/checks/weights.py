"""What was done to the weights: by `truncate`, and by the floor under learnt probabilities."""

from functools import partial

import numpy as np

from dag2est.arrays import Array
from dag2est.engine.solution import Solution
from dag2est.engine.system import System
from dag2est.messages import Messages
from dag2est.passes.block import Block
from dag2est.plan.nodes import TRUNCATED, Computed, Probability

MANY_TRUNCATED = 0.05


def check_truncation(solution: Solution, messages: Messages) -> None:
    least = solution.plan.spec.truncate
    if not least:
        return
    bounded = [item for item in solution.plan.items if isinstance(item, Computed) and item.label == TRUNCATED]
    if not bounded:
        messages.notes.append("This estimator has no weights that vary, so `truncate` changes nothing.")
        return
    touched, weights = solution.cohort.source.gather(partial(_touched, solution.system, bounded))
    share = f"{touched:,} of {weights:,} weights ({touched / weights:.1%})"
    about = f"`truncate: {least:g}` lowered {share} to {1 / least:.4g}."
    if touched > MANY_TRUNCATED * weights:
        messages.warnings.append(f"{about} With so many, the weights no longer remove all bias. Try a smaller value.")
    else:
        messages.notes.append(about)


def _touched(system: System, bounded: list[Computed], block: Block) -> Array:
    pairs = [system.arguments(block, item) for item in bounded]
    return np.array([(np.count_nonzero(own > most), np.count_nonzero(own)) for own, most in pairs]).sum(axis=0)


def learner_notes(solution: Solution) -> list[str]:
    if not solution.plan.is_learnt:
        return []
    floor = any(isinstance(model, Probability) for model in solution.system.learnt)
    return [
        f"The learners were cross-fitted over {len(solution.cohort.training)} folds. Standard errors come from the "
        "influence function, which needs both the outcome and the probabilities to be learnt well."
        + f" A learnt probability counts as at least {solution.system.least_learnt:.2g}."
        * floor
    ]
