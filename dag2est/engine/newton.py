"""Newton's method for one model, in orthonormal coordinates. Given each pass's sums, it proposes a point."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from dag2est.data.raw import Array
from dag2est.engine.links import Identity

# A step's length is the root mean square change that it makes in the linear predictor.
CONVERGED = 1e-8
LONGEST_STEP = 4.0
# Under separation the steps stay long while the curvature along them vanishes, and the fits reach their limits.
FLAT = 1e-10
# One far outlier flattens the curvature too, but then the likelihood still has something to gain.
NO_GAIN = 1e-12
MOST_STEPS = 150
MOST_HALVINGS = 20


class Newton:
    def __init__(self, link: Identity, responses: Array, ones: Array, moments: Array, scale: float) -> None:
        """The arguments are weighted means: of each response, of each column, and of their products."""
        self.link = link
        self.scale = scale  # of the response
        self.status: Literal["running", "converged", "separated", "stuck"] = "running"
        self.information = np.empty((0, 0))
        self._steps = self._halvings = 0
        self._full_length = 0.0  # of the last step, before it was bounded or halved
        # From the constant model the first step needs no pass, because there the information is known.
        self._accepted = link.link(responses)[:, None] * ones
        fitted = link.mean(link.link(responses)[:, None])
        score = moments - fitted * ones
        self._merit = math.inf if link.linear else float(np.vdot(score, score))
        self.step = self._bounded(_solve(link.information(np.ones((1, 1)), fitted, None), score))
        self.point = self._accepted + self.step

    def update(self, score: Array, information: Array) -> None:
        """`score` and `information` are weighted means at `point`."""
        self._steps += 1
        merit = float(np.vdot(score, score))
        if self._halvings < MOST_HALVINGS and self._overshot(score, merit):
            self._halvings += 1
            self.step = self.step / 2
            self.point = self._accepted + self.step
            return
        self._accepted, self._merit, self._halvings, self.information = self.point, merit, 0, information
        step = _solve(information, score.ravel()).reshape(score.shape)
        length = self._full_length = _length(step)
        if not math.isfinite(length) or self._steps > MOST_STEPS:
            self.status = "stuck"
        elif self.link.linear or length < CONVERGED * max(1.0, _length(self.point) / LONGEST_STEP):
            self.status, self.point = "converged", self.point + step
        elif np.vdot(step, score) < self.scale * min(FLAT * length**2, NO_GAIN):
            self.status, self.step = "separated", step
        else:
            self.step = self._bounded(step)
            self.point = self.point + self.step

    def _overshot(self, score: Array, merit: float) -> bool:
        """Newton's direction lowers the score at first, in any norm; if it rose in two, the step was too long."""
        if merit <= self._merit + (1e-14 * self.scale) ** 2:
            return False
        return not (self.information.size and _length(_solve(self.information, score.ravel())) < self._full_length)

    def _bounded(self, step: Array) -> Array:
        length = _length(step)
        if self.link.linear or length <= LONGEST_STEP:
            return step
        return step * min(1.0, max(LONGEST_STEP, _length(self._accepted)) / length)


def _length(vector: Array) -> float:
    return math.sqrt(np.vdot(vector, vector))


def _solve(information: Array, score: Array) -> Array:
    _, solution, failed = lapack.dposv(information, score)
    if failed and np.isfinite(information).all():
        return np.linalg.pinv(information, hermitian=True) @ score
    return solution


def invert(information: Array) -> Array:
    return _solve(information, np.eye(len(information)))
