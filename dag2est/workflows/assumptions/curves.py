"""Each mean as a function of the bias at one node, with its covariances.

The means are smooth in the bias, and so is each person's influence on them. So one plan holds each regime at a few
biases, sharing the regressions inside that node's step, and a polynomial through those gives all between.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import brentq

from dag2est.base.arrays import Array
from dag2est.base.messages import Messages
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.resampling import resampled
from dag2est.estimation.fitting.tuning import Tuner
from dag2est.plan.departures import WIDEST_SHIFT
from dag2est.plan.keys import Target
from dag2est.plan.plan import Choices, Regime

POINTS, SCANNED = 6, 33  # of a polynomial, and where it is looked at for a root
ROUGH = 2e-3  # its last coefficient, as a share of the others, above which a stretch is too long
FIRST_LENGTH, SHORTEST, FURTHEST = 2.0, 0.02, 20.0  # on the scale of a logit or a logarithm
SLIGHT = 1e-30  # stands for no bias, at which a step would not be split, and the curve might jump
NOISE = 1e-8  # of the largest mean
STRAIGHT = 1e6  # times the outcome's range, for a mean that is linear in the bias

Arm = tuple[str, int]  # a regime, and the sign of its bias
Pair = tuple[Target, Target, int]  # two means, and the sign of their difference
Gap = Callable[..., Array]  # of the difference's size, its standard error, and its size with no bias


class Stretch:
    """From one bias to another. A polynomial through one point is that point."""

    def __init__(self, solution: Solution, points: Array, names: Mapping[Arm, Sequence[str]], end: float) -> None:
        self.start, self.end, self._points, self._names = float(points[0]), end, points, names
        self._places = {mean.target: place for place, mean in enumerate(solution.plan.means)}
        self._values = np.array([solution.estimates[mean] for mean in solution.plan.means])
        self._covariance, self.noise = solution.covariance, NOISE * np.abs(self._values).max()
        self._to_series = np.linalg.inv(chebyshev.chebvander(self._scaled(points), len(points) - 1))

    def _scaled(self, biases: Array) -> Array:
        return 2 * (biases - self.start) / (self._points[-1] - self.start or 1) - 1

    def _weights(self, biases: Array) -> Array:
        return chebyshev.chebvander(self._scaled(biases), len(self._points) - 1) @ self._to_series

    def _places_of(self, target: Target, sign: int) -> list[int]:
        """Empty if the table gives no estimate at one of the points."""
        targets = [target._replace(regime=name) for name in self._names[target.regime, sign]]
        return [self._places[own] for own in targets] if all(own in self._places for own in targets) else []

    def difference(self, pair: Pair, biases: Array, others: Array | None = None) -> tuple[Array, Array]:
        """And its standard error, with the bias that shrinks it; the reference's is the same size, or `others`."""
        target, reference, sign = pair
        own, theirs = self._places_of(target, -sign), self._places_of(reference, sign)
        if not (own and theirs):
            return np.full(len(biases), np.nan), np.full(len(biases), np.nan)
        weights = np.hstack([self._weights(biases), -self._weights(biases if others is None else others)])
        covariance = self._covariance[np.ix_(own + theirs, own + theirs)]
        return weights @ self._values[own + theirs], np.sqrt(np.abs(np.vecdot(weights @ covariance, weights)))

    def is_smooth(self, pairs: Collection[Pair]) -> bool:
        for pair in pairs:
            series = np.abs(self._to_series @ self.difference(pair, self._points)[0])
            if series[-2:].mean() > ROUGH * series[1:].sum() + self.noise:
                return False
        return True


