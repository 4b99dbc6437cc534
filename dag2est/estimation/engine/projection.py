"""Solves a structural model's equations, X'(means - link(X b)) = 0, for its coefficients and their slopes."""

import numpy as np
from scipy.special import expit

from dag2est.base.arrays import Array
from dag2est.plan.nodes import Projection

MOST_STEPS, SETTLED, LONGEST_STEP = 200, 1e-11, 2.0  # the last two on the link's scale


def fitted(projection: Projection, predictor: Array) -> tuple[Array, Array]:
    """With their slopes in the linear predictor."""
    if projection.family == "binomial":
        return expit(predictor), expit(predictor) * expit(-predictor)
    if projection.family == "poisson":
        return np.exp(predictor), np.exp(predictor)
    return predictor, np.ones(len(predictor))


def projected(projection: Projection, means: Array) -> tuple[Array, Array]:
    """The coefficients, and their slopes in the means. All are NaN if no finite ones fit, as when every risk is 0."""
    axes, scales = np.linalg.qr(projection.design)  # so that no term's scale matters
    point, is_linear = np.zeros(len(scales)), projection.family == "gaussian"
    for _ in range(MOST_STEPS):
        values, slopes = fitted(projection, axes @ point)
        information = axes.T @ (axes * slopes[:, None])
        if not np.isfinite(means).all() or np.linalg.cond(information) > 1e13:
            break
        response = np.linalg.solve(information, axes.T)
        step = response @ (means - values)
        size = np.abs(axes @ step).max()
        point += step if is_linear else step / max(1, size / LONGEST_STEP)
        if is_linear or size < SETTLED:
            return np.linalg.solve(scales, point), np.linalg.solve(scales, response)
    return np.full(len(point), np.nan), np.full(axes.T.shape, np.nan)
