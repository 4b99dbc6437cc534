"""Names the node and the variable when a model does not simply converge."""

import numpy as np

from dag2est.base.messages import Messages
from dag2est.base.wording import listing
from dag2est.errors import FitError
from dag2est.estimation.engine.newton import Newton
from dag2est.estimation.engine.system import System
from dag2est.plan.keys import PROPENSITY
from dag2est.plan.nodes import Model, Padded, Probability, Recorded, Regression, Summed, is_augmented
from dag2est.plan.recipe import rows_text
from dag2est.study.spec import Spec

# With less curvature than this in all, no row is left with a fitted value off the boundary.
COMPLETE = 1e-7
MANY = 15
AT_LIMIT = (
    "At some visits, some groups have no events, no censoring or no change of treatment. "
    "Their fitted probabilities there are 0 or 1, as in a Kaplan-Meier curve."
)


class OutOfRange(FitError):
    """A doubly robust pseudo-outcome has left its family's range. The message already advises TMLE."""


def judge_ending(spec: Spec, system: System, model: Model, solver: Newton, inherited: bool, messages: Messages) -> str:
    """Raise, or return the columns that separate the response.

    `inherited` says that an earlier model was separated, whose limits a pseudo-outcome then repeats.
    """
    culprits = _culprits(system, model, solver)
    subject = model.event if isinstance(model, Probability) else spec.columns_of(spec.outcome)[0]
    if model.key.role == PROPENSITY and isinstance(model, Regression) and isinstance(model.response, Padded):
        messages.notes.append(f"{model.name} is 0 or 1 for some values of {culprits} (separation).")
        return culprits
    where = f"the model {model.name} (among {rows_text(spec, model.rows)})"
    if solver.status == "stuck" or (is_augmented(model) and np.abs(solver.point).max() > 1e3):
        raise unsolved(model, f"{where} does not converge in {culprits}.")

    is_outcome = not isinstance(model, Probability) and isinstance(model.response, Recorded)
    complete = is_outcome and np.trace(solver.information) < COMPLETE * solver.scale * solver.weight
    # A visit with few events or none is ordinary. Only many events, all predicted, are a sign of a mistake.
    many = MANY < solver.weight * solver.scale**2 < solver.weight - MANY
    if spec.visits and (isinstance(model, Probability) or (spec.ends and not (complete and many))):
        if AT_LIMIT not in messages.notes:
            messages.notes.append(AT_LIMIT)
    elif isinstance(model, Probability):
        # Whether this matters depends on which way the probabilities went; the check of positivity decides.
        messages.notes.append(f"In {where}, {subject} is certain for some values of {culprits} (separation).")
    elif complete:
        raise FitError(
            f"{where} is completely separated: {culprits} predicts '{subject}' perfectly, so there is no finite "
            "estimate. Check that it is not a copy or a consequence of the outcome, or use a simpler model."
        )
    elif is_outcome or not inherited:
        messages.warnings.append(
            f"Separation in {where}: '{subject}' never varies for some values of {culprits}, so predictions there "
            "are at their limit and the standard errors ignore their uncertainty. Merge rare levels, or drop a term."
        )
    return culprits


def unsolved(node: Summed, problem: str) -> FitError:
    """The error for equations with no solution: why that may be, and what to do."""
    if is_augmented(node):
        return OutOfRange(
            f"{problem} Large weights put its doubly robust pseudo-outcome out of the family's range. "
            "Use the method `tmle`, which stays in range, or a simpler model."
        )._at(node)
    return FitError(f"{problem} Look for extreme values, or use a simpler model.")._at(node)


def _culprits(system: System, model: Model, solver: Newton) -> str:
    """The columns whose coefficients were running away."""
    coordinates = system.coordinates[model]
    names = coordinates.layout.names
    sizes = coordinates.lengths if coordinates.layout.design.saturated else coordinates.spreads
    step = solver.step / (np.abs(solver.step).max() or 1)
    drift = np.nan_to_num(np.abs(step @ coordinates.whiten).max(axis=0)) * sizes
    if drift.max() < 1e-6:
        return "any covariate"
    order = np.argsort(-drift, kind="stable")[:3]
    return listing(repr(names[column]) for column in order if drift[column] >= 0.2 * drift.max())
