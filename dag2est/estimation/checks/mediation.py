"""Whether the split of an effect can be trusted: the share mediated, and the overlap of the arms' mediators."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from dag2est.base.messages import Messages
from dag2est.base.wording import listing
from dag2est.errors import DataError, FitError
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.engine.solver import solve_nodes
from dag2est.plan.builder import Builder
from dag2est.plan.chain import Chain
from dag2est.plan.columns import columns_of
from dag2est.plan.keys import AVERAGE, Key
from dag2est.plan.mediation import density_ratio, treated_depths
from dag2est.plan.nodes import Mean, Rows
from dag2est.plan.plan import Choices
from dag2est.plan.pool import Pool
from dag2est.plan.residual_products import plan_for
from dag2est.plan.selection_weights import Reweighting
from dag2est.tables.passes.block import Block

STABLE = 3.0  # standard errors from 0, for a total effect that can be divided by
RARE, LARGE_SHARE = 1 / 20, 0.2  # normal mediators pass these when their means are 1.75 deviations apart
UNSEEN_SHARE, BY_CHANCE = 0.05, 40  # the second over the arm's size: so much may lie beyond a sample's extremes
MOST_BLOCKS, MOST_REGIMES = 3, 4


def check_mediation(chain: Chain, solution: Solution, messages: Messages) -> None:
    if chain.spec.estimand.mediators:
        _check_share(solution, messages)
        with suppress(DataError, FitError):
            messages.warnings += (list(_unseen_values(chain, solution)) or list(_poor_overlap(chain, solution)))[:1]


def _check_share(solution: Solution, messages: Messages) -> None:
    plan, value = solution.plan, solution.estimates
    last = {(node.measure, node.target): node for node in plan.contrasts if node.target.visit == plan.last_visit}
    unstable, opposed = [], []
    for (measure, target), share in last.items():
        if measure == "share_mediated":
            total = last["difference", target]
            if abs(value[total]) < STABLE * solution.std_error(total):
                unstable.append(share.name)
            elif not 0 <= value[share] <= 1:
                opposed.append(share.name)
    if unstable:
        messages.warnings.append(
            f"{listing(unstable, most=3)} is unstable, and its interval unreliable: it divides by a total effect "
            f"within {STABLE:g} standard errors of 0. Report the direct and indirect effects instead."
        )
    if opposed:
        messages.notes.append(f"{listing(opposed, most=3)} is outside 0 to 1, since the two parts have opposite signs.")


def _unseen_values(chain: Chain, solution: Solution) -> Iterator[str]:
    """Values that one arm never has. A model of the odds would smooth over them."""
    spec, cohort, choices = chain.spec, solution.cohort, solution.plan.choices
    nodes = [node for node in spec.estimand.mediators if node not in spec.ends][:MOST_BLOCKS]
    columns = [column for column in columns_of(spec, nodes) if column in cohort.schema.hiders]
    arms = {regime.name: regime.setting for regime in choices.regimes}
    for regime, column in product(list(arms)[:MOST_REGIMES], () if choices.continuous else columns):
        hiders = cohort.schema.hiders_of([column, *cohort.schema.treatments.values()])
        own, other = (Rows(hiders, arms[name]) for name in (regime, choices.reference))
        size, low, high, levels = cohort.source.gather(partial(_values_seen, column, own), _merge_seen)
        unseen, rows = cohort.source.gather(partial(_count_unseen, column, other, low, high, levels))
        if unseen > max(UNSEEN_SHARE, BY_CHANCE / max(size, 1)) * rows:
            yield (
                f"The arms' mediators hardly overlap: {unseen / rows:.0%} of those with '{choices.reference}' have "
                f"values of {column} that nobody with '{regime}' has. So the direct and indirect effects "
                "extrapolate, though their sum does not."
            )


def _values_seen(column: str, rows: Rows, block: Block) -> tuple[int, float, float, set[float]]:
    """The rows, the least and the greatest value, and which levels occur."""
    values = block.numbers(column, rows)
    levels = set(np.unique(values).tolist()) if block.schema.codings[column].levels else set()
    return len(values), values.min(initial=np.inf), values.max(initial=-np.inf), levels


def _merge_seen(parts: list[tuple[int, float, float, set[float]]]) -> tuple[int, float, float, set[float]]:
    sizes, lows, highs, levels = zip(*parts, strict=True)
    return sum(sizes), min(lows), max(highs), set().union(*levels)


def _count_unseen(column: str, rows: Rows, low: float, high: float, levels: set[float], block: Block) -> list[int]:
    values = block.numbers(column, rows)
    is_seen = np.isin(values, list(levels)) if levels else (low <= values) & (values <= high)
    return [int(np.count_nonzero(~is_seen)), len(values)]


def _poor_overlap(chain: Chain, solution: Solution) -> Iterator[str]:
    """The outcome under the regime is predicted at the reference's mediators, so its own arm must have those."""
    choices = solution.plan.choices
    shares = (
        {}
        if choices.continuous
        else _rare_shares(replace(chain, variant=replace(chain.variant, learners=None)), choices)
    )
    if not shares:
        return
    _, system, _ = solve_nodes(solution.cohort, plan_for(list(shares)), Messages(), lambda _: None)
    for mean, (regime, nodes) in shares.items():
        if (share := system.coefficients[mean].item()) > LARGE_SHARE:
            yield (
                f"The arms' mediators hardly overlap: {share:.0%} of those with '{choices.reference}' have values of "
                f"{listing(nodes)} that are over {1 / RARE:g} times rarer with '{regime}'. So the direct and indirect "
                "effects extrapolate, though their sum does not."
            )


def _rare_shares(chain: Chain, choices: Choices) -> dict[Mean, tuple[str, list[str]]]:
    """Each share of the reference's arm, with the regime under which their values are rare, and the nodes."""
    pool, regimes, found = Pool(choices), {regime.name: regime for regime in choices.regimes}, {}
    reference = Builder(pool, chain, regimes.pop(choices.reference))
    reweighting = Reweighting(reference) if reference.spec.selection_weights else None
    depths = [depth for depth in treated_depths(reference)[:-1] if chain.mediated[depth] and _block(chain, depth)]
    for depth in depths[:: math.ceil(len(depths) / MOST_BLOCKS) or 1]:
        rows = reference.rows(chain.held[depth] | chain.held[depth + 1].intersection(chain.spec.ends))
        for regime in list(regimes.values())[:MOST_REGIMES]:
            ratio = density_ratio(Builder(pool, chain, regime), reference, depth, rows)
            share = Mean(Key(AVERAGE), reference.compute("<", rows, ratio, RARE), rows)
            found[reweighting.carried(share) if reweighting else share] = regime.name, _block(chain, depth)
    return found


def _block(chain: Chain, depth: int) -> list[str]:
    """A competing event has no values to overlap in."""
    added = chain.layers[depth + 1].covariates - chain.layers[depth].covariates
    return sorted(added.difference(chain.spec.ends))
