"""Sums for the diagnostics: fitted probabilities, weights and balance. None of them holds a row."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dag2est.arrays import Array, take
from dag2est.cohort.reader import Cohort
from dag2est.design.coordinates import coordinates_for
from dag2est.engine.solver import solve_nodes
from dag2est.engine.system import System
from dag2est.expressions.operations import OPERATIONS
from dag2est.messages import Messages
from dag2est.passes.block import Block
from dag2est.passes.source import total
from dag2est.plan.nodes import Rows
from dag2est.plan.plan import Checkpoint, Plan
from dag2est.positivity.followers import covariate_matrix, covariate_names, event_text

CHANCE_EDGES = np.linspace(0, 1, 41)
WEIGHT_EDGES = np.logspace(0, 15, 15 * 20 + 1)


@dataclass(frozen=True)
class StepSummary:
    regime: str
    event: str  # as in A=1
    at_risk: int
    following: int
    chance: tuple[float, float, float]  # least, mean and greatest, among those at risk
    histograms: Array | None  # over CHANCE_EDGES: those who follow, and the rest; None if the chance is a constant
    covariates: list[str]
    unweighted: Array  # standardized differences in means between the followers and all at risk
    weighted: Array
    visit: int | None


@dataclass(frozen=True)
class WeightSummary:
    regime: str
    rows: int
    largest: float  # as a multiple of the mean weight, like the edges
    effective: float
    edges: Array
    histogram: Array
    visit: int | None  # the weights are those at its end


def diagnose(cohort: Cohort, plan: Plan, messages: Messages) -> tuple[list[StepSummary], list[WeightSummary]]:
    """`plan` holds probability models alone."""
    system = System(cohort.schema, coordinates_for(cohort, plan, plan.models, messages))
    solve_nodes(cohort, system, plan.waves, messages, lambda _: None)
    if not plan.checkpoints:
        return [], []
    step_sums, weight_sums, lows, highs, largest = cohort.source.gather(partial(_sums, system, plan), _merge)
    steps = [
        _step(cohort, plan, point, sums, low, high)
        for point, sums, low, high in zip(plan.checkpoints, step_sums, lows, highs, strict=True)
    ]
    weights = [
        WeightSummary(
            point.regime,
            rows,
            top * mass / weight,
            weight**2 / squares,
            WEIGHT_EDGES * mass / weight,
            counts,
            point.visit,
        )
        for point, (rows, mass, weight, squares, counts), top in zip(
            _last_points(plan), weight_sums, largest, strict=True
        )
        if rows
    ]
    return steps, weights


def _step(cohort: Cohort, plan: Plan, point: Checkpoint, sums: list[Any], low: float, high: float) -> StepSummary:
    at_risk, following, chance_sum, histograms, target, squares, before, after = sums
    with np.errstate(invalid="ignore", divide="ignore"):
        means = target[1:] / target[0]
        deviations = np.sqrt(np.maximum(squares[1:] / target[0] - means**2, 1e-14))
        unweighted, weighted = ((moments[1:] / moments[0] - means) / deviations for moments in (before, after))
    share = following / at_risk if at_risk else np.nan
    chance = (low, chance_sum / at_risk, high) if point.chance and at_risk else (share, share, share)
    names = covariate_names(cohort.schema, point.covariates)
    event = event_text(plan, point)
    return StepSummary(
        point.regime,
        event,
        at_risk,
        following,
        chance,
        histograms if point.chance else None,
        names,
        unweighted,
        weighted,
        point.visit,
    )


def _last_points(plan: Plan) -> list[Checkpoint]:
    """Of each regime, and with visits, of each visit."""
    lasts = {(point.regime, point.visit): point for point in plan.checkpoints}
    return [point for point in plan.checkpoints if lasts[point.regime, point.visit] is point]


def _sums(system: System, plan: Plan, block: Block) -> tuple[Any, ...]:
    steps, lows, highs, totals, largest = [], [], [], [], []
    lasts, invert = set(_last_points(plan)), OPERATIONS["inverse"].value
    so_far = {regime.name: np.ones(block.size) for regime in plan.choices.regimes}  # each row's chance of following
    for point in plan.checkpoints:
        rows, positions = point.at_risk, block.positions(point.following, point.at_risk)
        chances = system.value(block, point.chance, rows) if point.chance else np.ones(block.count(rows))
        weights = _sampled(block, invert(so_far[point.regime][block.selects(rows)]), rows)
        so_far[point.regime][block.selects(rows)] *= chances
        matrix = _scaled(block, point.covariates, rows)
        followers, kept = take(matrix, positions), take(weights, positions)
        everyone, following = (np.histogram(values, CHANCE_EDGES)[0] for values in (chances, take(chances, positions)))
        moments = matrix @ weights, matrix**2 @ weights, followers @ kept, followers @ (kept / take(chances, positions))
        steps.append([len(chances), len(kept), chances.sum(), np.array([following, everyone - following]), *moments])
        lows.append(chances.min(initial=np.inf))
        highs.append(chances.max(initial=-np.inf))
        if point in lasts:
            inverse = invert(so_far[point.regime][block.selects(point.following)])
            weights = _sampled(block, inverse, point.following)
            histogram = np.histogram(np.clip(inverse, 1, WEIGHT_EDGES[-1]), WEIGHT_EDGES)[0]
            totals.append([len(weights), (weights / inverse).sum(), weights.sum(), weights @ weights, histogram])
            largest.append(inverse.max(initial=0))
    return steps, totals, np.array(lows), np.array(highs), np.array(largest)


def _scaled(block: Block, columns: tuple[str, ...], rows: Rows) -> Array:
    """Ones, and then each covariate from 0 to 1, so that squares lose no digits."""
    codings = [block.schema.codings[column] for column in columns]
    ends = np.array([end for c in codings for end in [(0.0, 1.0)] * len(c.levels) or [(c.low, c.high)]]).reshape(-1, 2)
    lines = covariate_matrix(block, columns, block.selects(rows).nonzero()[0])
    lines = (lines - ends[:, :1]) / np.maximum(np.diff(ends), 1e-300)
    return np.vstack([np.ones(block.count(rows)), lines])


def _sampled(block: Block, weights: Array, rows: Rows) -> Array:
    sampling = block.weights(rows)
    return weights if sampling is None else weights * sampling


def _merge(parts: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    steps, totals, lows, highs, largest = map(list, zip(*parts, strict=True))
    return total(steps), total(totals), np.min(lows, axis=0), np.max(highs, axis=0), np.max(largest, axis=0)