class Curves:
    """For the differences `pairs`. The bias is added to any that the study states at these nodes."""

    def __init__(self, tuner: Tuner, choices: Choices, nodes: Sequence[str], pairs: Sequence[Pair]) -> None:
        self.tuner, self.choices, self.nodes, self.pairs = tuner, choices, nodes, pairs
        self.messages = Messages()
        self._arms = list(
            {arm: None for one, other, sign in pairs for arm in ((one.regime, -sign), (other.regime, sign))}
        )
        self._stretches: list[Stretch] = []
        self._length = FIRST_LENGTH / math.sqrt(len(nodes))  # biases at many visits add up

    @property
    def is_linear(self) -> bool:
        return self.choices.family == "gaussian"

    def between(self, start: float, end: float, count: int = POINTS) -> Stretch:
        """One stretch of its own."""
        points = start + (end - start) * (1 - np.cos(np.linspace(0, np.pi, 2 if self.is_linear else count))) / 2
        return self._solved(points, end)

    def _solved(self, points: Array, end: float, times: float = 1.0) -> Stretch:
        regimes = {regime.name: regime for regime in self.choices.regimes}
        biases = (times * points).tolist()
        copies = {arm: [self._copy(regimes[arm[0]], arm[1] * bias) for bias in biases] for arm in self._arms}
        every = tuple({copy.name: copy for own in copies.values() for copy in own}.values())
        lost = {
            own._replace(regime=c.name) for own in self.choices.unestimable for c in every if c.copy_of == own.regime
        }
        choices = replace(self.choices, regimes=every, unestimable=frozenset(lost))
        solution, _ = self.tuner.as_far_as_possible(choices, self.messages)
        if solution.plan.spec.variance.method != "sandwich":
            solution = resampled(solution, Messages(), self.tuner.progress)
        self.tuner.cohort.source.release()
        return Stretch(solution, points, {arm: [copy.name for copy in own] for arm, own in copies.items()}, end)

    def _copy(self, regime: Regime, bias: float) -> Regime:
        stated = dict(regime.bias)
        stated |= {node: stated.get(node, 0.0) + (bias or SLIGHT) for node in self.nodes}
        return replace(
            regime, name=f"{regime.name} (bias {bias + 0:.9g})", bias=tuple(stated.items()), copy_of=regime.name
        )

    def stretches(self) -> Iterator[Stretch]:
        """From no bias upwards, each solved when it is first needed."""
        place = 0
        while place < len(self._stretches) or self._extend():
            yield self._stretches[place]
            place += 1

    def _extend(self) -> bool:
        start = self._stretches[-1].end if self._stretches else 0.0
        if self.is_linear and not self._stretches:
            outcome = self.tuner.cohort.schema.codings[self.tuner.cohort.schema.outcome]
            unit = outcome.high - outcome.low or 1.0
            self._stretches.append(self._solved(np.array([0, unit]), STRAIGHT * unit))
            return True
        if self.is_linear or start >= FURTHEST:
            return False
        found, shortest = self.between(start, start + self._length), max(SHORTEST, start / 2)
        while self._length > shortest and not found.is_smooth(self.pairs):
            self._length = max(self._length / 3, shortest)
            found = self.between(start, start + self._length)
        self._stretches.append(found)
        self._length *= 1.5
        return True

    def at(self, pair: Pair, biases: Array) -> tuple[Array, Array]:
        """The difference and its standard error at each bias, in rising order."""
        found = np.full((2, len(biases)), np.nan)
        for stretch in self.stretches():
            inside = (stretch.start <= biases) & (biases <= stretch.end)
            found[:, inside] = stretch.difference(pair, biases[inside])
            if stretch.end >= biases[-1]:
                break
        return found[0], found[1]

    def least_bias(self, pair: Pair, gap: Gap) -> float:
        """That takes `gap` down to 0."""
        start = pair[2] * self.at(pair, np.zeros(1))[0][0]

        def within(stretch: Stretch, biases: Array) -> Array:
            difference, error = stretch.difference(pair, biases)
            return gap(pair[2] * difference, error, start)

        def at_one(bias: float, stretch: Stretch) -> float:
            return float(within(stretch, np.array([bias]))[0])

        def is_out_of_reach() -> bool:
            return at_one(WIDEST_SHIFT, self._extreme) > 0

        for stretch in self.stretches():
            biases = np.linspace(stretch.start, stretch.end, SCANNED)
            if np.isnan(gaps := within(stretch, biases)).any():
                return math.nan
            if gaps[0] <= stretch.noise:
                return stretch.start
            if (gaps <= 0).any():
                first = int(np.argmax(gaps <= 0))
                least = float(brentq(at_one, biases[first - 1], biases[first], (stretch,)))
                return math.inf if self._has_stated_range and is_out_of_reach() else least
            if self.choices.family == "binomial" and is_out_of_reach():
                break
        return math.inf

    @property
    def _has_stated_range(self) -> bool:
        return self.choices.family != "binomial" and bool(self.tuner.cohort.spec.estimand.outcome_range)

    @cached_property
    def _extreme(self) -> Stretch:
        """Those who leave have the least outcome, or the greatest."""
        return self._solved(np.array([WIDEST_SHIFT]), WIDEST_SHIFT, math.inf if self._has_stated_range else 1.0)
