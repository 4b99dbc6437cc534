"""The rows that follow a regime at each step and horizon, for the checks and the numbers at risk."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from dag2est.plan.builder import Builder
from dag2est.plan.interventions import Intervention
from dag2est.plan.nodes import (
    Propensity,
)
from dag2est.plan.plan import Checkpoint, Followers
from dag2est.plan.pool import narrowed
from dag2est.study.expressions.rules import Possible


def checkpoints_of(build: Builder) -> Iterator[Checkpoint]:
    yield from build.more_checkpoints.values()
    for intervention in build.chain.interventions:
        if intervention.event in build.choices.continuous or (
            build.choices.unestimable and intervention.depth > build.depth
        ):
            continue
        at_risk, following = (
            narrowed(build.rows(e), build.among)
            for e in (intervention.earlier, intervention.earlier | {intervention.event})
        )
        causes = build.columns(sorted(intervention.depends_on - intervention.earlier.difference(build.uncertain)))
        covariates, chance = (
            build.columns(sorted(_adjusted_for(build, intervention))),
            build.chances.get(intervention.event),
        )
        point = Checkpoint(
            build.regime.name, intervention.event, at_risk, following, causes, covariates, chance, intervention.visit
        )
        if intervention.event not in build.uncertain:
            yield point
            continue
        for level in dict(build.choices.levels)[intervention.event]:
            offered = narrowed(
                at_risk, ((intervention.event, Possible(dict(build.regime.setting)[intervention.event], level)),)
            )
            having = narrowed(offered, ((intervention.event, level),))
            own = chance and build.shared(Propensity, chance.model, level, offered, chance.setting)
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


def _adjusted_for(build: Builder, intervention: Intervention) -> frozenset[str]:
    covariates = build.chain.layers[intervention.depth].covariates
    return (
        covariates & (build.chain.variables[intervention.depth] | intervention.depends_on)
        if build.spec.visits
        else covariates
    )
