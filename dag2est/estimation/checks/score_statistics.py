"""From a candidate term's summed scores and their variances to its p-value."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc

from dag2est.base.arrays import Array

SIZE = 0.02  # the chance that any term is flagged in right models, over all the models of a fit
ALIASED = 1e-15
CANCELLED = 1e-11  # of a sum of squares, what a subtraction may have lost


def flags_of(tests: Sequence[tuple[float, int]], curves: Sequence[bool], series: int) -> list[bool]:
    """Of a series' share of the size, half goes to the curves, which are few and likely, and half to the products."""
    kinds = [is_curve for (_, rank), is_curve in zip(tests, curves, strict=True) if rank]
    rivals = {kind: kinds.count(kind) * len(set(kinds)) for kind in kinds}
    return [p * rivals.get(is_curve, 1) * series < SIZE for (p, _), is_curve in zip(tests, curves, strict=True)]


def least_p_value(score: Array, variance: Array, whole: Array) -> tuple[float, int]:
    """Bounds below the p-value and the rank of one response, whose variance came by subtraction from `whole`."""
    scales = 1 / np.sqrt(np.where(whole > 0, whole, np.inf))
    spreads, axes = np.linalg.eigh(variance * np.outer(scales, scales))
    statistic = (((score * scales) @ axes) ** 2 / np.maximum(spreads - CANCELLED, ALIASED)).sum()
    rank = int(np.count_nonzero(spreads > CANCELLED))
    return float(chdtrc(max(rank, 1), statistic)), rank


def p_value_of(score: Array, robust: Array, expected: Array, whole: Array, clusters: float | None) -> tuple[float, int]:
    """The model's own variance must reject too: the robust one alone is far too small without events."""
    by_model, bases = 0.0, []
    for own, variance, sizes in zip(score.T, expected, whole.T, strict=True):
        scales = 1 / np.sqrt(np.where(sizes > 0, sizes, np.inf))
        spreads, axes = np.linalg.eigh(variance * np.outer(scales, scales))
        kept = spreads > max(ALIASED, 1e-10 * spreads[-1])
        bases.append(scales[:, None] * axes[:, kept] / np.sqrt(spreads[kept]))
        by_model += ((own @ bases[-1]) ** 2).sum()
    ranks = [basis.shape[1] for basis in bases]
    if not sum(ranks):
        return 1.0, 0
    whiten = np.zeros((*score.shape, sum(ranks)))
    for response, (basis, end) in enumerate(zip(bases, np.cumsum(ranks), strict=True)):
        whiten[:, response, end - basis.shape[1] : end] = basis
    whiten = whiten.reshape(score.size, -1)
    z = score.ravel() @ whiten
    by_rows = z @ np.linalg.pinv(whiten.T @ robust @ whiten, 1e-10, hermitian=True) @ z
    if clusters is None:
        return float(chdtrc(len(z), min(by_model, by_rows))), max(ranks)
    freedom = max(clusters - len(z), 1)
    hotelling = fdtrc(len(z), freedom, by_rows * freedom / (clusters * len(z)))
    return float(max(chdtrc(len(z), by_model), hotelling)), max(ranks)
