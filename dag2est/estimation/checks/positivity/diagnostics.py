"""Sums for the diagnostics: fitted probabilities, weights and balance. None of them holds a row."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dag2est.base.arrays import Array, or_one
from dag2est.base.messages import Messages
from dag2est.estimation.checks.positivity.followers import covariate_matrix, covariate_names, event_text
from dag2est.estimation.engine.solver import solve_nodes
from dag2est.estimation.engine.system import System
from dag2est.plan.balance import WeightedStep
from dag2est.plan.nodes import Rows, Value
from dag2est.plan.plan import Plan
from dag2est.study.expressions.rules import Rule
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.source import total

PROPENSITY_EDGES = np.linspace(0, 1, 41)
WEIGHT_EDGES = 10 ** (np.arange(-6 * 20, 15 * 20 + 1) / 20)  # chances and groups give weights below 1 too


@dataclass(frozen=True)
class StepSummary:
    regime: str
    group: str | None
    node: str
    stem: str  # A for A_2
    event: str  # as in A=1, or A=rule
    is_ruled: bool
    at_risk: int
    following: int
    propensity: tuple[float, float, float]  # least, mean and greatest, among those at risk who may need it
    histograms: (
        Array | None
    )  # over PROPENSITY_EDGES: those who follow, and the rest; None if the propensity is a constant
    covariates: list[str]
    general_names: list[str]  # as in L or lag(L), for a plot of all visits; empty for what it leaves out
    unweighted: Array  # standardized differences in means between the followers and whom they stand for
    weighted: Array
    visit: int | None


@dataclass(frozen=True)
class WeightSummary:
    regime: str
    group: str | None
    rows: int  # that have a weight above 0
    largest: float  # as a multiple of the mean weight, like the edges
    effective: float
    edges: Array
    histogram: Array
    visit: int | None  # the weights are those at its end


def diagnose(
    cohort: Cohort, plan: Plan, weighted_steps: list[WeightedStep], messages: Messages
) -> tuple[list[StepSummary], list[WeightSummary]]:
    """`plan` holds probability models alone."""
    cohort, system, _ = solve_nodes(cohort, plan, messages, lambda _: None)
    if not weighted_steps:
        return [], []
    lasts = list({(one.point.regime, one.group, one.point.visit): one for one in weighted_steps}.values())
    step_sums, weight_sums, lows, highs, tops = cohort.source.gather(
        partial(_sums, system, weighted_steps, lasts), _merge
    )
    steps = [
        _step(cohort, plan, one, sums, low, high)
        for one, sums, low, high in zip(weighted_steps, step_sums, lows, highs, strict=True)
        if one.point.is_whole or sums[0]  # a level that the regime never gives needs nobody
    ]
    weights = []
    for one, (rows, mass, weight, squares, counts), top in zip(lasts, weight_sums, tops, strict=True):
        if rows:
            summary = rows, top * mass / weight, weight**2 / squares, WEIGHT_EDGES * mass / weight, counts
            weights.append(WeightSummary(one.point.regime, one.group, *summary, one.point.visit))
    return steps, weights


def _step(cohort: Cohort, plan: Plan, one: WeightedStep, sums: list[Any], low: float, high: float) -> StepSummary:
    point, (needed, at_risk, following, propensity_sum, histograms, target, squares, before, after) = one.point, sums
    with np.errstate(invalid="ignore", divide="ignore"):
        means = target[1:] / target[0]
        deviations = np.sqrt(np.maximum(squares[1:] / target[0] - means**2, 1e-14))
        unweighted, weighted = ((moments[1:] / moments[0] - means) / deviations for moments in (before, after))
    share = following / at_risk if at_risk else np.nan
    propensity = (low, propensity_sum / needed, high) if point.chance and needed else (share, share, share)
    is_ruled = isinstance(dict(point.following.following).get(point.event), Rule)
    return StepSummary(
        point.regime,
        one.group,
        point.event,
        plan.spec.visits.stem_of(point.event),
        f"{point.event}=rule" if is_ruled else event_text(plan, point),
        is_ruled,
        at_risk,
        following,
        propensity,
        histograms if point.chance else None,
        covariate_names(cohort.schema, point.covariates),
        [name for column in point.covariates for name in _general_names(cohort, column, point.visit)],
        unweighted,
        weighted,
        point.visit,
    )


def _general_names(cohort: Cohort, column: str, visit: int | None) -> list[str]:
    """The first of two levels only mirrors the second."""
    name, own = cohort.spec.visits.place_of.get(column, (column, visit))
    lag = visit - own if visit is not None and own is not None else 0
    name = name if lag <= 0 else f"lag({name})" if lag == 1 else ""
    levels = cohort.schema.codings[column].names
    if len(levels) == 2:
        return ["", name and f"{name}={levels[1]}"]
    return [name and f"{name}={level}" for level in levels] or [name]


def _sums(
    system: System, weighted_steps: list[WeightedStep], lasts: list[WeightedStep], block: Block
) -> tuple[Any, ...]:
    def values(item: Value | None, rows: Rows) -> Array:
        return system.value(block, item, rows) if item else np.ones(block.count(rows))

    steps, lows, highs, totals, largest = [], [], [], [], []
    for one in weighted_steps:
        point, rows = one.point, (one.point.at_risk, one.point.following, one.needed)
        propensities, kept, needed = (values(point.chance, own) for own in rows)
        everyone, following = (np.histogram(own, PROPENSITY_EDGES)[0] for own in (propensities, kept))
        target, followers = (_scaled(block, point.covariates, own) for own in (one.target, point.following))
        aim = _sampled(block, values(one.target_weight, one.target), one.target)
        weights = (_sampled(block, values(own, point.following), point.following) for own in (one.before, one.after))
        moments = target @ aim, target**2 @ aim, *(followers @ own for own in weights)
        counts = len(needed), len(propensities), len(kept), needed.sum(), np.array([following, everyone - following])
        steps.append([*counts, *moments])
        lows.append(needed.min(initial=np.inf))
        highs.append(needed.max(initial=-np.inf))
    for one in lasts:
        own = values(one.after, one.going_on)
        sampled, mass = (_sampled(block, part, one.going_on) for part in (own, 1.0 * (own > 0)))
        histogram = np.histogram(np.clip(own[own > 0], *WEIGHT_EDGES[[0, -1]]), WEIGHT_EDGES)[0]
        totals.append([int((own > 0).sum()), mass.sum(), sampled.sum(), sampled @ sampled, histogram])
        largest.append(own.max(initial=0))
    return steps, totals, np.array(lows), np.array(highs), np.array(largest)


def _scaled(block: Block, columns: tuple[str, ...], rows: Rows) -> Array:
    """Ones, and then each covariate from 0 to 1, so that squares lose no digits."""
    codings = [block.schema.codings[column] for column in columns]
    ends = np.array([end for c in codings for end in [(0.0, 1.0)] * len(c.levels) or [(c.low, c.high)]]).reshape(-1, 2)
    lines = covariate_matrix(block, columns, block.selects(rows).nonzero()[0])
    lines = (lines - ends[:, :1]) / np.maximum(np.diff(ends), 1e-300)
    return np.vstack([np.ones(block.count(rows)), lines])


def _sampled(block: Block, weights: Array, rows: Rows) -> Array:
    return weights * or_one(block.weights(rows))


def _merge(parts: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    steps, totals, lows, highs, largest = map(list, zip(*parts, strict=True))
    return total(steps), total(totals), np.min(lows, axis=0), np.max(highs, axis=0), np.max(largest, axis=0)
