"""Solves the stack node by node. It is block triangular, so nodes that need only earlier ones share their passes."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dag2est.base.arrays import Array, or_one
from dag2est.base.messages import Messages
from dag2est.errors import DataError
from dag2est.estimation.design.coordinates import coordinates_for, horizon_advice
from dag2est.estimation.design.separable import sums_with
from dag2est.estimation.design.undetermined import check_predictions
from dag2est.estimation.engine.convergence import judge_ending
from dag2est.estimation.engine.cross_fitting import cross_fit, in_folds
from dag2est.estimation.engine.newton import Newton, invert
from dag2est.estimation.engine.system import System
from dag2est.plan.nodes import Mean, Model, Summed
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import rows_text
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.passes.block import Block

Progress = Callable[[str], None]

MOST_KEPT = 10_000_000  # numbers in the inverses of a plan


class Solved(NamedTuple):
    """What the sandwich needs of a node besides its coefficients."""

    rows: int
    weight: float
    scale: float  # the root mean square of its response
    inverse: Array | None  # of minus the derivative of its summed score; None if there was no room to keep it
    separated_by: str | None = None  # the columns, in words


def solve_nodes(
    cohort: Cohort, plan: Plan, messages: Messages, progress: Progress
) -> tuple[Cohort, System, dict[Summed, Solved]]:
    """With learners, the cohort comes back in folds."""
    learners = plan.chains[0].variant.learners if plan.is_learnt else None
    if learners:
        cohort = in_folds(cohort, learners)
    coordinates = coordinates_for(cohort, plan.models, messages)
    check_predictions(cohort, plan, coordinates)
    system, room = System(cohort.schema, coordinates), MOST_KEPT
    solved: dict[Summed, Solved] = {}
    for wave in plan.waves:
        others = f" and {len(wave) - 1:,} more" if len(wave) > 1 else ""
        progress(f"Solving {wave[0].name}{others}")
        sums = dict(zip(wave, cohort.source.gather(partial(_first_sums, system, wave)), strict=True))
        solvers = _start(cohort, system, sums, solved)
        if learners and (learnt := [node for node in wave if isinstance(node, Model) and node.design.learners]):
            cross_fit(cohort, system, learnt, learners.seed, progress)
        _iterate(cohort, system, solvers)
        for model, solver in solvers.items():
            culprits = None
            if solver.status != "converged":
                inherited = any(done.separated_by for done in solved.values())
                culprits = judge_ending(cohort.spec, system, model, solver, inherited, messages)
            system.coefficients[model] = solver.point
            room -= solver.information.size
            inverse = invert(solver.information) if room > 0 else None
            solved[model] = Solved(sums[model][0], solver.weight, solver.scale, inverse, culprits)
    return cohort, system, solved


def _start(
    cohort: Cohort, system: System, sums: Mapping[Summed, list[Any]], solved: dict[Summed, Solved]
) -> dict[Model, Newton]:
    """A solver for each GLM. The other nodes need no iteration, and go straight into `solved`."""
    solvers: dict[Model, Newton] = {}
    for node, (count, weight, responses, squares, *columns) in sums.items():
        if not count or not weight:
            raise DataError(
                f"{node.name} is an average over {rows_text(cohort.spec, node.rows)}, and the table has none. "
                f"Nobody follows that regime; choose regimes that people follow.{horizon_advice(cohort.spec)}"
            )._at(node)
        scale = math.sqrt(squares / weight) or 1.0
        if isinstance(node, Mean):
            system.coefficients[node] = responses[None] / weight
            solved[node] = Solved(count, weight, scale, np.array([[1 / weight]]))
        elif node.design.learners:
            system.coefficients[node] = np.zeros((len(responses), 0))
            solved[node] = Solved(count, weight, scale, np.zeros((0, 0)))
        else:
            solvers[node] = Newton(system.links[node], weight, scale, responses, *columns)
            if node.weights or node.offset or node.design.offsets:
                solvers[node].start_at_zero()
    return solvers


def inverses(cohort: Cohort, system: System, solved: Mapping[Summed, Solved], nodes: Sequence[Any]) -> list[Array]:
    """Those that were not kept take one more pass."""
    found = {node: solved[node].inverse for node in nodes}
    if points := [(node, system.coefficients[node]) for node in nodes if found[node] is None]:
        sums = cohort.source.gather(partial(_newton_sums, system, points))
        found |= {node: invert(information) for (node, _), (_, information) in zip(points, sums, strict=True)}
    return [inverse for inverse in found.values() if inverse is not None]


def _iterate(cohort: Cohort, system: System, solvers: dict[Model, Newton]) -> None:
    while running := [(model, solver.point) for model, solver in solvers.items() if solver.status == "running"]:
        sums = cohort.source.gather(partial(_newton_sums, system, running))
        for (model, _), (score, information) in zip(running, sums, strict=True):
            solvers[model].update(score, information)


def _first_sums(system: System, wave: Sequence[Summed], block: Block) -> list[list[Any]]:
    sums = []
    for node in wave:
        response, weights = system.response(block, node), system.weights(block, node)
        count = response.shape[1]
        weighted = response if weights is None else response * weights
        sums.append(
            [count, count if weights is None else weights.sum(), weighted.sum(axis=1), np.vdot(weighted, response)]
        )
        if not isinstance(node, Mean):
            lines = np.empty((1 + len(response), count))
            lines[0], lines[1:] = or_one(weights), weighted
            products = sums_with(system.coordinates[node].operator(block), lines)
            sums[-1] += [products[0], products[1:]]
    return sums


def _newton_sums(system: System, points: list[tuple[Model, Array]], block: Block) -> list[tuple[Array, Array]]:
    sums = []
    for model, point in points:
        matrix, weights, link = (
            system.coordinates[model].operator(block),
            system.weights(block, model),
            system.links[model],
        )
        fitted = system.fitted(block, model, point)
        residual = system.response(block, model) - fitted
        if weights is not None:
            residual *= weights
        sums.append((sums_with(matrix, residual), link.information(matrix, fitted, weights)))
    return sums
