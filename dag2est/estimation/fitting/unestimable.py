"""The means that a table cannot estimate. They are reported as such, and the others are kept."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from dag2est.base.messages import Messages
from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.plan.keys import Target
from dag2est.plan.nodes import Item, Rows
from dag2est.plan.plan import Choices, Followers, Plan
from dag2est.plan.pool import narrowed
from dag2est.study.expressions.rules import Rule
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.passes.block import Block

LARGE_PART = 0.05  # of a regime's followers; a smaller part may die out by chance


def without_unfollowed(cohort: Cohort, plan: Plan, messages: Messages) -> Choices:
    """Where a regime's last followers leave, its risk would come out as 1, or as whatever the models make of it."""
    choices, spec = plan.choices, plan.spec
    if not spec.ends or any(chain.hazard for chain in plan.chains):
        return choices
    # Outcome models may carry a regime past its last follower, on the strength of those who changed treatment.
    is_changing = any(spec.latest_visit([node]) > spec.visits.first for node in spec.treatments)
    if is_changing and plan.method in ("gcomp", "aipw"):
        return choices
    firsts, lost = _first_unknowns(cohort, plan), set[Target]()
    for curve, first in firsts.items():
        gone = [mean.target for mean in plan.means if mean.target.curve == curve]
        gone = [target for target in gone if (target.visit or 0) >= first]
        lost.update(gone)
        reason = f"of the people whom it needs, none is left uncensored and free of events after visit {first}."
        messages.warnings += [unestimated(gone, reason)] if gone else []
    if len(lost) == len(plan.means):
        raise DataError(
            f"nobody follows {listing(repr(str(curve)) for curve in firsts)} as far as the first horizon. Choose "
            "regimes that people follow, or stop earlier with `horizons`."
        )
    return replace(choices, unestimable=choices.unestimable | lost)


def _first_unknowns(cohort: Cohort, plan: Plan) -> dict[Target, int]:
    jobs = [(curve, part) for curve, own in plan.followers.items() for part in _parts(plan, curve, own)]
    counted = cohort.source.gather(partial(_counts, [[(one.at_risk, one.spared) for one in own] for _, own in jobs]))
    sizes: dict[Target, int] = {}
    firsts: dict[Target, int] = {}
    for (curve, own), counts in zip(jobs, counted, strict=True):
        is_large = counts[0][0] >= LARGE_PART * sizes.setdefault(curve, counts[0][0])
        if is_large and (first := _first_unknown(own, counts)) is not None:
            firsts[curve] = min(first, firsts.get(curve, first))
    return firsts


def _parts(plan: Plan, curve: Target, followers: Iterable[Followers]) -> Iterator[list[Followers]]:
    """All who follow a regime; and then, if it gives several first treatments, those with each."""
    yield (whole := sorted(followers, key=lambda one: one.visit))
    spec, regime = plan.spec, next(own for own in plan.choices.regimes if own.name == curve.regime)
    fixed = {node for node, how in regime.setting if not isinstance(how, Rule)}
    for node, levels in plan.choices.levels:
        is_first = node in spec.treatments and spec.latest_visit([node]) <= spec.visits.first
        if is_first and node not in fixed:
            for level in levels:
                yield [Followers(visit, *(narrowed(own, ((node, level),)) for own in rows)) for visit, *rows in whole]


def _counts(jobs: list[list[tuple[Rows, Rows]]], block: Block) -> list[list[tuple[int, int]]]:
    return [[(block.count(at_risk), block.count(spared)) for at_risk, spared in curve] for curve in jobs]


def _first_unknown(curve: list[Followers], counts: list[tuple[int, int]]) -> int | None:
    """If all who were left have an event, the risk at that visit is known. If some of them left, it is not."""
    before = None
    for followers, (at_risk, spared) in zip(curve, counts, strict=True):
        if not spared:
            return followers.visit + (at_risk > 0 and before in (None, at_risk))
        before = spared
    return None


def without_readers(plan: Plan, items: Iterable[Item], reason: str, messages: Messages) -> Choices | None:
    """Without the means that rest on these items, and the later ones of their curves. None if too little is left."""
    firsts: dict[Target, int] = {}
    for mean in sorted(plan.means_resting_on(*items), key=lambda mean: -(mean.visit or 0)):
        firsts[mean.target.curve] = mean.visit or 0
    targets = [mean.target for mean in plan.means]
    lost = [own for own in targets if (own.visit or 0) >= firsts.get(own.curve, float("inf"))]
    kept = set(targets).difference(lost)
    is_compared = any(
        own.regime != plan.choices.reference and own._replace(regime=plan.choices.reference) in kept for own in kept
    )
    if not lost or not (is_compared or (kept and plan.spec.visits.outcomes)):
        return None
    messages.warnings.append(unestimated(lost, reason))
    return replace(plan.choices, unestimable=plan.choices.unestimable.union(lost))


def unestimated(targets: Iterable[Target], reason: str) -> str:
    firsts: dict[Target, int | None] = {}
    for target in targets:
        firsts.setdefault(target.curve, target.visit)
    which = (f"'{curve}'" if visit is None else f"'{curve}' from visit {visit} on" for curve, visit in firsts.items())
    return f"There is no estimate for {listing(which)}: {reason}"
