"""Whether risk curves behave as risks must, and whether a stated hazard has the events at the right times."""

from functools import partial

import numpy as np

from dag2est.arrays import Array
from dag2est.checks.events import FEW_EVENTS
from dag2est.engine.solution import Solution
from dag2est.engine.system import System
from dag2est.messages import Messages
from dag2est.passes.block import Block
from dag2est.plan.nodes import Regression, Target

FALL, NOTICEABLE = 2.5, 0.25  # in standard errors of the fall, and of the risk
MISFIT = 3.2  # standard errors, of the events up to the worst visit


def check_risks(solution: Solution, messages: Messages) -> None:
    if any(chain.hazard for chain in solution.plan.chains):
        _check_hazards(solution, messages)
    if solution.plan.spec.ends:
        _check_falls(solution, messages)


def _check_falls(solution: Solution, messages: Messages) -> None:
    """Each horizon has models of its own, so nothing keeps a curve from falling."""
    means, covariance = solution.plan.means, solution.covariance
    curves: dict[Target, list[int]] = {}
    for place, mean in enumerate(means):
        curves.setdefault(mean.target._replace(visit=None), []).append(place)
    for curve, places in curves.items():
        risks, own = np.array([solution.estimates[means[place]] for place in places]), covariance[places][:, places]
        falls, variances = np.triu(risks[:, None] - risks), own.diagonal()
        noise = np.sqrt(np.abs(variances[:, None] + variances - 2 * own))
        falls *= falls > np.maximum(FALL * noise, NOTICEABLE * np.sqrt(np.abs(variances))) + 1e-9
        if falls.any():
            first, last = np.unravel_index(falls.argmax(), falls.shape)
            messages.warnings.append(
                f"The risk under '{curve}' falls from {risks[first]:.3g} at visit {means[places[first]].visit} to "
                f"{risks[last]:.3g} at visit {means[places[last]].visit}, which is more than chance explains. A risk "
                "cannot fall, so a model is wrong or rests on too few people. Compare the methods, or stop earlier "
                "with `horizons`."
            )


def _check_hazards(solution: Solution, messages: Messages) -> None:
    """The events so far, less those expected, wander like a Brownian bridge if the model has time right."""
    models = [model for model in solution.plan.regressions if len(model.rows.parts) > 1]
    for model, sums in zip(models, solution.cohort.source.gather(partial(_sums, solution.system, models)), strict=True):
        events, observed, expected, variances = sums.cumsum(axis=1)
        bridge = variances * (1 - variances / variances[-1])
        is_tested = (bridge > 0) & (bridge * events[-1] >= FEW_EVENTS * variances[-1])
        gaps = observed - expected - (observed - expected)[-1] * variances / variances[-1]
        misfits = np.abs(gaps) / np.sqrt(np.where(is_tested, bridge, np.inf))
        if misfits[worst := misfits.argmax()] > MISFIT:
            messages.warnings.append(
                f"The estimate may be biased: the model {model.name} misses the events at each visit. By visit "
                f"{model.rows.parts[worst].visit} it expects {expected[worst] / observed[-1]:.0%} of them, and the "
                f"table has {observed[worst] / observed[-1]:.0%}. Give it more terms in time, such as `C(t)` or "
                "`cr(t, 4)`."
            )


def _sums(system: System, models: list[Regression], block: Block) -> list[Array]:
    """For each visit: the events, their weight, the weight that is expected, and its variance."""
    found = []
    for model in models:
        (fitted,) = system.fitted(block, model, system.coefficients[model])
        events = system.response(block, model).ravel()
        given = system.weights(block, model), block.frequencies(model.rows)
        weights, copies = (1.0 if own is None else own for own in given)
        lines = (events * copies, events * weights, fitted * weights, fitted * (1 - fitted) * (weights**2 / copies))
        ends = np.cumsum([block.count(part.rows) for part in model.rows.parts])[:-1]
        found.append(np.array([[own.sum() for own in np.split(line, ends)] for line in lines]))
    return found
