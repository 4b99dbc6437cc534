"""Cross-fitting. Each row is predicted by learners that saw neither it nor its cluster, at any step of the chain.

A learnt model has no parameters in the stack. So the sandwich of what remains is that of the influence function.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dag2est import limits
from dag2est.arrays import Array, take
from dag2est.cohort.cohort import Cohort
from dag2est.columns.raw import RawColumn
from dag2est.cores import spread
from dag2est.engine.system import System
from dag2est.errors import DataError, FitError
from dag2est.passes.block import Block
from dag2est.passes.source import Memory
from dag2est.plan.nodes import Model, Probability
from dag2est.plan.recipe import model_kind, rows_text
from dag2est.study.spec import Learners

UNIT = "\0unit"  # a column that no table can have


def in_folds(cohort: Cohort, learners: Learners) -> Cohort:
    source = cohort.source
    assert isinstance(source, Memory)
    index, units = source.units()
    units = np.random.default_rng(learners.seed).permutation(units.max() + 1)[units]
    if isinstance(learners.folds, int):
        folds = units % learners.folds
    else:
        folds = np.unique(source.raw[learners.folds].values[index], return_inverse=True)[1]
        if len(np.unique(units * (folds.max() + 1) + folds)) > units.max() + 1:
            raise DataError(
                f"the folds '{learners.folds}' split a cluster of '{cohort.schema.cluster}', so a learner would see "
                "people like those it predicts for. Keep each cluster in one fold, or give `folds` a number."
            )
    if not 0 < folds.max() < limits.FOLDS:
        raise DataError(f"cross-fitting needs from 2 to {limits.FOLDS} folds, but there are {folds.max() + 1:,}.")
    column, each = np.zeros(len(source.raw[cohort.schema.outcome].values), np.int64), range(folds.max() + 1)
    column[index] = units
    training = tuple(source.taking({fold: index[folds != fold]}, {UNIT: RawColumn(column)}) for fold in each)
    return replace(cohort, source=source.taking({fold: index[folds == fold] for fold in each}), training=training)


def cross_fit(
    cohort: Cohort, system: System, models: Sequence[Model], seed: int, progress: Callable[[str], None]
) -> None:
    """Trains each model once for each fold, and leaves it in the system."""
    from dag2est.engine.learners import Task

    jobs = []
    for model in models:
        if model.design.offsets:
            raise DataError(f"the model {model.name} has an offset, which a learner cannot take. Make it a term.")
        for source in cohort.training:
            features, *others = source.gather(partial(_examples, system, model), _joined)
            if not features.size:
                raise FitError(
                    f"{model.name} has nothing to learn from, since one fold holds all "
                    f"{rows_text(cohort.spec, model.rows)}. Use more folds, or a style that pools the regimes."
                )
            is_share = isinstance(model, Probability) or model.family == "binomial"
            task = Task(model.design.learners, np.ascontiguousarray(features.T), *others, is_share, seed)  # type: ignore[call-arg, arg-type]
            jobs.append((f"{model.name} ({model_kind(model)})", task))
    learnt = spread(_learn, jobs, lambda done: progress(f"Learning {jobs[done - 1][0]}: {done} of {len(jobs)}"))
    folds = len(cohort.training)
    system.learnt |= {model: learnt[place * folds :][:folds] for place, model in enumerate(models)}
    rows = cohort.overview.analysed
    system.least_learnt = min(0.01, 5 / (math.sqrt(rows) * math.log(rows)))  # Gruber et al. 2022


def _learn(job: tuple[str, Any]) -> Any:
    from dag2est.engine.learners import learn

    try:
        return learn(job[1])
    except (ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise FitError(
            f"the model {job[0]} cannot be learnt: {str(error).rstrip('.')}. Try another learner."
        ) from error


def _examples(system: System, model: Model, block: Block) -> list[Array]:
    weights = system.weights(block, model)
    weights = np.ones(block.count(model.rows)) if weights is None else weights
    units = take(block.raw[UNIT].values, block.index(model.rows))
    return [system.features(block, model, model.rows), system.response(block, model), weights, units]


def _joined(parts: list[list[Array]]) -> list[Array]:
    return [np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True)]
