"""The natural course as the models give it, beside what the table shows with no model at all."""

from functools import partial

import numpy as np

from dag2est.arrays import Array
from dag2est.engine.solution import Solution
from dag2est.passes.block import Block
from dag2est.plan.nodes import Mean, Rows, Setting
from dag2est.plan.pool import narrowed


def observed_means(solution: Solution) -> dict[Mean, float]:
    """For each mean of a regime that sets nothing: the plain mean, or the Kaplan-Meier or Aalen-Johansen risk."""
    plan, spec = solution.plan, solution.plan.spec
    natural = {regime.name for regime in plan.choices.regimes if not regime.setting}
    means = [mean for mean in plan.means if mean.regime in natural]
    if not means:
        return {}
    nodes = spec.ends or spec.outcomes
    hiders = tuple({hider: None for node in spec.group_nodes for hider in spec.hiders_of(node)})
    jobs = [(node, Rows((*hiders, *spec.hiders_of(node)))) for node in nodes]
    sums = solution.cohort.source.gather(partial(_sums, jobs, [group.levels for group in plan.choices.groups]))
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


def _sums(jobs: list[tuple[str, Rows]], groups: list[Setting], block: Block) -> list[Array]:
    found = np.empty((len(groups), len(jobs), 2))
    for line, levels in enumerate(groups):
        for place, (node, everyone) in enumerate(jobs):
            rows = narrowed(everyone, levels)
            values, weights = block.numbers(block.schema.events[node], rows), block.weights(rows)
            found[line, place] = (
                (len(values), values.sum()) if weights is None else (weights.sum(), weights.dot(values))
            )
    return list(found)
