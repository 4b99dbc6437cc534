"""Canonical links. Arrays are responses × rows; only the multinomial has more than one response."""

from __future__ import annotations

import numpy as np

from dag2est.data.raw import Array

# exp() of this is finite, and no sound model comes near it.
LARGEST_EXPONENT = 300.0


class Identity:
    linear = True

    def mean(self, eta: Array) -> Array:
        return eta

    def slope(self, mean: Array) -> Array | None:
        """The derivative of the mean in the linear predictor; None for 1."""
        return None

    def link(self, mean: Array) -> Array:
        return mean

    def information(self, matrix: Array, mean: Array, weights: Array | None) -> Array:
        """Minus the derivative of the summed score."""
        slope = self.slope(mean[0])
        if slope is not None:
            weights = slope if weights is None else slope * weights
        return (matrix if weights is None else matrix * weights) @ matrix.T


class Log(Identity):
    linear = False

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, LARGEST_EXPONENT))

    def slope(self, mean: Array) -> Array:
        return mean

    def link(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, 1e-12))


class Logit(Identity):
    linear = False

    def mean(self, eta: Array) -> Array:
        # In place, with NumPy's vectorized exp: several times faster than scipy's expit.
        odds = np.minimum(eta, LARGEST_EXPONENT)
        np.exp(odds, out=odds)
        odds /= odds + 1.0
        return odds

    def slope(self, mean: Array) -> Array:
        slope = 1.0 - mean
        slope *= mean
        return slope

    def link(self, mean: Array) -> Array:
        mean = np.minimum(np.maximum(mean, 1e-12), 1 - 1e-12)
        return np.log(mean / (1 - mean))


class Softmax(Identity):
    """The probabilities of every level but the first."""

    linear = False

    def mean(self, eta: Array) -> Array:
        shift = np.maximum(eta.max(axis=0), 0)
        odds = np.exp(eta - shift)
        return odds / (np.exp(-shift) + odds.sum(axis=0))

    def link(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, 1e-12) / max(1 - mean.sum(), 1e-12))

    def information(self, matrix: Array, mean: Array, weights: Array | None) -> Array:
        levels, width = len(mean), len(matrix)
        blocks = np.empty((levels, width, levels, width))
        weighted = matrix if weights is None else matrix * weights
        for first in range(levels):
            for second in range(first + 1):
                slope = mean[first] * ((first == second) - mean[second])
                blocks[first, :, second] = blocks[second, :, first] = (weighted * slope) @ matrix.T
        return blocks.reshape(levels * width, levels * width)


LINKS = {"gaussian": Identity(), "binomial": Logit(), "poisson": Log()}
