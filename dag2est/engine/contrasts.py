"""The value of an expression in the means, and its derivatives."""

import math
from collections.abc import Mapping

from dag2est.expressions.operations import OPERATIONS
from dag2est.plan.nodes import RATIOS, Computed, Contrast, Node, Parameter, Value

Gradient = list[tuple[Node, float]]  # a node may come more than once


def contrast(node: Contrast, means: Mapping[Node, float]) -> tuple[float, Gradient]:
    """A ratio is reported through its logarithm, so it is NaN unless all its factors are positive."""
    return _evaluate(node.expression, means, node.measure in RATIOS)


def contrast_equation(node: Contrast, parameters: Mapping[Node, float]) -> float:
    """The contrast's estimating function. A quotient is multiplied out, so that a root-finder may start anywhere."""
    top, bottom = node.expression.arguments if node.expression.function == "/" else (node.expression, 1)
    return _evaluate(top, parameters, False)[0] - parameters[node] * _evaluate(bottom, parameters, False)[0]


def _evaluate(part: Value | float, means: Mapping[Node, float], positive: bool) -> tuple[float, Gradient]:
    if isinstance(part, Parameter):
        return means[part.model], [(part.model, 1.0)]
    if not isinstance(part, Computed):
        return float(part), []  # type: ignore[arg-type]
    arguments, gradients = zip(*(_evaluate(argument, means, positive) for argument in part.arguments), strict=True)
    if positive and part.function in ("*", "/") and not all(argument > 0 for argument in arguments):
        arguments = (math.nan, math.nan)
    operation = OPERATIONS[part.function]
    value = float(operation.value(*arguments))
    return value, [
        (node, inner * (slope(value, *arguments) if callable(slope) else slope))
        for slope, gradient in zip(operation.slopes, gradients, strict=True)
        for node, inner in gradient
    ]
