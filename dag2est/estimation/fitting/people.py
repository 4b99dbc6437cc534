"""A fit's numbers for each person: the value that each mean averages, and their influence on each estimate."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array, or_one
from dag2est.errors import SpecError
from dag2est.estimation.engine.contrasts import Gradient, contrast
from dag2est.estimation.engine.sandwich import Sweep, swept
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.engine.system import System
from dag2est.plan.nodes import EVERYONE, Mean, Recorded
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.cohort.inputs import match_headers, study_columns
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.frequencies import POSITION


def predictions_of(solution: Solution) -> pd.DataFrame:
    plan = solution.plan
    if plan.method == "ipw":
        raise SpecError("`ipw` has no outcome model, and so no predictions. Use `gcomp`, `aipw` or `tmle`.")
    return _frame(solution.cohort, partial(_predictions, solution.system, plan.means), [m.name for m in plan.means])


def influence_of(solution: Solution) -> pd.DataFrame:
    plan, cohort = solution.plan, solution.cohort
    gradients: list[Gradient] = [[(mean, 1.0)] for mean in plan.means]
    gradients += [contrast(node, solution.estimates)[1] for node in plan.contrasts]
    sweep = swept(cohort, plan, solution.system, solution.solved, plan.estimated)
    job = partial(_influence, sweep, cohort.people * solution.slopes(gradients))
    return _frame(cohort, job, [mean.name for mean in plan.means] + [node.name for node in plan.contrasts])


def _predictions(system: System, means: tuple[Mean, ...], block: Block) -> Array:
    found = np.full((len(means), block.size), np.nan)
    for line, mean in zip(found, means, strict=True):
        if isinstance(mean.response, Recorded):  # with no covariates, everyone's prediction is the mean
            line[:] = system.coefficients[mean].item()
        else:
            line[block.selects(mean.rows)] = system.value(block, mean.response, mean.rows)
    return found


def _influence(sweep: Sweep, slopes: Array, block: Block) -> Array:
    return slopes @ sweep.by_row(block)[1] / or_one(block.frequencies())


def _frame(cohort: Cohort, job: Callable[[Block], Array], names: list[str]) -> pd.DataFrame:
    is_filtered = cohort.spec.where is not None and not cohort.spec.visits.table.id
    if cohort.table.partitioned and (cohort.schema.counts or is_filtered):
        raise SpecError(
            "with `counts` or `where`, the rows of a Dask table cannot be matched to their positions. "
            "Call .compute() on it first, or filter it yourself."
        )
    parts = cohort.source.gather(partial(_of_block, job), _joined)
    cohort.source.release()
    values, positions, is_analysed = (np.concatenate(own, axis=-1) for own in zip(*parts, strict=True))
    positions = np.arange(len(positions)) if (positions < 0).any() else positions
    positions, firsts = np.unique(positions[is_analysed], return_index=True)
    return pd.DataFrame(values[:, is_analysed][:, firsts].T, _index(cohort, positions), names)


def _of_block(job: Callable[[Block], Array], block: Block) -> list[tuple[Array, Array, Array]]:
    """Rows that were repeated or put in folds know their position. Any others are in order."""
    positions = block.raw[POSITION].values if POSITION in block.raw else np.full(block.size, -1)
    return [(job(block), positions, block.selects(EVERYONE))]


def _joined(parts: list[list]) -> list:
    return [own for part in parts for own in part]


def _index(cohort: Cohort, positions: Array) -> pd.Index:
    table, name = cohort.table, cohort.spec.visits.table.id
    if name:
        ids = table.frame[match_headers(table, [name], study_columns(cohort.spec))[name]]
        return pd.Index(np.asarray(ids.compute() if table.partitioned else ids)[positions], name=name)
    is_renumbered = table.given and not table.partitioned
    return pd.Index(np.asarray(table.frame.index)[positions] if is_renumbered else positions, name="row")
