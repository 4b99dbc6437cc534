"""The value of an expression in the means, and its derivatives."""

import math
from collections.abc import Mapping

import numpy as np

from dag2est.expressions.operations import OPERATIONS
from dag2est.plan.nodes import RATIOS, Computed, Contrast, Node, Parameter, Value

Gradient = list[tuple[Node, float]]  # a node may come more than once


def contrast(node: Contrast, means: Mapping[Node, float]) -> tuple[float, Gradient]:
    """A ratio is reported through its logarithm, so it is NaN unless all its factors are positive."""
    return value_of(node.expression, means, node.measure in RATIOS)


def contrast_equation(node: Contrast, parameters: Mapping[Node, float]) -> float:
    """The contrast's estimating function. A quotient is multiplied out, so that a root-finder may start anywhere."""
    top, bottom = node.expression.arguments if node.expression.function == "/" else (node.expression, 1)
    return value_of(top, parameters)[0] - parameters[node] * value_of(bottom, parameters)[0]


@np.errstate(all="ignore")  # a study's own expression may divide by zero
def value_of(part: Value | float, means: Mapping[Node, float], positive: bool = False) -> tuple[float, Gradient]:
    return _value_of(part, means, positive)


def _value_of(part: Value | float, means: Mapping[Node, float], positive: bool) -> tuple[float, Gradient]:
    if isinstance(part, Parameter):
        return means[part.model], [(part.model, 1.0)]
    if not isinstance(part, Computed):
        return float(part), []  # type: ignore[arg-type]
    found = [_value_of(argument, means, positive) for argument in part.arguments]
    numbers = [np.float64(number) for number, _ in found]
    if positive and part.function in ("*", "/") and not (numbers[0] > 0 and numbers[1] > 0):
        numbers = [np.float64(math.nan)] * 2
    operation, gradient = OPERATIONS[part.function], []
    value = operation.value(*numbers)
    for slope, (_, inner) in zip(operation.slopes, found, strict=True):
        if inner:
            factor = float(slope(value, *numbers) if callable(slope) else slope)
            gradient += inner if factor == 1 else [(node, own * factor) for node, own in inner]
    return float(value), gradient
