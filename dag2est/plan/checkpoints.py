"""The rows that follow a regime at each step and horizon, for the checks and the numbers at risk."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from dag2est.plan.builder import Builder
from dag2est.plan.columns import columns_of
from dag2est.plan.interventions import Intervention
from dag2est.plan.nodes import Propensity, Rows
from dag2est.plan.plan import Checkpoint, Followers
from dag2est.plan.pool import narrowed
from dag2est.study.expressions.rules import Possible
from dag2est.study.spec import Level


def checkpoints_of(build: Builder) -> Iterator[Checkpoint]:
    yield from build.more_checkpoints.values()
    for intervention in build.chain.interventions:
        is_beyond = build.choices.unestimable and intervention.depth > build.depth
        is_extreme = math.isinf(build.bias_at(intervention.event))  # nobody needs to stay there
        if is_beyond or is_extreme or intervention.event in build.choices.continuous:
            continue
        point = _checkpoint(build, intervention)
        if point.event not in build.uncertain:
            yield point
            continue
        for level in dict(build.choices.levels)[point.event]:
            offered = narrowed(point.at_risk, ((point.event, Possible(build.assigned[point.event], level)),))
            yield at_level(build, point, level, offered)


def _checkpoint(build: Builder, intervention: Intervention) -> Checkpoint:
    event, earlier = intervention.event, intervention.earlier
    at_risk, following = (narrowed(build.rows(events), build.among) for events in (earlier, earlier | {event}))
    causes = columns_of(build.spec, sorted(intervention.depends_on - earlier.difference(build.uncertain)))
    covariates = columns_of(build.spec, sorted(_adjusted_for(build, intervention)))
    propensity = build.propensities.get(event)
    return Checkpoint(build.regime.name, event, at_risk, following, causes, covariates, propensity, intervention.visit)


def at_level(build: Builder, point: Checkpoint, level: Level, at_risk: Rows) -> Checkpoint:
    """For one of the levels that the regime may give."""
    having = narrowed(at_risk, ((point.event, level),))
    propensity = point.chance and build.shared(Propensity, point.chance.model, level, at_risk, point.chance.setting)
    return replace(point, at_risk=at_risk, following=having, chance=propensity, is_whole=False)


def followers_of(build: Builder) -> Iterable[Followers]:
    visit_of = build.spec.visits.visit_of
    for outcome, depth in build.chain.depths.items():
        if outcome in visit_of:
            through = build.ends_through(outcome)
            before = [end for end in through if visit_of[end] < visit_of[outcome]]
            events = build.chain.layers[depth].events
            rows = (build.rows(events.union(spared)) for spared in (before, through[:-1], through))
            yield Followers(visit_of[outcome], *(narrowed(own, build.covariates) for own in rows))


def _adjusted_for(build: Builder, intervention: Intervention) -> frozenset[str]:
    covariates = build.chain.layers[intervention.depth].covariates
    if build.spec.visits:
        return covariates & (build.chain.variables[intervention.depth] | intervention.depends_on)
    return covariates
