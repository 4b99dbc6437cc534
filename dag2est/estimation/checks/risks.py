"""Whether risk curves behave as risks must, and whether a stated hazard has the events at the right times."""

from functools import partial

import numpy as np

from dag2est.base.arrays import Array, or_one
from dag2est.base.messages import Messages
from dag2est.estimation.checks.events import FEW_EVENTS
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.engine.system import System
from dag2est.plan.keys import Target
from dag2est.plan.nodes import Regression, Rows
from dag2est.tables.columns.schema import Schema
from dag2est.tables.passes.block import Block

FALL, NOTICEABLE = 2.5, 0.25  # in standard errors of the fall, and of the risk
MISFIT = 3.2  # standard errors, of the events up to the worst visit


def check_risks(solution: Solution, messages: Messages) -> None:
    if any(chain.hazard for chain in solution.plan.chains):
        _check_hazards(solution, messages)
    if solution.plan.spec.ends:
        _check_falls(solution, messages)
        _check_strata(solution, messages)
    if solution.plan.spec.estimand.bias and (ends := solution.plan.spec.estimand.outcome_range):
        _check_range(solution, ends, messages)


def _check_range(solution: Solution, ends: tuple[float, float], messages: Messages) -> None:
    slack = 1e-9 * (ends[1] - ends[0])
    beyond = (
        mean for mean in solution.plan.means if not ends[0] - slack <= solution.estimates[mean] <= ends[1] + slack
    )
    if mean := next(beyond, None):
        messages.warnings.append(
            f"With the stated `bias`, {mean.name} is {solution.estimates[mean]:.3g}, which `outcome_range` rules out. "
            "State a smaller bias; an infinite one goes to the end of the range."
        )


def _check_falls(solution: Solution, messages: Messages) -> None:
    """Each horizon has models of its own, so nothing keeps a curve from falling."""
    means, covariance = solution.plan.means, solution.covariance
    curves: dict[Target, list[int]] = {}
    for place, mean in enumerate(means):
        curves.setdefault(mean.target.curve, []).append(place)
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


def _check_strata(solution: Solution, messages: Messages) -> None:
    """Where a stratum's follow-up ends within a visit, only its events remain there, and its risk comes out as 1."""
    plan, schema = solution.plan, solution.cohort.schema
    visits = plan.spec.visits
    if not visits.censoring:
        return
    varying = {column for series in visits.columns.values() for column in series}.union(
        plan.spec.estimand.by, plan.spec.estimand.among
    )
    causes = dict.fromkeys(name for point in plan.checkpoints for name in point.covariates if name not in varying)
    columns = [name for name in causes if schema.hiders.get(name) == ()]
    lasts = plan.last_means
    ends = {curve: one for curve, own in plan.followers.items() for one in own if one.visit == lasts[curve].visit}
    jobs = [(name, rows) for name in columns for rows in (Rows(), *(one.spared for one in ends.values()))]
    counts = iter(solution.cohort.source.gather(partial(_level_counts, jobs)) if jobs else ())
    for name in columns:
        everyone = next(counts)
        for (curve, last), left in zip(ends.items(), counts, strict=False):
            is_gone = (left == 0) & (everyone * left.sum() >= FEW_EVENTS * everyone.sum())
            if is_gone.any():
                messages.warnings.append(
                    f"Positivity is doubtful: nobody with {name}={[*_strata(schema, name)][is_gone.argmax()]} who "
                    f"follows '{curve}' is left after visit {last.visit}. If their follow-up ended early, their risk "
                    "is taken to be 1, or is extrapolated. Stop earlier with `horizons`, or leave those people out."
                )
                return


def _strata(schema: Schema, name: str) -> dict[str, float]:
    """A column's levels; or its two extremes, which are all that a flag has."""
    coding = schema.codings[name]
    return dict(zip(coding.names, coding.numbers, strict=True)) or {
        f"{end:g}": end for end in (coding.low, coding.high)
    }


def _level_counts(jobs: list[tuple[str, Rows]], block: Block) -> list[Array]:
    levels = ((block.numbers(name, rows), [*_strata(block.schema, name).values()]) for name, rows in jobs)
    return [(values == np.array(numbers)[:, None]).sum(axis=1) for values, numbers in levels]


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
        weights, copies = or_one(system.weights(block, model)), or_one(block.frequencies(model.rows))
        lines = (events * copies, events * weights, fitted * weights, fitted * (1 - fitted) * (weights**2 / copies))
        ends = np.cumsum([block.count(part.rows) for part in model.rows.parts])[:-1]
        found.append(np.array([[own.sum() for own in np.split(line, ends)] for line in lines]))
    return found
