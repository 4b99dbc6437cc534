"""Each contrast of two means, with its derivatives in the first and in the second."""

from __future__ import annotations

import math

from dag2est.plan.nodes import Measure


def contrast(measure: Measure, mean: float, reference: float) -> tuple[float, float, float]:
    """A ratio is NaN unless both means lie where its logarithm exists."""
    if measure == "difference":
        return mean - reference, 1.0, -1.0
    if min(mean, reference) <= 0 or (measure == "odds_ratio" and max(mean, reference) >= 1):
        return math.nan, math.nan, math.nan
    if measure == "ratio":
        ratio = mean / reference
        return ratio, ratio / mean, -ratio / reference
    ratio = mean * (1 - reference) / (reference * (1 - mean))
    return ratio, ratio / (mean * (1 - mean)), -ratio / (reference * (1 - reference))


def contrast_equation(measure: Measure, mean: float, reference: float, value: float) -> float:
    """The contrast's estimating function, free of division so that a root-finder may start anywhere."""
    if measure == "difference":
        return mean - reference - value
    if measure == "ratio":
        return mean - value * reference
    return mean * (1 - reference) - value * reference * (1 - mean)
