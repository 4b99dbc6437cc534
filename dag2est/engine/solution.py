"""A plan solved on a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dag2est.arrays import Array
from dag2est.cohort.reader import Cohort
from dag2est.design.coordinates import coordinates_for
from dag2est.engine.contrasts import contrast
from dag2est.engine.sandwich import covariance
from dag2est.engine.solver import Progress, Solved, solve_nodes
from dag2est.engine.system import Summed, System
from dag2est.errors import FitError
from dag2est.messages import Messages
from dag2est.plan.nodes import Contrast, Mean, Node, Plan, Probability

AT_BOUNDARY = 1e-8


@dataclass(frozen=True)
class Solution:
    plan: Plan
    cohort: Cohort
    system: System
    solved: Mapping[Summed, Solved]
    estimates: Array  # of the plan's means and then its contrasts
    covariance: Array  # of those
    clusters: int | None

    def names(self, node: Node) -> list[str]:
        if isinstance(node, Mean | Contrast):
            return [node.name]
        levels = self.system.levels(node) if isinstance(node, Probability) else ()
        stems = [f"{node.name}[{level}]" for level in levels[1:]] if len(levels) > 2 else [node.name]
        return [f"{stem}[{column}]" for stem in stems for column in self.system.coordinates[node].names]

    def values(self, node: Node) -> Array:
        """The node's parameters, in the table's units."""
        if isinstance(node, Mean | Contrast):
            return self.estimates[[(*self.plan.means, *self.plan.contrasts).index(node)]]
        coordinates = self.system.coordinates[node]
        return (self.system.coefficients[node] @ coordinates.whiten)[:, coordinates.kept].ravel()

    def full_covariance(self) -> Array:
        """Of every parameter, in the order of the plan's nodes. This takes further passes over the table."""
        plan = self.plan
        targets = [node for node in plan.nodes if not isinstance(node, Contrast)]
        summed, _ = covariance(self.cohort, plan, self.system, self.solved, targets, again=True)
        self.cohort.source.release()
        ends = dict(zip(targets, np.cumsum([len(self.names(node)) for node in targets]), strict=True))
        return _with_contrasts(plan, self.estimates, [ends[mean] - 1 for mean in plan.means], summed)[1]


def solve(cohort: Cohort, plan: Plan, messages: Messages, progress: Progress) -> Solution:
    progress("Building the design matrices")
    system = System(cohort.schema, coordinates_for(cohort, plan, plan.models, messages))
    solved = solve_nodes(cohort, system, plan.waves, messages, progress)
    means = np.array([system.coefficients[mean].item() for mean in plan.means])
    _check_means(cohort, plan, means, messages)
    progress("Computing the sandwich")
    summed, clusters = covariance(cohort, plan, system, solved, plan.means, again=False)
    contrasts, joint = _with_contrasts(plan, means, range(len(means)), summed)
    _check_contrasts(plan, contrasts, joint, messages)
    return Solution(plan, cohort, system, solved, np.concatenate([means, contrasts]), joint, clusters)


def _with_contrasts(plan: Plan, means: Array, places: Sequence[int], summed: Array) -> tuple[list[float], Array]:
    """The contrasts, and the covariance `summed` extended to them. The means stand at `places` in it."""
    jacobian = np.eye(len(summed) + len(plan.contrasts), len(summed))
    values = []
    for row, node in enumerate(plan.contrasts, len(summed)):
        first, second = plan.means.index(node.mean), plan.means.index(node.reference)
        value, *slopes = contrast(node.measure, means.item(first), means.item(second))
        jacobian[row, places[first]], jacobian[row, places[second]] = slopes
        values.append(value)
    return values, jacobian.dot(summed).dot(jacobian.T)


def _check_means(cohort: Cohort, plan: Plan, means: Array, messages: Messages) -> None:
    choices, outcome = plan.choices, cohort.schema.outcome
    bounds = (0, 1) if choices.binary or choices.family == "binomial" else (0,) if choices.family == "poisson" else ()
    size = cohort.schema.codings[outcome].high
    for node, mean in zip(plan.means, means.tolist(), strict=True):
        for bound in bounds:
            if abs(mean - bound) < AT_BOUNDARY * min(size, 1):
                treated = ", ".join(f"'{column}'" for column in cohort.schema.treatments.values())
                raise FitError(
                    f"{node.name} is {bound}: {'every row has the event' if bound else 'there are no events'} in "
                    f"'{outcome}' where {treated} follows the regime '{node.regime}' (separation). No valid standard "
                    "error or ratio exists. Use an exact method for so few events."
                )
        if bounds and (mean < 0 or (mean > 1 and 1 in bounds)):
            messages.warnings.append(
                f"{node.name} is {mean:.4g}, which '{outcome}' cannot average, so some ratios are undefined. "
                "A linear model or large weights can do this; try another family or method."
            )


def _check_contrasts(plan: Plan, values: list[float], joint: Array, messages: Messages) -> None:
    tiny = 1e-14 * joint.item(0, 0)
    for place, (node, value) in enumerate(zip(plan.contrasts, values, strict=True), len(plan.means)):
        if node.measure == "difference" and max(value**2, joint.item(place, place)) <= tiny and not plan.warnings:
            messages.warnings.append(
                f"{node.name} is exactly zero by construction, not by evidence: given the graph and the models, "
                "nothing that differs between those regimes can matter. Check for a missing arrow or term."
            )
