"""Simultaneous bands for the estimates of a measure over visits, and over a grid."""

import numpy as np

from dag2est.estimation.engine.contrasts import Gradient, contrast
from dag2est.estimation.engine.solution import Solution
from dag2est.plan.keys import Target
from dag2est.plan.nodes import Coefficient, Contrast, Mean, Node

DRAWS = 20_000


def band_quantiles(solution: Solution, level: float) -> dict[Node, float]:
    """For each estimate, the multiple of its standard error that covers its whole curve (the sup-t band).

    The largest standardized error of a curve is drawn from the estimates' joint normal law, with a fixed seed.
    """
    curves: dict[tuple[str, Target], list[Node]] = {}
    points = solution.plan.spec.estimand.grid.points
    for node, variance in solution.variances.items():
        if variance > 0 and isinstance(node, Mean | Contrast) and not isinstance(node, Coefficient):
            point = points.get(node.target.regime)
            curve = node.target.curve._replace(regime=point.regime) if point else node.target.curve
            curves.setdefault((node.key.role, curve), []).append(node)
    found: dict[Node, float] = {}
    for nodes in (nodes for nodes in curves.values() if len(nodes) > 1):
        each: list[Gradient] = [
            contrast(node, solution.estimates)[1] if isinstance(node, Contrast) else [(node, 1.0)] for node in nodes
        ]
        covariance = solution.covariance_of(solution.slopes(each))
        spreads, axes = np.linalg.eigh(covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal())))
        root = (axes * np.sqrt(np.maximum(spreads, 0))) @ axes.T
        rng = np.random.default_rng(0)
        errors = root @ rng.standard_normal((len(nodes), DRAWS))
        if solution.df:
            errors /= np.sqrt(rng.chisquare(solution.df, DRAWS) / solution.df)
        found |= dict.fromkeys(nodes, float(np.quantile(np.abs(errors).max(axis=0), level)))
    return found
