"""Whether each arm has the rows and the events for the parameters that rest on it."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from dag2est.base.arrays import or_one, take
from dag2est.base.messages import Messages
from dag2est.base.wording import counted
from dag2est.estimation.design.products import EVENTS_PER_PARAMETER, ROWS_PER_PARAMETER
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.engine.system import System
from dag2est.plan.nodes import Model, Probability, Recorded, Regression, Rows
from dag2est.plan.recipe import rows_text
from dag2est.tables.passes.block import Block

ROWS_PER_WEIGHT = 4  # for each parameter of a probability model, which bears overfitting better


def check_sample_size(solution: Solution, messages: Messages) -> None:
    """The parameters that rest on an arm are the sum of its rows' leverages, so a pooled model spends few there."""
    plan, system = solution.plan, solution.system
    arms = [(model, rows) for model in plan.models for rows in plan.arms.get(model, ()) if not model.design.learners]
    if not arms or plan.spec.variance.method == "jackknife":
        return
    # A visit with few events is ordinary, so under survival only a pooled hazard is held to its events.
    has_events = bool(plan.choices.binary) or plan.choices.family == "poisson"
    of_events = {model for model, _ in arms if has_events and (model.rows.parts or not plan.spec.ends)}
    sums = solution.cohort.source.gather(partial(_sums, system, arms, of_events))
    shortfalls = []
    for (model, rows), own in zip(arms, sums, strict=True):
        for share, parameters, few in _shortfalls(solution, model, model in of_events, *own):
            shortfalls.append((share, model, rows, parameters, few))
    if shortfalls:
        _, model, rows, parameters, few = min(shortfalls, key=lambda shortfall: shortfall[0])
        messages.warnings.append(
            f"The model {model.name} rests {counted(round(parameters), 'parameter')} on only {few} among "
            f"{rows_text(plan.spec, rows)}, so the standard errors are likely too small. Use `variance: jackknife`, "
            "or a simpler model such as the style `main`."
        )


def _shortfalls(
    solution: Solution, model: Model, is_of_events: bool, count: int, leverage: float, events: int
) -> Iterator[tuple[float, float, str]]:
    """If an arm has too few rows or events: their share of what is needed, its parameters, and the count in words."""
    if isinstance(model, Probability):
        parameters: float = len(solution.system.coordinates[model].kept)
        counts = [(count, "row", ROWS_PER_WEIGHT)]
    else:
        parameters = leverage / solution.solved[model].weight
        counts = [(count, "row", ROWS_PER_PARAMETER)]
        if is_of_events and isinstance(model.response, Recorded):
            rarer = min(events, count - events) if solution.plan.choices.binary else events
            counts.append((rarer, "event", EVENTS_PER_PARAMETER))
    for found, noun, needed in counts:
        if 0 < found < needed * parameters - 1e-6 and parameters > 1.5:
            yield found / needed / parameters, parameters, counted(int(found), noun)


def _sums(
    system: System, arms: list[tuple[Model, Rows]], of_events: set[Model], block: Block
) -> list[tuple[int, float, int]]:
    sums: list[tuple[int, float, int]] = []
    for model, rows in arms:
        leverage, events = 0.0, 0
        if isinstance(model, Regression):
            if model in of_events and isinstance(model.response, Recorded):
                events = int(np.count_nonzero(system.value(block, model.response, rows)))
            least = min(block.count(rows), events or math.inf, block.count(rows) - events)
            # With so many, no leverage could matter.
            if least < ROWS_PER_PARAMETER * len(system.coordinates[model].kept):
                matrix = take(system.coordinates[model].matrix(block), block.positions(rows, model.rows))
                leverage = float(np.vdot(matrix, matrix * or_one(block.weights(rows))))
        sums.append((block.count(rows), leverage, events))
    return sums
