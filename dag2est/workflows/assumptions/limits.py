"""Bounds as linear functions of a solution's means, and the interval for a quantity that lies between two."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from dag2est.base.arrays import Array
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.estimates import quantile_of
from dag2est.plan.keys import Target
from dag2est.plan.plan import Choices

UPPER = "{} (upper bound)"
NEARLY_TIGHTEST = 3.0  # standard errors; a bound that is looser by more plays no part in the interval


class Limit(NamedTuple):
    value: float
    error: float

    def __sub__(self, other: "Limit") -> "Limit":
        """Of two solutions, whose covariance is unknown: so the errors add up."""
        return Limit(self.value - other.value, self.error + other.error)


class Sides(NamedTuple):
    """Every lower bound on one quantity, and every upper bound: as `Limit`s, or as a `Sums`' lines."""

    lower: list
    upper: list

    def less(self, other: "Sides") -> "Sides":
        return Sides(
            [mine - theirs for mine, theirs in product(self.lower, other.upper)],
            [mine - theirs for mine, theirs in product(self.upper, other.lower)],
        )


def with_both_sides(choices: Choices) -> Choices:
    """Each regime stands for its lower bound, and gains a copy for the upper one."""
    lower = (replace(regime, side=-math.inf) for regime in choices.regimes)
    upper = (replace(own, name=UPPER.format(own.name), side=math.inf, copy_of=own.name) for own in choices.regimes)
    return replace(choices, regimes=(*lower, *upper))


class Sums:
    """A line holds a coefficient for each of the solution's means, and then a constant."""

    def __init__(self, solution: Solution) -> None:
        means = solution.plan.means
        self._places = {mean.target: place for place, mean in enumerate(means)}
        self._values = np.array([*(solution.estimates[mean] for mean in means), 1.0])
        self._covariance = solution.covariance
        self.one = self._unit(len(means))

    def sides(self, target: Target) -> Sides:
        """A side is empty if the table gives no estimate of it."""
        both = target, target._replace(regime=UPPER.format(target.regime))
        return Sides(*([self._unit(self._places[own])] if own in self._places else [] for own in both))

    def limit(self, line: Array) -> Limit:
        (read,) = line[:-1].nonzero()
        variance = line[read] @ self._covariance[np.ix_(read, read)] @ line[read]
        return Limit(float(line @ self._values), math.sqrt(max(variance, 0)))

    def limits(self, sides: Sides) -> Sides:
        return Sides(*(list(map(self.limit, lines)) for lines in sides))

    def _unit(self, place: int) -> Array:
        line = np.zeros(len(self._values))
        line[place] = 1
        return line


def interval(sides: Sides, level: float, df: int | None) -> tuple[float, float, float, float]:
    """The tightest bounds, and the interval of Imbens and Manski (2004) around them.

    Where several bounds on a side might be the tightest, they share that side's chance of error.
    """
    if not (sides.lower and sides.upper):
        return math.nan, math.nan, math.nan, math.nan
    lower, upper = _nearly_greatest(sides.lower), _nearly_greatest([Limit(-value, se) for value, se in sides.upper])
    low, high, error = lower[0].value, -upper[0].value, max(lower[0].error, upper[0].error)
    width = (high - low) / error if error else math.inf
    if len(sides.lower) + len(sides.upper) > 2:  # then the estimated width is itself uncertain near zero (Stoye 2009)
        width -= NEARLY_TIGHTEST
    tail = _tail(max(width, 0), level)

    def reach(limits: Sequence[Limit]) -> float:
        quantile = quantile_of(1 - 2 * tail / len(limits), df) if tail < 0.5 else 0.0
        return max(value - quantile * error for value, error in limits)

    low, high = sorted((low, high))
    return low, high, min(reach(lower), low), max(-reach(upper), high)


def _nearly_greatest(limits: Sequence[Limit]) -> list[Limit]:
    best, *others = sorted({(round(own.value, 12), round(own.error, 12)): own for own in limits}.values(), reverse=True)
    return [best, *(own for own in others if best.value - own.value < NEARLY_TIGHTEST * (best.error + own.error))]


def _tail(width: float, level: float) -> float:
    """Wide bounds can be missed at only one end, so each end may take all of 1 - level."""
    return float(ndtr(-brentq(lambda c: ndtr(c + width) - ndtr(-c) - level, -10, 10)))
