"""Every operation on numbers, with its value and its derivatives. Expressions and plans both use these."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dag2est.study.expressions.tree import Call, Column, Constant, Expression

Slope = Callable[..., Any] | float  # a function of the result and then the arguments, or a constant

TINY = 1e-100  # keeps an inverse finite where a probability underflows; the positivity checks report it


class Operation(NamedTuple):
    value: Callable[..., Any]
    slopes: tuple[Slope, ...]  # one for each argument
    words: str = ""  # where its name would not read well


def _test(function: Callable[..., Any]) -> Operation:
    return Operation(lambda first, second: 1.0 * function(first, second), (0, 0))


OPERATIONS: dict[str, Operation] = {
    "+": Operation(np.add, (1, 1), "plus"),
    "-": Operation(np.subtract, (1, -1), "minus"),
    "*": Operation(np.multiply, (lambda _, x, y: y, lambda _, x, y: x), "times"),
    "/": Operation(np.divide, (lambda _, x, y: 1 / y, lambda z, x, y: -z / y), "over"),
    "**": Operation(np.power, (lambda _, x, y: y * x ** (y - 1), lambda z, x, y: z * np.log(x))),
    "//": Operation(np.floor_divide, (0, 0)),
    "%": Operation(np.mod, (1, lambda _, x, y: -(x // y))),
    "<": _test(np.less),
    "<=": _test(np.less_equal),
    ">": _test(np.greater),
    ">=": _test(np.greater_equal),
    "==": _test(np.equal),
    "!=": _test(np.not_equal),
    "&": _test(np.logical_and),
    "|": _test(np.logical_or),
    "log": Operation(np.log, (lambda _, x: 1 / x,)),
    "log2": Operation(np.log2, (lambda _, x: 1 / (x * np.log(2)),)),
    "log10": Operation(np.log10, (lambda _, x: 1 / (x * np.log(10)),)),
    "log1p": Operation(np.log1p, (lambda _, x: 1 / (1 + x),)),
    "exp": Operation(np.exp, (lambda z, x: z,)),
    "exp2": Operation(np.exp2, (lambda z, x: z * np.log(2),)),
    "sqrt": Operation(np.sqrt, (lambda z, x: 0.5 / z,)),
    "abs": Operation(np.abs, (lambda _, x: np.sign(x),)),
    "sin": Operation(np.sin, (lambda _, x: np.cos(x),)),
    "cos": Operation(np.cos, (lambda _, x: -np.sin(x),)),
    "floor": Operation(np.floor, (0,)),
    "round": Operation(np.rint, (0,)),
    "minimum": Operation(np.minimum, (lambda _, x, y: 1.0 * (x <= y), lambda _, x, y: 1.0 * (x > y))),
    "maximum": Operation(np.maximum, (lambda _, x, y: 1.0 * (x >= y), lambda _, x, y: 1.0 * (x < y))),
    "clip": Operation(
        np.clip, (lambda z, x, *_: 1.0 * (z == x), lambda z, x, *_: 1.0 * (z > x), lambda z, x, *_: 1.0 * (z < x))
    ),
    "ifelse": Operation(np.where, (0, lambda _, test, *__: 1.0 * (test != 0), lambda _, test, *__: 1.0 * (test == 0))),
    "expit": Operation(lambda x: 1 / (1 + np.exp(-x)), (lambda z, x: z * (1 - z),)),
    "logit": Operation(lambda p: np.log(p / (1 - p)), (lambda _, p: 1 / (p * (1 - p)),)),
    # A probability whose log odds are higher by b. Unlike expit(logit(p) + b), it has a slope at 0 and at 1.
    "shifted": Operation(
        lambda p, b: p / (p + (1 - p) * np.exp(-b)),
        (lambda _, p, b: np.exp(-b) / (p + (1 - p) * np.exp(-b)) ** 2, lambda z, *_: z * (1 - z)),
    ),
    "inverse": Operation(lambda p: 1 / np.maximum(p, TINY), (lambda z, p: -z * z,), "1/{0}"),
}


def decided(function: str, arguments: list[Any]) -> Any:
    """A condition on an undefined number is undefined too, unless its other part settles it."""
    first, second, *_ = arguments
    unknown = np.isnan(first) if function == "ifelse" else np.isnan(first) | np.isnan(second)
    if function == "&":
        unknown &= (first != 0) & (second != 0)
    elif function == "|":
        unknown &= ~(np.abs(first) > 0) & ~(np.abs(second) > 0)
    return np.where(unknown, np.nan, OPERATIONS[function].value(*arguments))


def evaluate(expression: Expression, leaf: Callable[[Column | Call], Any]) -> Any:
    """`leaf` gives the values of columns and of its context's own calls, and None for a plain operation."""
    if isinstance(expression, Constant):
        return np.float64(expression.value)  # a float cannot grow without end
    if (found := leaf(expression)) is not None or isinstance(expression, Column):
        return found
    return OPERATIONS[expression.function].value(*[evaluate(argument, leaf) for argument in expression.arguments])
