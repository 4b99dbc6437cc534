"""Chooses the biases that a sensitivity analysis is drawn at."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from dag2est.api.tables import label_of
from dag2est.estimation.fitting.estimates import quantile_of
from dag2est.estimation.fitting.follow_up import horizon_words, mean_noun
from dag2est.output.pictures.assumptions import Line, Panel, against_bias, tipping_map
from dag2est.workflows.assumptions.curves import Curves
from dag2est.workflows.assumptions.tipping import Departure, Tipping

CURVE_LINES, MAP_SIZE = 7, (5.6, 4.6)
MOST_LINES, POINTS, MAP_POINTS = 5, 61, 15
WIDEST_MAP = 5.0  # in log odds
SCALES = {"gaussian": "", "binomial": " (log odds)", "poisson": " (log scale)"}


def curves_plot(departures: Sequence[Departure], points: Sequence[Tipping], ax: Axes | None, level: float) -> Axes:
    drawn = []
    for one in departures:
        rows = [row for row in points if row.node == one.name][:MOST_LINES]
        biases, lines = np.linspace(0, 1.3 * _reach(one, rows), POINTS), []
        for row in rows:
            estimate, error = one.curves.at(one.pair_of(row), biases)
            lines.append(Line(label_of(row), estimate, quantile_of(level) * error, row.tipping_point))
        drawn.append(Panel(f"Bias at {one.name}{_scale(one)}", biases, lines))
    return against_bias(drawn, _difference(departures[0], points[0]), ax, CURVE_LINES, level)


def map_plot(one: Departure, points: Sequence[Tipping], ax: Axes | None, level: float) -> Axes:
    row = next(row for row in points if row.node == one.name)
    (target, reference, _), reach = one.pair_of(row), 2.5 * _reach(one, [row])
    reach = reach if one.curves.is_linear else min(reach, WIDEST_MAP)
    pair = target, reference, 1
    stretch = Curves(one.tuner, one.curves.choices, one.nodes, [pair]).between(-reach, reach, MAP_POINTS)
    own, other = np.meshgrid(*[np.linspace(-reach, reach, POINTS)] * 2)
    estimate, error = (part.reshape(own.shape) for part in stretch.difference(pair, -own.ravel(), other.ravel()))
    labels = [f"Bias at {one.name} under {name}{_scale(one)}" for name in (row.regime, row.reference)]
    title = f"{_difference(one, row)}: {label_of(row)}"
    return tipping_map(own, other, estimate, quantile_of(level) * error, labels, title, ax, level)


def _reach(one: Departure, rows: Sequence[Tipping]) -> float:
    """The furthest tipping point; or where there is none, a large bias."""
    outcome = one.tuner.cohort.schema.codings[one.tuner.cohort.schema.outcome]
    large = (outcome.high - outcome.low) / 4 if one.curves.is_linear else 3.0
    return max([row.tipping_point if math.isfinite(row.tipping_point) else large for row in rows] + [large / 20])


def _scale(one: Departure) -> str:
    return SCALES[one.curves.choices.family or "gaussian"]


def _difference(one: Departure, row: Tipping) -> str:
    spec = one.chain.spec
    return f"Difference in {mean_noun(spec)}s{horizon_words(spec.visits, row.visit)}"
