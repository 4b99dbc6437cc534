"""The rows that follow a regime at each step and horizon, for the checks and the numbers at risk."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from dag2est.plan.builder import Builder
from dag2est.plan.interventions import Cause
from dag2est.plan.nodes import (
    Chance,
)
from dag2est.plan.plan import Checkpoint, Followers
from dag2est.plan.pool import narrowed
from dag2est.study.expressions.rules import Possible


def checkpoints_of(build: Builder) -> Iterator[Checkpoint]:
    yield from build.more_checkpoints.values()
    for cause in build.chain.causes:
        if cause.event in build.choices.continuous or (build.choices.unestimable and cause.depth > build.depth):
            continue
        at_risk, following = (
            narrowed(build.rows(e), build.among) for e in (cause.earlier, cause.earlier | {cause.event})
        )
        causes = build.columns(sorted(cause.depends_on - cause.earlier.difference(build.uncertain)))
        covariates, chance = build.columns(sorted(_adjusted_for(build, cause))), build.chances.get(cause.event)
        point = Checkpoint(build.regime.name, cause.event, at_risk, following, causes, covariates, chance, cause.visit)
        if cause.event not in build.uncertain:
            yield point
            continue
        for level in dict(build.choices.levels)[cause.event]:
            offered = narrowed(at_risk, ((cause.event, Possible(dict(build.regime.setting)[cause.event], level)),))
            having = narrowed(offered, ((cause.event, level),))
            own = chance and build.shared(Chance, chance.model, level, offered, chance.setting)
            yield replace(point, at_risk=offered, following=having, chance=own, is_whole=False)


def followers_of(build: Builder) -> Iterable[Followers]:
    ends, visit_of = build.spec.ends, build.spec.visits.visit_of if build.spec.visits else {}
    for outcome, depth in build.chain.depths.items():
        if outcome in visit_of:
            through = ends[: ends.index(outcome) + 1] if ends else ()
            before = [end for end in through if visit_of[end] < visit_of[outcome]]
            events = build.chain.layers[depth].events
            rows = (build.rows(events.union(spared)) for spared in (before, through[:-1], through))
            yield Followers(visit_of[outcome], *(narrowed(own, build.covariates) for own in rows))


def _adjusted_for(build: Builder, cause: Cause) -> frozenset[str]:
    covariates = build.chain.layers[cause.depth].covariates
    return covariates & (build.chain.variables[cause.depth] | cause.depends_on) if build.spec.visits else covariates
