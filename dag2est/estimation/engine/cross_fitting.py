"""Cross-fitting. Each row is predicted by learners that saw neither it nor its cluster, at any step of the chain.

A learnt model has no parameters in the stack. So the sandwich of what remains is that of the influence function.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dag2est.base import limits
from dag2est.base.arrays import Array, take
from dag2est.base.cores import spread
from dag2est.errors import DataError, FitError, import_extra
from dag2est.estimation.engine.system import System
from dag2est.plan.nodes import Model, Probability
from dag2est.plan.recipe import ModelDescription, rows_text
from dag2est.study.estimation_keys import SIDES
from dag2est.study.spec import Learners
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.columns.raw import RawColumn
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.frequencies import POSITION
from dag2est.tables.passes.source import Memory

UNIT = "\0unit"  # a column that no table can have
FLOOR_SHARE = 0.05  # of a level's frequency, the most that the floor under its probability may be
ABSENT = 1e-12  # a frequency that is zero but for rounding


def check_learners(learners: Learners | None) -> None:
    """Refuses an estimator that cannot serve, before any table is read."""
    for side in SIDES:
        for learner in getattr(learners, side, ()):
            if not isinstance(learner, str):
                import_extra("sklearn", "learners", "A learner")
                from dag2est.estimation.engine.wrappers import check_learner

                check_learner(learner, side)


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
    positions = {POSITION: source.raw.get(POSITION) or RawColumn(np.arange(len(column)))}
    held_out = source.taking({fold: index[folds == fold] for fold in each}, positions)
    return replace(cohort, source=held_out, training=training)


def cross_fit(
    cohort: Cohort, system: System, models: Sequence[Model], seed: int, progress: Callable[[str], None]
) -> None:
    """Trains each model once for each fold, and leaves it in the system."""
    from sklearn import get_config

    from dag2est.estimation.engine.learners import Task, learn

    jobs = []
    for model in models:
        if model.design.offsets:
            raise DataError(f"the model {model.name} has an offset, which a learner cannot take. Make it a term.")
        for source in cohort.training:
            features, responses, weights, units = source.gather(partial(_examples, system, model), _joined)
            if not features.size:
                raise FitError(
                    f"{model.name} has nothing to learn from, since one fold holds all "
                    f"{rows_text(cohort.spec, model.rows)}. Use more folds, or a style that pools the regimes."
                )
            is_share = isinstance(model, Probability) or model.family == "binomial"
            features, name = (
                np.ascontiguousarray(features.T),
                f"{model.name} ({ModelDescription(cohort.spec, model).kind})",
            )
            jobs.append(
                Task(model.design.learners, features, responses, weights, units, is_share, seed, name, get_config())
            )
    learnt = spread(learn, jobs, lambda done: progress(f"Learning {jobs[done - 1].model}: {done} of {len(jobs)}"))
    folds = len(cohort.training)
    system.learnt |= {model: learnt[place * folds :][:folds] for place, model in enumerate(models)}
    for model in models:
        if isinstance(model, Probability):
            system.floors[model] = _floors(system.learnt[model], cohort.overview.analysed)


def _floors(learnt: Sequence[Any], rows: int) -> Array:
    """For each level. One floor for all would lie above the true probabilities of a rare level, and cut its weights."""
    usual = min(0.01, 5 / (math.sqrt(rows) * math.log(rows)))  # Gruber et al. 2022
    later = np.mean([fold.constant for fold in learnt], axis=0)
    shares = np.append(1 - later.sum(), later)
    return np.where(shares > ABSENT, np.minimum(usual, FLOOR_SHARE * shares), usual)


def _examples(system: System, model: Model, block: Block) -> list[Array]:
    weights = system.weights(block, model)
    weights = np.ones(block.count(model.rows)) if weights is None else weights
    units = take(block.raw[UNIT].values, block.index(model.rows))
    return [system.features(block, model, model.rows), system.response(block, model), weights, units]


def _joined(parts: list[list[Array]]) -> list[Array]:
    return [np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True)]
