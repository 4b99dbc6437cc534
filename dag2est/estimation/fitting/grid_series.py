"""A fit's means as curves over a grid or over doses, with the observed values that they should be read against."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dag2est.base.arrays import Array, or_one
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.question_tables import dose_series
from dag2est.plan.nodes import Rows
from dag2est.plan.plan import Plan, Regime
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.tree import COMPARISONS, Call, Column, Constant, Expression, parts
from dag2est.tables.passes.block import Block

BINS, MARGIN = 48, 0.1  # of the histogram, and how far it reaches beyond the curve, as a share of that


class Series(NamedTuple):
    name: str  # of the axis
    places: dict[str, float]  # by regime
    lines: dict[str, str]  # by regime: the curve that it is on; empty words if there is only one
    is_grid: bool


class Observed(NamedTuple):
    name: str
    edges: Array
    counts: Array


def series_of(plan: Plan) -> Series | None:
    """Over the grid's name with the most values. Each value of its other names has a curve."""
    grid = plan.spec.estimand.grid
    if not grid.points:
        found = dose_series(plan)
        return found and Series(f"{found.treatment}, as set", found.doses, dict.fromkeys(found.doses, ""), False)
    axis = max(grid.values, key=lambda name: len(grid.values[name]))
    points = {regime: point for regime, point in grid.points.items() if axis in point.values}
    has_several = len({point.regime for point in points.values()}) > 1
    lines = {}
    for regime, (family, values) in points.items():
        others = [f"{name}={value}" for name, value in values.items() if name != axis]
        lines[regime] = ", ".join([family, *others] if has_several else others)
    return Series(axis, {regime: point.values[axis] for regime, point in points.items()}, lines, True)


def spanning_regime(plan: Plan) -> str:
    """Of a grid's regimes, the one that is listed furthest from the reference. It stands for them all in a summary."""
    names = [regime.name for regime in plan.choices.regimes]
    own = (name for name in names if name in plan.spec.estimand.grid.points)
    return max(own, key=lambda name: abs(names.index(name) - names.index(plan.choices.reference)))


def observed_beside(solution: Solution, series: Series) -> Observed | None:
    """The doses that the series sets, or the covariate that it is a threshold for, over all visits."""
    plan, schema = solution.plan, solution.cohort.schema
    regimes = [regime for regime in plan.choices.regimes if regime.name in series.places]
    each = [set(_columns_at(plan, regime, series.places[regime.name])) for regime in regimes]
    columns = sorted(own for own in set.intersection(*each) if own in schema.codings and not schema.codings[own].levels)
    names = {plan.spec.visits.place_of.get(column, (column,))[0] for column in columns}
    low, high = min(series.places.values()), max(series.places.values())
    if len(names) != 1 or low == high:
        return None
    edges = np.linspace(low - MARGIN * (high - low), high + MARGIN * (high - low), BINS + 1)
    return Observed(names.pop(), edges, solution.cohort.source.gather(partial(_histogram, columns, edges)))


def _columns_at(plan: Plan, regime: Regime, place: float) -> Iterator[str]:
    for node, how in regime.setting:
        if how == place:
            yield plan.spec.columns_of(node)[0]
        for part in parts(how.value) if isinstance(how, Rule) and how.value else ():
            if isinstance(part, Call) and part.function in COMPARISONS:
                sides = (part.arguments, part.arguments[::-1])
                yield from (own.name for own, limit in sides if isinstance(own, Column) and _is(limit, place))


def _is(expression: Expression, number: float) -> bool:
    return expression in (Constant(number), Call("-", (Constant(0), Constant(-number))))


def _histogram(columns: list[str], edges: Array, block: Block) -> Array:
    counts = np.zeros(len(edges) - 1)
    for column in columns:
        rows = Rows(block.schema.hiders[column])
        values = block.numbers(column, rows)
        counts += np.histogram(values, edges, weights=np.ones(len(values)) * or_one(block.frequencies(rows)))[0]
    return counts
