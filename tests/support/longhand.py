"""Pieces for writing estimators out by hand on delicatessen."""

import numpy as np
from delicatessen import MEstimator
from pytest import approx


def columns(*values):
    """A design matrix with an intercept."""
    return np.column_stack(np.broadcast_arrays(1.0, *values))


def solve(psi, init):
    estimator = MEstimator(psi, init=list(init))
    estimator.estimate(deriv_method="capprox", dx=1e-6, tolerance=1e-12)
    assert np.abs(psi(estimator.theta).mean(axis=1)).max() < 1e-9
    return estimator.theta, estimator.variance


def assert_same_stack(result, psi, init):
    """The fit's leading parameters, and their whole covariance, are those of the hand-built stack."""
    theta, variance = solve(psi, init)
    size = len(theta)
    assert result.params.to_numpy()[:size] == approx(theta, rel=1e-7, abs=1e-9)
    assert result.vcov.to_numpy()[:size, :size] == approx(variance, rel=1e-5, abs=1e-9)
    tidy = result.tidy().query("measure in ['mean', 'difference']")
    names = [f"{row.measure}[{row.regime}]" for row in tidy.itertuples()]
    assert tidy["std_error"].to_numpy() == approx(np.sqrt(np.diag(result.vcov.loc[names, names])), rel=1e-9)
