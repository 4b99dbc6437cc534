"""A plan solved on a table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.messages import Messages
from dag2est.base.wording import listing
from dag2est.errors import FitError
from dag2est.estimation.engine.contrasts import Gradient, contrast, contrast_in_refits
from dag2est.estimation.engine.sandwich import covariance
from dag2est.estimation.engine.solver import Progress, Solved, solve_nodes
from dag2est.estimation.engine.system import System
from dag2est.plan.nodes import Contrast, Mean, Model, Node, Probability, Summed
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import ModelDescription
from dag2est.tables.cohort.cohort import Cohort

AT_BOUNDARY = 1e-8
FEW_MEANS = 8  # for more, NumPy is faster than a loop
CANCELLED = 1e-14  # of the terms of a variance, this much is rounding


class Resampled(NamedTuple):
    means: Array  # a line for each refit that succeeded
    parameters: Array  # likewise, of all the nodes that sum over rows; NaN where a model lost a column
    factor: float  # that turns a sum of squares about the refits' mean into a variance
    df: int | None
    refits: int  # that were tried

    def covariance(self, values: Array) -> Array:
        centred = values - values.mean(axis=0)
        return self.factor * centred.T.dot(centred)


@dataclass(frozen=True)
class Solution:
    plan: Plan
    cohort: Cohort
    system: System
    solved: Mapping[Summed, Solved]
    estimates: Mapping[Node, float]  # of the plan's means, crossed or not, and then its contrasts
    variances: Mapping[Node, float]
    covariance: Array  # of the means
    clusters: int | None
    effective_units: Mapping[Node, float]  # behind each mean
    resampled: Resampled | None = None  # then the variances and the covariance are from that

    @property
    def df(self) -> int | None:
        """Of the t distribution that intervals use; None for the normal."""
        return self.resampled.df if self.resampled else None

    def names(self, node: Node) -> list[str]:
        if isinstance(node, Mean | Contrast):
            return [node.name]
        levels = self.system.levels(node) if isinstance(node, Probability) else ()
        stems = [f"{node.name}[{level}]" for level in levels[1:]] if len(levels) > 2 else [node.name]
        return [f"{stem}[{column}]" for stem in stems for column in self.system.coordinates[node].names]

    def description(self, model: Model) -> ModelDescription:
        levels = len(self.system.levels(model)) if isinstance(model, Probability) else 2
        return ModelDescription(self.plan.spec, model, levels)

    def values(self, node: Node) -> Array:
        """The node's parameters, in the table's units."""
        if isinstance(node, Contrast) or node in self.estimates:
            return np.array([self.estimates[node]])
        return self.system.parameters(node)

    @cached_property
    def _places(self) -> dict[Node, int]:
        return {mean: place for place, mean in enumerate(self.estimates)}

    def slopes(self, gradients: Sequence[Gradient]) -> Array:
        """A line for each gradient, and a column for each mean."""
        places, slopes = self._places, np.zeros((len(gradients), len(self.covariance)))
        for line, gradient in zip(slopes, gradients, strict=True):
            for mean, slope in gradient:
                line[places[mean]] += slope
        return slopes

    def variance_of(self, gradient: Gradient) -> float:
        return self.covariance_of(self.slopes([gradient])).item()

    def covariance_of(self, slopes: Array) -> Array:
        """Of the combinations of means that these lines give. Each may read only a few of very many."""
        read = np.flatnonzero(slopes.any(axis=0))
        return slopes[:, read] @ self.covariance[np.ix_(read, read)] @ slopes[:, read].T

    def contrast_variance(self, node: Contrast) -> float:
        """By the delta method; or from the contrast in each refit, if they all have one."""
        value, gradient = contrast(node, self.estimates)
        if self.resampled:
            refits = self.resampled.means * (
                np.abs(self.resampled.means) > AT_BOUNDARY * np.abs(self.resampled.means).max()
            )
            read = {mean: refits[:, self.plan.estimated.index(mean)] for mean, _ in gradient if isinstance(mean, Mean)}
            each = contrast_in_refits(node, read)
            if np.isfinite(each).all():
                return float(self.resampled.covariance(value * np.log(each) if node.is_ratio else each))
        return self.variance_of(gradient)

    def std_error(self, node: Node) -> float:
        return math.sqrt(abs(self.variances[node]))

    def full_covariance(self) -> Array:
        """Of every parameter, in the order of the plan's nodes. This takes further passes over the table."""
        plan = self.plan
        targets = [node for node in plan.nodes if not isinstance(node, Contrast) and self.names(node)]
        if self.resampled:
            summed = self.resampled.covariance(self.resampled.parameters)
        else:
            summed = covariance(self.cohort, plan, self.system, self.solved, targets, again=True).matrix
            self.cohort.source.release()
        places: dict[Node, int] = dict(zip(targets, np.cumsum([len(self.names(n)) for n in targets]) - 1, strict=True))
        jacobian = np.eye(len(summed) + len(plan.contrasts), len(summed))
        for row, node in enumerate(plan.contrasts, len(summed)):
            for mean, slope in contrast(node, self.estimates)[1]:
                jacobian[row, places[mean]] += slope
        unknown = np.isnan(summed.diagonal()).nonzero()[0]
        found = jacobian.dot(np.nan_to_num(summed)).dot(jacobian.T)
        found[unknown] = found[:, unknown] = np.nan
        return found


