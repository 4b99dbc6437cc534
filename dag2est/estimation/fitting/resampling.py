"""The jackknife and the bootstrap: the same plan, solved again on other rows."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.cores import spread
from dag2est.base.messages import Messages
from dag2est.base.wording import counted
from dag2est.errors import DataError, FitError
from dag2est.estimation.engine.solution import Resampled, Solution
from dag2est.estimation.engine.solver import Progress, solve_nodes
from dag2est.plan.nodes import Summed
from dag2est.plan.plan import Plan
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.passes.source import Memory

MOST_UNITS, GROUPS = 1000, 500  # past so many, the jackknife leaves out one of these random groups at a time
TOLERATED_FAILURES = 0.01  # of the bootstrap's refits, without a warning


@dataclass(frozen=True)
class _Refit:
    cohort: Cohort
    plan: Plan
    widths: dict[Summed, int]
    index: Array
    units: Array

    def __call__(self, number: int) -> tuple[Array, Array] | str:
        """The means and all parameters, or why there are none."""
        variance, source = self.plan.spec.variance, self.cohort.source
        assert isinstance(source, Memory)
        if variance.method == "jackknife":
            rows = self.index[self.units != number]
        else:
            count = self.units.max() + 1
            drawn = np.random.default_rng([variance.seed, number]).integers(count, size=count)
            rows = np.repeat(self.index, np.bincount(drawn, minlength=count)[self.units])
        try:
            cohort = replace(self.cohort, source=source.taking({0: rows}))
            _, system, _ = solve_nodes(cohort, self.plan, Messages(), lambda _: None)
        except (DataError, FitError) as error:
            return str(error)
        found = ((system.parameters(node), width) for node, width in self.widths.items())
        parameters = np.concatenate([own if len(own) == width else np.full(width, np.nan) for own, width in found])
        return np.array([system.coefficients[mean].item() for mean in self.plan.estimated]), parameters


def resampled(solution: Solution, messages: Messages, progress: Progress) -> Solution:
    cohort, plan, variance = solution.cohort, solution.plan, solution.plan.spec.variance
    assert isinstance(cohort.source, Memory)
    if cohort.is_thinned and not solution.clusters:
        raise DataError(f"the counts stand for {cohort.people:,} people, too many to resample. Remove `variance`.")
    (index, units), unit = cohort.source.units(), "cluster" if solution.clusters else "person"
    if variance.method == "jackknife" and units.max() >= MOST_UNITS:
        units = np.random.default_rng(variance.seed).permutation(units.max() + 1)[units] % GROUPS
        unit = f"of {GROUPS} random groups of {'clusters' if solution.clusters else 'people'}"
    refits = int(units.max()) + 1 if variance.method == "jackknife" else variance.resamples
    widths = {node: len(solution.values(node)) for node in plan.nodes if isinstance(node, Summed)}
    refit = _Refit(replace(cohort, choices={}), plan, widths, index, units)
    results = spread(refit, range(refits), lambda done: progress(f"The {variance.method}: {done:,} of {refits:,}"))
    _report(results, variance.method, messages)
    means, parameters = map(np.array, zip(*(one for one in results if not isinstance(one, str)), strict=True))
    if variance.method == "jackknife":
        found = Resampled(means, parameters, (refits - 1) / len(means), refits - 1, refits)
        how = (
            f"leaves out one {unit} at a time. Intervals use t quantiles on {counted(refits - 1, 'degree')} of freedom"
        )
    else:
        found = Resampled(means, parameters, 1 / (len(means) - 1), None, refits)
        how = f"draws {'clusters' if solution.clusters else 'people'} {refits:,} times, from the seed {variance.seed}"
    messages.notes.append(f"Standard errors come from the {variance.method}, which {how}.")
    # What is certain by construction, as a risk of 0 before any event, differs between refits only by rounding.
    varies = np.array([solution.variances[mean] > 0 for mean in plan.estimated])
    solution = replace(solution, covariance=found.covariance(means * varies), resampled=found)
    variances = dict(zip(solution.estimates, solution.covariance.diagonal().tolist(), strict=False))
    variances |= {node: solution.variances[node] and solution.contrast_variance(node) for node in plan.contrasts}
    return replace(solution, variances=variances)


def _report(results: list[tuple[Array, Array] | str], method: str, messages: Messages) -> None:
    reasons = Counter(one for one in results if isinstance(one, str))
    if not (failed := reasons.total()):
        return
    about = f"{failed:,} of the {method}'s {len(results):,} refits failed"
    reason = f"The commonest reason: {reasons.most_common(1)[0][0]}"
    if failed > len(results) / 2 or len(results) - failed < 2:
        raise FitError(f"{about}, which leaves no standard error. {reason}")
    if method == "bootstrap" and failed <= TOLERATED_FAILURES * len(results):
        messages.notes.append(f"{about}, and were left out. {reason}")
    else:
        messages.warnings.append(f"{about} and were left out, so the standard errors may be too small. {reason}")
