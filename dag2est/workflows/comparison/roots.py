"""Solves someone else's stack on delicatessen, and refuses what is not an isolated root.

delicatessen's solver minimizes a sum of squares and its sandwich takes a pseudo-inverse, so both can succeed on
equations that have no solution or many. Every check here is free of the units of the data and of the parameters.
"""

import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from typing import Any

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.cores import SharedSetting
from dag2est.base.warning_filters import silenced
from dag2est.base.wording import listing
from dag2est.errors import FitError

Psi = Callable[[Array], Array]

STEP = 1e-5  # of a central difference, in each parameter's own unit
OFF_ROOT = 1e-4  # standard errors
SINGULAR = 1e-9  # above the error of those differences
_OUTPUT_AS_ERRORS = SharedSetting(lambda: redirect_stdout(sys.stderr))


def solve_stack(psi: Psi, init: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """The root, and the sandwich variance of each parameter."""
    with np.errstate(all="ignore"):
        if undefined := _named(names, ~np.isfinite(psi(init)).all(axis=1)):
            raise FitError(
                f"at the starting values, psi is NaN or infinite for {undefined}. A hidden value times 0 is still NaN: "
                "replace it first, as in np.where(S == 1, Y, 0)."
            )
        theta = _delicatessen_root(psi, init)
        functions = psi(theta)
        units = _units(psi, theta, functions)
        bread = _bread(psi, theta, units)
        if not (np.isfinite(functions).all() and np.isfinite(bread).all()):
            raise _no_root("psi is NaN or infinite at or beside the values that it returned")
        _check_residual(functions, np.abs(bread) @ (np.abs(theta) / units + 1), names)
        influence = units[:, None] * _inverse(bread, names) @ functions
    variance = influence.var(axis=1) / influence.shape[1]
    # The mean influence is Newton's next step. Under separation it stays large, however small the residual.
    if moving := _named(names, np.abs(influence.mean(axis=1)) > OFF_ROOT * np.sqrt(variance) + 1e-9 * np.abs(theta)):
        raise _no_root(f"{moving} had not settled, as happens under separation")
    return theta, variance


def _delicatessen_root(psi: Psi, init: Array) -> Array:
    from delicatessen import MEstimator

    estimator = MEstimator(lambda theta: psi(theta), init=init.tolist())  # it passes theta by keyword
    try:
        with _OUTPUT_AS_ERRORS.held(), silenced(module="delicatessen"):
            estimator.estimate(tolerance=1e-12)
    except (RuntimeError, ValueError) as error:
        raise _no_root(str(error).rstrip(". ")) from None
    return np.asarray(estimator.theta, dtype=float)


def _bread(psi: Psi, theta: Array, units: Array) -> Array:
    """The change in each equation's mean for one unit of each parameter."""
    slopes = [(psi(theta - step) - psi(theta + step)).mean(axis=1) / (2 * STEP) for step in np.diag(STEP * units)]
    return np.column_stack(slopes)


def _units(psi: Psi, theta: Array, functions: Array) -> Array:
    """For each parameter, the change that moves some equation by its own spread over the rows."""
    rough = np.where(np.abs(theta) > 1e-8, np.abs(theta), 1.0)
    spread, varying = functions.std(axis=1), np.ptp(functions, axis=1) > 0
    reach = (np.abs(_bread(psi, theta, rough))[varying] / spread[varying, None]).max(axis=0, initial=0)
    # A contrast enters only an equation that is the same in every row, and takes its size from the others in it.
    return np.maximum(np.where(reach > 0, rough / reach, rough), 1e-5 * np.abs(theta))


def _check_residual(functions: Array, size_of_terms: Array, names: Sequence[str]) -> None:
    allowed = OFF_ROOT * functions.std(axis=1) / np.sqrt(functions.shape[1]) + 1e-9 * size_of_terms
    residual = np.abs(functions.mean(axis=1))
    if unmet := _named(names, residual > allowed):
        worst = residual[residual > allowed].max()
        raise _no_root(
            f"the values that it returned leave a mean residual of {worst:.3g} in the rows of psi for {unmet}"
        )


def _inverse(bread: Array, names: Sequence[str]) -> Array:
    rows = np.abs(bread).max(axis=1, keepdims=True).clip(min=1e-300)
    columns = np.abs(bread / rows).max(axis=0, keepdims=True).clip(min=1e-300)
    left, values, right = np.linalg.svd(bread / rows / columns)
    if (flat := values <= SINGULAR * values[0]).any():
        raise FitError(
            f"its equations do not determine {_named(names, np.abs(right[flat]).max(axis=0) > 0.01)}: the bread is "
            "singular, so no standard error is valid. Remove an aliased column, or add the equation that is missing."
        )
    return (right.T / values) @ left.T / columns.T / rows.T


def _named(names: Sequence[str], chosen: Any) -> str:
    return listing((f"'{name}'" for name, picked in zip(names, chosen, strict=True) if picked), most=6)


def _no_root(reason: str) -> FitError:
    return FitError(f"delicatessen found no root: {reason}. Check the equations, or give better starting values.")
