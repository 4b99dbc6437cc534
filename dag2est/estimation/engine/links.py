"""Canonical links. Arrays are responses × rows; only the multinomial has more than one response."""

import math
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import expit

from dag2est.base.arrays import Array
from dag2est.estimation.design.separable import Matrix, gram

# exp() of this is finite, and no sound model comes near it.
LARGEST_EXPONENT = 300.0
EDGE = 1e-12  # keeps a starting value finite when a response never varies


class Identity:
    linear = True

    def mean(self, eta: Array) -> Array:
        return eta

    def slope(self, mean: Array) -> Array | None:
        """The derivative of the mean in the linear predictor; None for 1."""
        return None

    def variances(self, mean: Array) -> Array:
        """Of each response, but for a constant factor."""
        slope = self.slope(mean)
        return np.ones_like(mean) if slope is None else slope

    def constant(self, means: Array) -> tuple[Array, Array]:
        """For the model that fits these means and no more: its linear predictors, and its inverse information."""
        return means, np.ones((1, 1))

    def information(self, matrix: Matrix, mean: Array, weights: Array | None) -> Array:
        """Minus the derivative of the summed score."""
        slope = self.slope(mean)
        if slope is not None:
            weights = slope[0] if weights is None else slope[0] * weights
        return gram(matrix, weights)


class Log(Identity):
    linear = False

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, LARGEST_EXPONENT))

    def slope(self, mean: Array) -> Array:
        return mean

    def constant(self, means: Array) -> tuple[Array, Array]:
        mean = max(means.item(), EDGE)
        return np.array([math.log(mean)]), np.array([[1 / mean]])


class Logit(Identity):
    linear = False

    def mean(self, eta: Array) -> Array:
        if eta.size < 500:
            return expit(eta)
        odds = np.minimum(-eta, LARGEST_EXPONENT)  # NumPy's exp takes several numbers at a time, and SciPy's one
        np.exp(odds, out=odds)
        odds += 1
        return np.reciprocal(odds, out=odds)

    def slope(self, mean: Array) -> Array:
        slope = 1.0 - mean
        slope *= mean
        return slope

    def constant(self, means: Array) -> tuple[Array, Array]:
        mean = min(max(means.item(), EDGE), 1 - EDGE)
        return np.array([math.log(mean / (1 - mean))]), np.array([[1 / (mean * (1 - mean))]])


class Softmax(Identity):
    """The probabilities of every level but the first."""

    linear = False

    def mean(self, eta: Array) -> Array:
        shift = np.maximum(eta.max(axis=0), 0)
        odds = np.exp(eta - shift)
        return odds / (np.exp(-shift) + odds.sum(axis=0))

    def variances(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def constant(self, means: Array) -> tuple[Array, Array]:
        means, first = np.maximum(means, EDGE), max(1 - means.sum(), EDGE)
        return np.log(means / first), np.diag(1 / means) + 1 / first

    def information(self, matrix: Matrix, mean: Array, weights: Array | None) -> Array:
        blocks = {}
        for first, second in combinations_with_replacement(range(len(mean)), 2):
            slope = mean[first] * ((first == second) - mean[second])
            blocks[first, second] = blocks[second, first] = gram(matrix, slope if weights is None else slope * weights)
        return np.block([[blocks[first, second] for second in range(len(mean))] for first in range(len(mean))])


LINKS = {"gaussian": Identity(), "binomial": Logit(), "poisson": Log()}
