"""The value of an expression in the means, and its derivatives. Contrasts may share parts, and nest to any depth."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dag2est.base.arrays import Array
from dag2est.estimation.engine.projection import fitted, projected
from dag2est.plan.contrast_parts import computed_in, parts_in_order
from dag2est.plan.nodes import Coefficient, Computed, Contrast, Node, Parameter, Value, in_order
from dag2est.study.expressions.operations import OPERATIONS

Gradient = list[tuple[Node, float]]  # each node comes once
ROUNDING = 1e-14  # of two slopes that cancel


class _Found(NamedTuple):
    value: float
    slopes: dict[Node, float]  # for every mean that it reads


# Each named part's last result, with the means that gave it. Without it, a chain of contrasts takes quadratic time.
_last: WeakKeyDictionary[Computed, tuple[list[float], _Found]] = WeakKeyDictionary()


def contrast(node: Contrast, means: Mapping[Node, float]) -> tuple[float, Gradient]:
    """A ratio is reported through its logarithm, so it is NaN unless all its factors are positive."""
    if isinstance(node, Coefficient):
        values, slopes = projected(node.projection, np.array([means[mean] for mean in node.projection.means]))
        return float(values[node.place]), list(zip(node.projection.means, slopes[node.place].tolist(), strict=True))
    return value_of(node.expression, means, node.is_ratio)


def contrast_equation(node: Contrast, parameters: Mapping[Node, float]) -> float:
    """The contrast's estimating function. A quotient is multiplied out, so that a root-finder may start anywhere."""
    if isinstance(node, Coefficient):
        own = node.projection
        found = {one.place: value for one, value in parameters.items() if isinstance(one, Coefficient)}
        means, _ = fitted(own, own.design @ [found[place] for place in range(len(own.terms))])
        return float(own.design[:, node.place] @ ([parameters[mean] for mean in own.means] - means))
    top, bottom = node.expression.arguments if node.expression.function == "/" else (node.expression, 1)
    return value_of(top, parameters)[0] - parameters[node] * value_of(bottom, parameters)[0]


@np.errstate(all="ignore")
def contrast_in_refits(node: Contrast, means: Mapping[Any, Array]) -> Array:
    """As `contrast`, without derivatives, where each mean has a value for each refit."""
    if isinstance(node, Coefficient):
        refits = np.transpose([means[mean] for mean in node.projection.means])
        return np.array([projected(node.projection, own)[0][node.place] for own in refits])
    found: dict[Any, Any] = {}
    for part in parts_in_order(node.expression):
        numbers = [means[own.model] if isinstance(own, Parameter) else found.get(own, own) for own in part.arguments]
        numbers = [np.asarray(number, dtype=float) for number in numbers]
        found[part] = OPERATIONS[part.function].value(*numbers)
        if node.is_ratio and part.function in ("*", "/"):
            found[part] = np.where((numbers[0] > 0) & (numbers[1] > 0), found[part], math.nan)
    return found[node.expression]


@np.errstate(all="ignore")  # a study's own expression may divide by zero
def value_of(whole: Value | float, means: Mapping[Node, float], positive: bool = False) -> tuple[float, Gradient]:
    found: dict[Any, _Found] = {}

    def needed(part: Computed) -> list[Computed]:
        if part.key and not positive and (known := _remembered(part, means)):
            found[part] = known
            return []
        return computed_in(part)

    def result(part: Value | float) -> _Found:
        if isinstance(part, Parameter):
            return _Found(means[part.model], {part.model: 1.0})
        return found[part] if isinstance(part, Computed) else _Found(float(part), {})  # type: ignore[arg-type]

    parts: list[Any] = in_order(whole, needed) if isinstance(whole, Computed) else []
    for part in parts:
        if part not in found:
            found[part] = own = _applied(part.function, list(map(result, part.arguments)), positive)
            if part.key and not positive:
                _last[part] = [means[mean] for mean in own.slopes], own
    value, slopes = result(whole)
    return value, list(slopes.items())


def _remembered(part: Computed, means: Mapping[Node, float]) -> _Found | None:
    if last := _last.get(part):
        read, known = last
        if read == [means[mean] for mean in known.slopes]:
            return known
    return None


def _applied(function: str, arguments: list[_Found], positive: bool) -> _Found:
    numbers = [np.float64(argument.value) for argument in arguments]
    if positive and function in ("*", "/") and not (numbers[0] > 0 and numbers[1] > 0):
        numbers = [np.float64(math.nan)] * 2
    operation, slopes = OPERATIONS[function], dict[Node, float]()
    value = operation.value(*numbers)
    for slope, argument in zip(operation.slopes, arguments, strict=True):
        if not argument.slopes:
            continue
        factor = float(slope(value, *numbers) if callable(slope) else slope)
        if factor == 1 and not slopes:
            slopes = dict(argument.slopes)
            continue
        for mean, inner in argument.slopes.items():
            total = slopes.get(mean, 0.0) + inner * factor
            slopes[mean] = 0.0 if abs(total) < ROUNDING * abs(inner * factor) else total
    return _Found(float(value), slopes)
