"""Risks from pooled hazards, with their derivatives. One sweep over the visits serves every horizon."""

from collections.abc import Callable, Iterator

import numpy as np

from dag2est.base.arrays import Array
from dag2est.plan.nodes import Curve, Prediction, Regression


def risks_of(curve: Curve, hazards: Array) -> Array:
    risks, free = np.zeros((len(hazards) + 1, hazards.shape[1])), np.ones(hazards.shape[1])
    for step, (prediction, hazard) in enumerate(zip(curve.hazards, hazards, strict=True)):
        ending = free * hazard
        risks[step + 1] = risks[step] + ending if prediction.model is curve.models[-1] else risks[step]
        free -= ending
    return risks


def slopes_of(
    curve: Curve, model: Regression, hazards: Array, risks: Array, design: Callable[[Prediction], Array]
) -> Iterator[tuple[Array, Array]]:
    """After each hazard, `level` and `tilt`: a person's risk moves with the coefficients by level - risk × tilt.

    A hazard h moves the risk by h (F - (R - r)), where F is the chance of no event after it, r the risk after it,
    and R the risk at the horizon. For a competing event, F is left out. The arrays are overwritten at each step.
    """
    free = np.ones(hazards.shape[1])
    level, tilt = np.zeros((2, *design(next(own for own in curve.hazards if own.model is model)).shape))
    for prediction, hazard, risk in zip(curve.hazards, hazards, risks[1:], strict=True):
        free -= free * hazard
        if prediction.model is model:
            moved = design(prediction)
            moved *= hazard
            tilt += moved
            moved *= risk + free if model is curve.models[-1] else risk
            level += moved
        yield level, tilt
