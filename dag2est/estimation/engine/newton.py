"""Newton's method for one model, in orthonormal coordinates. Given each pass's sums, it proposes a point."""

import math
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from dag2est.base.arrays import Array
from dag2est.estimation.engine.links import Identity

# A step's length is the root mean square change that it makes in the linear predictor.
# The last step is still taken, which leaves the coefficients at rounding error; the information lags by that step.
CONVERGED = 1e-7
LONGEST_STEP = 4.0
# Under separation the steps stay long while the curvature along them vanishes, and the fits reach their limits.
FLAT = 1e-10
# One far outlier flattens the curvature too, but then the likelihood still has something to gain.
NO_GAIN = 1e-12
DIVERGED = 1e100  # its square is still finite
USUAL_STEPS = 5
MOST_STEPS = 150
MOST_HALVINGS = 20


class Newton:
    point: Array  # where the next pass should sum
    step: Array  # that led there; after separation, the direction in which the coefficients run away

    def __init__(
        self, link: Identity, weight: float, scale: float, responses: Array, ones: Array, moments: Array
    ) -> None:
        """Weighted sums: of the rows, then (after the response's size) of each response, column, and their products."""
        self.link, self.weight, self.scale = link, weight, scale
        self.status: Literal["running", "converged", "separated", "stuck"] = "running"
        self.information = np.empty((0, 0))
        self._steps = self._halvings = 0
        # From the constant model the first step needs no pass, because there the information is known.
        means = responses / weight
        predictors, inverse = link.constant(means)
        score = moments - means[:, None] * ones
        self._merit = math.inf if link.linear else _length(score)
        self._accepted = predictors[:, None] * (ones / weight)
        step = (inverse / weight).dot(score)
        self._propose(step, _length(step))

    def start_at_zero(self) -> None:
        """With an offset or weights of its own, a model's information is not known anywhere."""
        self.point = self._accepted = self.step = np.zeros_like(self.point)
        self._merit = math.inf

    def update(self, score: Array, information: Array) -> None:
        """`score` and `information` are weighted sums at `point`."""
        self._steps += 1
        merit = _length(score)
        if not merit <= self._merit + 1e-14 * self.scale * self.weight and self._overshot(score):
            self._halvings += 1
            self.step = self.step / 2
            self.point = self._accepted + self.step
            return
        self._accepted, self._merit, self._halvings, self.information = self.point, merit, 0, information
        step = _solve(information, score.ravel()).reshape(score.shape)
        length, slow = _length(step), self._steps > USUAL_STEPS
        if not length < DIVERGED or self._steps > MOST_STEPS:
            self.status = "stuck"
        elif self.link.linear or (length < CONVERGED and not slow) or (slow and self._at_rounding(length)):
            self.status, self.point = "converged", self.point + step
        elif slow and np.vdot(step, score) < self.scale * self.weight * min(FLAT * length**2, NO_GAIN):
            self.status, self.step = "separated", step
        else:
            self._propose(step, length)

    def _at_rounding(self, length: float) -> bool:
        """Huge coefficients cannot be placed more exactly; but if the score is not zero, they are only diverging."""
        return length < CONVERGED * max(1.0, _length(self.point)) and self._merit < CONVERGED * self.scale * self.weight

    def _propose(self, step: Array, length: float) -> None:
        self._full_length = length
        if length > LONGEST_STEP and not self.link.linear:
            step = step * min(1.0, max(LONGEST_STEP, _length(self._accepted)) / length)
        self.step, self.point = step, self._accepted + step

    def _overshot(self, score: Array) -> bool:
        """The score grew. Newton's direction shrinks it at first in any norm, so ask the information's norm too."""
        if self._halvings >= MOST_HALVINGS:
            return False
        return not self.information.size or not _length(_solve(self.information, score.ravel())) < self._full_length


def _length(vector: Array) -> float:
    return math.hypot(*vector.ravel().tolist())


def _solve(information: Array, score: Array) -> Array:
    _, solution, failed = lapack.dposv(information, score)
    if failed and np.isfinite(information).all():
        return np.linalg.pinv(information, hermitian=True) @ score
    return solution


def invert(information: Array) -> Array:
    return _solve(information, np.eye(len(information)))