def solve(cohort: Cohort, plan: Plan, messages: Messages, progress: Progress) -> Solution:
    progress("Building the design matrices")
    cohort, system, solved = solve_nodes(cohort, plan, messages, progress)
    estimates: dict[Node, float] = {mean: system.coefficients[mean].item() for mean in plan.estimated}
    certain = _check_means(cohort, plan, estimates, messages)
    progress("Computing the sandwich")
    summed, clusters, units = covariance(cohort, plan, system, solved, plan.estimated, again=False)
    places = {mean: place for place, mean in enumerate(estimates)}
    variances = dict(zip(places, summed.diagonal().tolist(), strict=True))
    for risk in certain:
        estimates[risk], variances[risk] = float(round(estimates[risk])), 0.0
        summed[places[risk]] = summed[:, places[risk]] = 0
    # The untreated follow their natural course by going untreated, so that zero is no surprise.
    is_excused = plan.warnings or plan.spec.estimand.groups_by_treatment
    zeros, differences = [], 0
    for node in plan.contrasts:
        estimates[node], gradient = contrast(node, estimates)
        variances[node] = _variance([(places[mean], slope) for mean, slope in gradient], summed)
        size = max(estimates[node] ** 2, variances[node])
        if node.measure == "difference" and node.target.visit == plan.last_visit:
            differences += 1
            zeros += [node] if size < 1e-14 * variances[gradient[0][0]] and not is_excused else []
    for node in zeros:
        # Neighbours in a grid may treat the same people.
        if len(zeros) == differences or node.target.regime not in plan.spec.estimand.grid.points:
            messages.warnings.append(
                f"{node.name} is exactly zero by construction, not by evidence: given the graph and the models, "
                "nothing that differs between those regimes can matter. Check for a missing arrow or term."
            )
    return Solution(
        plan,
        cohort,
        system,
        solved,
        estimates,
        variances,
        summed,
        clusters,
        dict(zip(places, units.tolist(), strict=True)),
    )


def _variance(gradient: Sequence[tuple[int, float]], covariance: Array) -> float:
    if len(gradient) > FEW_MEANS:
        places, slopes = map(np.array, zip(*gradient, strict=True))
        products = covariance[places[:, None], places] * np.outer(slopes, slopes)
        total, size = products.sum().item(), np.abs(products).sum().item()
    else:
        terms = [a * b * covariance.item(i, j) for i, a in gradient for j, b in gradient]
        total, size = sum(terms), sum(map(abs, terms))
    return 0.0 if abs(total) <= CANCELLED * size else total


def _check_means(cohort: Cohort, plan: Plan, means: Mapping[Node, float], messages: Messages) -> list[Mean]:
    """Returns the risks that are exactly 0 or 1, as they may be at the start or the end of a curve."""
    certain = []
    choices, outcome = plan.choices, cohort.schema.outcome
    bounds = (0, 1) if choices.binary or choices.family == "binomial" else (0,) if choices.family == "poisson" else ()
    size = cohort.schema.codings[outcome].high
    if plan.spec.visits.outcomes:
        outcome = plan.spec.visits.general(plan.spec.outcome)
    extreme = {regime.name for regime in choices.regimes if regime.is_extreme}
    for node in plan.estimated:
        mean = means[node]
        for bound in bounds:
            if abs(mean - bound) < AT_BOUNDARY * min(size, 1):
                if plan.spec.ends or node.regime in extreme:
                    certain.append(node)
                    break
                treated = listing(f"'{column}'" for column in cohort.schema.treatments.values())
                treated = "treatment" if plan.spec.visits else treated
                raise FitError(
                    f"{node.name} is {bound}: {'every row has the event' if bound else 'there are no events'} in "
                    f"'{outcome}' where {treated} follows the regime '{node.regime}' (separation). No valid standard "
                    "error or ratio exists. Use an exact method for so few events."
                )._at(node)
        if bounds and node not in certain and (mean < 0 or (mean > 1 and 1 in bounds)):
            messages.warnings.append(
                f"{node.name} is {mean:.4g}, which '{outcome}' cannot average, so some ratios are undefined. "
                "A linear model can do this, and so can `aipw` with large weights or few events; `tmle` stays in "
                "range."
            )
    return certain
