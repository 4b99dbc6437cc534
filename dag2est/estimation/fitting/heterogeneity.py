"""Wald tests of whether a contrast is the same in every group."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from dag2est.estimation.engine.contrasts import contrast
from dag2est.estimation.engine.solution import Solution
from dag2est.plan.keys import Target
from dag2est.plan.nodes import Contrast


class Heterogeneity(NamedTuple):
    measure: str
    regime: str
    reference: str | None
    visit: int | None
    statistic: float
    df: int
    p_value: float


def heterogeneity_tests(solution: Solution) -> list[Heterogeneity]:
    """Ratios are compared on the log scale."""
    across: dict[tuple[str, Target], list[Contrast]] = {}
    for node in solution.plan.contrasts:
        if node.target.group is not None and (node.reference is not None or not node.target.regime):
            across.setdefault((node.measure, node.target._replace(group=None)), []).append(node)
    tests = []
    for (measure, target), nodes in across.items():
        values, gradients = zip(*(contrast(node, solution.estimates) for node in nodes), strict=True)
        scales = np.array(values) if nodes[0].is_ratio else np.ones(len(nodes))
        slopes = solution.slopes(gradients) / scales[:, None]
        gaps, slopes = np.diff(np.log(values) if nodes[0].is_ratio else values), np.diff(slopes, axis=0)
        covariance, statistic, df = solution.covariance_of(slopes), math.nan, len(gaps)
        if (
            df
            and np.isfinite(covariance).all()
            and (covariance.diagonal() > 1e-14 * solution.covariance.diagonal().max()).all()
        ):
            df = int(np.linalg.matrix_rank(covariance, hermitian=True))
            statistic = float(gaps @ np.linalg.pinv(covariance, hermitian=True) @ gaps)
        p_value = float(chdtrc(df, statistic))
        if solution.df and df:  # Hotelling's, since the covariance rests on few refits
            spare = solution.df - df + 1
            p_value = float(fdtrc(df, spare, statistic * spare / (df * solution.df)))
        tests.append(Heterogeneity(measure, target.regime, nodes[0].reference, target.visit, statistic, df, p_value))
    return tests
