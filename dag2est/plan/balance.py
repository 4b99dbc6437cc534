"""The probability models alone, and the weights after each event, for looking at positivity whatever the method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

from dag2est.plan.builder import Builder
from dag2est.plan.chain import Chain
from dag2est.plan.checkpoints import at_level, checkpoints_of
from dag2est.plan.interventions import Intervention
from dag2est.plan.lowering import plan_of, reweightings_of
from dag2est.plan.nodes import Assigned, Rows, Value
from dag2est.plan.plan import Checkpoint, Choices, Plan
from dag2est.plan.pool import Pool, narrowed
from dag2est.plan.rules import step_weight
from dag2est.plan.selection_weights import Reweighting
from dag2est.study.expressions.rules import Possible


@dataclass(frozen=True, eq=False)
class WeightedStep:
    """At a checkpoint in one group: the followers, weighted by `after`, should look like the `target` rows."""

    point: Checkpoint
    group: str | None
    needed: Rows  # of those at risk, the rows that the regime may send through the event
    target: Rows
    target_weight: Value | None
    before: Value | None  # the cumulative weights; None is 1
    after: Value | None
    going_on: Rows  # the followers, over all the levels that the regime may give


def lower_weighted_steps(chain: Chain, choices: Choices) -> tuple[Plan, list[WeightedStep]]:
    pool = Pool(choices)
    builders = [
        Builder(pool, chain.serving(r.name), r, None, group) for r in choices.regimes for group in choices.groups
    ]
    reweightings, steps = reweightings_of(builders), list[WeightedStep]()
    for build in builders:
        own = list(_weighted_steps(build))
        if reweighting := reweightings.get(build.chain):
            steps += _of_weights(reweighting, build)
            steps += [_weighted(reweighting, step) for step in own]
        else:
            steps += own
    values = (value for step in steps for value in (step.point.chance, step.target_weight, step.after))
    return plan_of(pool, builders, reweightings, filter(None, values), ()), steps


def _weighted_steps(build: Builder) -> Iterator[WeightedStep]:
    """The weights are those of `ipw`, with each step stopped after each of its events."""
    for depth in range(len(build.chain.layers)):
        build.weigh(depth)
    points = {event: list(own) for event, own in groupby(checkpoints_of(build), lambda point: point.event)}
    after: Value | None = None
    for depth in range(len(build.chain.layers)):
        outer, so_far = after, list[str]()
        for intervention in (one for one in build.chain.entering(depth) if one.event in points):
            event, before = intervention.event, after
            has_target = _has_target(build, event, so_far)
            so_far.append(event)
            rows = build.rows(intervention.earlier | {event})
            own = step_weight(build, depth, rows, only=so_far)
            after = build.compute("*", rows, outer, own) if outer and own else outer or own
            for point in points[event]:
                compared = point if has_target else replace(point, covariates=())
                yield _step_at(build, intervention, compared, before, after)


def _has_target(build: Builder, event: str, earlier: list[str]) -> bool:
    """Once weights have moved a step's natural values, the observed ones do not show whom a rule changes."""
    natural = {node for node, reads in build.spec.rules.items() if reads.natural}
    return event not in natural or natural.union(dict(build.first_event)).isdisjoint(earlier)


def _step_at(
    build: Builder, intervention: Intervention, point: Checkpoint, before: Value | None, after: Value | None
) -> WeightedStep:
    spec, event, first = build.spec, intervention.event, dict(build.first_event)
    is_recorded = all(intervention.earlier.issuperset(spec.hiders_of(node)) for node in spec.group_nodes - set(first))
    group = build.covariates if is_recorded else ()
    at_risk = narrowed(build.rows(intervention.earlier), group)
    going_on = narrowed(build.rows(intervention.earlier | {event}), group)
    point = replace(point, covariates=tuple(name for name in point.covariates if name not in dict(group)))
    if point.is_whole:
        needed, target_weight = at_risk, before
        point = replace(point, at_risk=at_risk, following=going_on)
    else:
        rule, level = build.assigned[event], dict(point.following.following)[event]
        needed = narrowed(at_risk, ((event, Possible(rule, level)),))
        # Under a rule on the natural value, those who have a level stand for others who are given it.
        point = at_level(build, point, level, at_risk if spec.rules[event].natural else needed)
        share = build.shared(Assigned, event, rule, level, (), needed)
        target_weight = build.compute("*", needed, before, share) if before else share
    target = narrowed(needed, build.first_event if event in first else ())
    target_weight, before, after = map(build.truncated, (target_weight, before, after))
    return WeightedStep(point, build.group.name, needed, target, target_weight, before, after, going_on)


def _of_weights(reweighting: Reweighting, build: Builder) -> Iterator[WeightedStep]:
    reweighting.make_propensities()
    for point in reweighting.checkpoints((), build.regime.name):
        after = reweighting.weighted(None, point.following, [point.event])
        point = replace(point, is_whole=True)
        yield WeightedStep(point, build.group.name, point.at_risk, point.at_risk, None, None, after, point.following)


def _weighted(reweighting: Reweighting, one: WeightedStep) -> WeightedStep:
    """The same step in the table, whose retained rows stand for the population."""
    point, rows = one.point, reweighting.rows
    propensity = point.chance and reweighting.carried(point.chance)
    return WeightedStep(
        replace(point, at_risk=rows(point.at_risk), following=rows(point.following), chance=propensity),
        one.group,
        rows(one.needed),
        rows(one.target),
        reweighting.weighted(one.target_weight, one.target),
        reweighting.weighted(one.before, point.following),
        reweighting.weighted(one.after, one.going_on),
        rows(one.going_on),
    )
