"""The natural course as the models give it, beside what the table shows with no outcome model."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dag2est.base.arrays import Array, or_one
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.engine.system import System
from dag2est.plan.nodes import Mean, Rows, Setting, Value
from dag2est.plan.plan import Plan
from dag2est.plan.pool import narrowed
from dag2est.plan.selection_weights import design_weights
from dag2est.tables.passes.block import Block


class Observed(NamedTuple):
    """An outcome or a competing event, in the rows that show it and the groups."""

    node: str
    rows: Rows
    weights: dict[str, Value]  # by indicator, those that make these rows stand for everyone


def observed_means(solution: Solution) -> dict[Mean, float]:
    """For each mean of a regime that sets nothing: the plain mean, or the Kaplan-Meier or Aalen-Johansen risk."""
    plan, spec = solution.plan, solution.plan.spec
    natural = _natural_regimes(plan)
    means = [mean for mean in plan.means if mean.regime in natural]
    if not means:
        return {}
    jobs, levels = _observed(plan), [group.levels for group in plan.choices.groups]
    nodes = [job.node for job in jobs]
    sums = solution.cohort.source.gather(partial(_sums, solution.system, jobs, levels))
    found: dict[Mean, float] = {}
    for group, totals in zip(plan.choices.groups, sums, strict=True):
        with np.errstate(invalid="ignore"):
            shares = totals[:, 1] / totals[:, 0]
        if spec.ends:
            free = np.cumprod([1, *(1 - shares[:-1])])
            shares = np.cumsum(free * shares * np.isin(nodes, spec.outcomes))
        by_visit = {spec.latest_visit([node]): share for node, share in zip(nodes, shares.tolist(), strict=True)}
        own = (mean for mean in means if mean.target.group == group.name)
        found |= {mean: shares.item(-1) if mean.visit is None else by_visit[mean.visit] for mean in own}
    return found


def weighted_in_observed(plan: Plan) -> list[str]:
    """The indicators that the observed means are weighted for."""
    return list(dict.fromkeys(name for observed in _observed(plan) for name in observed.weights))


def _natural_regimes(plan: Plan) -> list[str]:
    return [regime.name for regime in plan.choices.regimes if not regime.setting]


def _observed(plan: Plan) -> list[Observed]:
    spec, found = plan.spec, []
    known = design_weights(plan, _natural_regimes(plan)[0])
    for node in spec.ends or spec.outcomes:
        retained = {hider for shown in (node, *spec.group_nodes) for hider in spec.hiders_of(shown)}
        weights: dict[str, Value] = {}
        # A weight is known only in some rows, and those may need weights of their own.
        while known and (pending := spec.with_hiders(retained).intersection(known).difference(weights)):
            weights |= {name: known[name] for name in sorted(pending)}
            retained.update(*(known[name].rows.retained for name in pending))
        found.append(Observed(node, Rows(tuple(sorted(retained))), weights))
    return found


def _sums(system: System, jobs: list[Observed], groups: list[Setting], block: Block) -> list[Array]:
    found = np.empty((len(groups), len(jobs), 2))
    for line, levels in enumerate(groups):
        for place, job in enumerate(jobs):
            rows = narrowed(job.rows, levels)
            values = block.numbers(block.schema.events[job.node], rows)
            weights = np.ones(len(values)) * or_one(block.weights(rows))
            for weight in job.weights.values():
                weights = weights * system.value(block, weight, rows)
            found[line, place] = weights.sum(), weights.dot(values)
    return list(found)
