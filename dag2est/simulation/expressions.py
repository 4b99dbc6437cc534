"""A mechanism's expressions as values, and their evaluation. Every number is a float, so none can grow without end."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from dag2est.arrays import Array
from dag2est.expressions.terms import ELEMENTWISE, OPERATORS
from dag2est.simulation.distributions import CHOICES, DISTRIBUTIONS, checked, shares


class Variable(NamedTuple):
    """One column of a node. A latent node's goes by the node's name."""

    node: str
    column: str


@dataclass(frozen=True)
class Apply:
    function: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True)
class Fold:
    """Operators applied from left to right. Kept flat, so that a long sum is not a deep one."""

    first: Expression
    rest: tuple[tuple[str, Expression], ...]


@dataclass(frozen=True)
class Draw:
    distribution: str
    arguments: tuple[Expression, ...]
    levels: tuple[float, ...] = ()  # of a choice
    texts: tuple[str, ...] = ()  # what the levels 0, 1, ... stand for, if they are words


Expression = float | Variable | Apply | Fold | Draw

# Each with the number of its arguments.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "expit": (lambda x: 1 / (1 + np.exp(-x)), 1),
    "logit": (lambda p: np.log(p / (1 - p)), 1),
    **{name: (getattr(np, name), count) for name, count in ELEMENTWISE.items()},
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "round": (np.rint, 1),
    "clip": (np.clip, 3),
    "ifelse": (np.where, 3),
}
OPERATIONS = {symbol: getattr(np, name) for symbol, name in OPERATORS.items()}


def operation_count(expression: Expression) -> int:
    """Roughly its cost for each row. A function costs about 10 additions, and a random number 20."""
    match expression:
        case Fold(first, rest):
            return operation_count(first) + sum(1 + operation_count(operand) for _, operand in rest)
        case Apply(_, arguments):
            return 10 + sum(map(operation_count, arguments))
        case Draw(_, arguments):
            return 20 + sum(map(operation_count, arguments))
    return 0


@dataclass(frozen=True)
class Sampler:
    """Evaluates expressions for `size` rows. Constant ones stay scalars."""

    values: Mapping[Variable, Array]
    rng: Generator
    size: int

    def draw(self, expression: Expression) -> Any:
        match expression:
            case Variable():
                return self.values[expression]
            case Fold(first, rest):
                result = self.draw(first)
                for symbol, operand in rest:
                    result = OPERATIONS[symbol](result, self.draw(operand)).astype(float, copy=False)
                return result
            case Apply(function, arguments):
                return FUNCTIONS[function][0](*map(self.draw, arguments))
            case Draw(name) if name in CHOICES:
                below = self._shares(expression).cumsum(axis=0)[:-1]
                return np.array(expression.levels)[(below <= self.rng.random(self.size)).sum(axis=0)]
            case Draw(name):
                return DISTRIBUTIONS[name].draw(self.rng, self.size, *self._parameters(expression))
        return np.float64(expression)

    def mean(self, expression: Expression) -> Any:
        """Like `draw`, but with an outermost distribution replaced by its mean."""
        if not isinstance(expression, Draw):
            return self.draw(expression)
        if expression.distribution in CHOICES:
            return (np.array(expression.levels)[:, None] * self._shares(expression)).sum(axis=0)
        return DISTRIBUTIONS[expression.distribution].mean(*self._parameters(expression))

    def _shares(self, draw: Draw) -> Array:
        return shares(draw.distribution, [self.draw(argument) for argument in draw.arguments], self.size)

    def _parameters(self, draw: Draw) -> list[Any]:
        ranges = DISTRIBUTIONS[draw.distribution].parameters.items()
        return [
            checked(self.draw(argument), allowed, f"{name} in {draw.distribution}()")
            for (name, allowed), argument in zip(ranges, draw.arguments, strict=True)
        ]
