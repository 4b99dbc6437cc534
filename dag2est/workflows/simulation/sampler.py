"""Evaluates a mechanism's expressions, drawing from the distributions that they call."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from dag2est.base.arrays import Array
from dag2est.study.expressions.operations import OPERATIONS, evaluate
from dag2est.study.expressions.tree import Call, Column, Expression, parts
from dag2est.workflows.simulation.distributions import DISTRIBUTIONS, checked, shares

PER_CLUSTER = "per_cluster"
RUN = "..."  # a call that applies its option `signs` from left to right, so that a long sum is not a deep one


@dataclass(frozen=True)
class Variable(Column):
    """One column of a node. A latent node's goes by the node's name."""

    node: str


def is_clustered(expression: Expression) -> bool:
    return any(isinstance(part, Call) and part.function == PER_CLUSTER for part in parts(expression))


def is_shared(expression: Expression, shared: Collection[Variable]) -> bool:
    """Whether it has one value in each cluster, given that the variables `shared` do."""
    if not isinstance(expression, Call):
        return expression in shared or not isinstance(expression, Column)
    is_drawn = expression.function not in (*OPERATIONS, RUN)
    return expression.function == PER_CLUSTER or (
        not is_drawn and all(is_shared(x, shared) for x in expression.arguments)
    )


def operation_count(expression: Expression) -> int:
    """Roughly its cost for each row. A function costs about 10 additions, and a random number 20."""
    calls = (part for part in parts(expression) if isinstance(part, Call))
    return sum(
        (10 if call.function in OPERATIONS else 20) if call.function.isidentifier() else len(call.arguments) - 1
        for call in calls
    )


@dataclass(frozen=True)
class Sampler:
    """Evaluates expressions for `size` rows. Constant ones stay scalars."""

    values: Mapping[Variable, Array]
    rng: Generator
    size: int
    clusters: Array | None = None  # each row's, which is the number of its cluster's first row

    def draw(self, expression: Expression) -> Any:
        return evaluate(expression, self._leaf)

    def mean(self, expression: Expression) -> Any:
        """Like `draw`, but with an outermost distribution replaced by its mean."""
        match expression:
            case Call(_, _, (("levels", levels), _)):
                return (np.array(levels)[:, None] * self._shares(expression)).sum(axis=0)
            case Call(name) if name in DISTRIBUTIONS:
                return DISTRIBUTIONS[name].mean(*self._parameters(expression))
        return self.draw(expression)

    def _leaf(self, expression: Column | Call) -> Any:
        match expression:
            case Variable():
                return self.values[expression]
            case Call(name, (inner,)) if name == PER_CLUSTER:
                drawn = np.broadcast_to(self.draw(inner), self.size)
                return drawn if self.clusters is None else drawn[self.clusters]
            case Call(_, (first, *rest), (("signs", tuple(signs)),)):
                result = self.draw(first)
                for sign, operand in zip(signs, rest, strict=True):
                    result = OPERATIONS[sign].value(result, self.draw(operand))
                return result
            case Call(_, _, (("levels", levels), _)):
                below = self._shares(expression).cumsum(axis=0)[:-1]
                return np.array(levels)[(below <= self.rng.random(self.size)).sum(axis=0)]
            case Call(name) if name in DISTRIBUTIONS:
                return DISTRIBUTIONS[name].draw(self.rng, self.size, *self._parameters(expression))
        return None

    def _shares(self, draw: Call) -> Array:
        return shares(draw.function, [self.draw(argument) for argument in draw.arguments], self.size)

    def _parameters(self, draw: Call) -> list[Any]:
        ranges = DISTRIBUTIONS[draw.function].parameters.items()
        return [
            checked(self.draw(argument), allowed, f"{name} in {draw.function}()")
            for (name, allowed), argument in zip(ranges, draw.arguments, strict=True)
        ]
