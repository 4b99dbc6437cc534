"""The probability models alone, and the weights after each event, for looking at positivity whatever the method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

from dag2est.plan.builder import Builder
from dag2est.plan.chain import Chain
from dag2est.plan.checkpoints import checkpoints_of
from dag2est.plan.lowering import plan_of, weighers_of
from dag2est.plan.nodes import Assigned, Propensity, Rows, Value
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
    weighers, weighted_steps = weighers_of(builders), list[WeightedStep]()
    for build in builders:
        weigher, own = weighers.get(build.chain), list(_weighted_steps(build))
        weighted_steps += [*_of_weights(weigher, build), *map(partial(_weighted, weigher), own)] if weigher else own
    values = (value for one in weighted_steps for value in (one.point.chance, one.target_weight, one.after))
    return plan_of(pool, builders, weighers, filter(None, values), ()), weighted_steps


def _weighted_steps(build: Builder) -> Iterator[WeightedStep]:
    """The weights are those of `ipw`, with each step stopped after each of its events."""
    for depth in range(len(build.chain.layers)):
        build.weigh(depth)
    points = {event: list(own) for event, own in groupby(checkpoints_of(build), lambda point: point.event)}
    spec, first = build.spec, dict(build.first_event)
    after: Value | None = None
    natural = {node for node, reads in spec.rules.items() if reads.natural}
    for depth, causes in build.chain.interventions_by_depth.items():
        outer, so_far = after, list[str]()
        for intervention in (intervention for intervention in causes if intervention.event in points):
            event, before = intervention.event, after
            # Once weights have moved a step's natural values, the observed ones do not show whom a rule changes.
            has_target = event not in natural or natural.union(first).isdisjoint(so_far)
            so_far.append(event)
            rows = build.rows(intervention.earlier | {event})
            own = step_weight(build, depth, rows, only=so_far)
            after = build.compute("*", rows, outer, own) if outer and own else outer or own
            recorded = all(
                intervention.earlier.issuperset(spec.hiders_of(node)) for node in spec.group_nodes - {*first}
            )
            group = build.covariates if recorded else ()
            at_risk, going_on = narrowed(build.rows(intervention.earlier), group), narrowed(rows, group)
            for point in points[event]:
                shown, needed, following, chance, tilt = at_risk, at_risk, going_on, point.chance, before
                if not point.is_whole:
                    rule, level = dict(build.regime.setting)[event], dict(point.following.following)[event]
                    needed = narrowed(at_risk, ((event, Possible(rule, level)),))
                    # Under a rule on the natural value, those who have a level stand for others who are given it.
                    shown = at_risk if event in natural else needed
                    following = narrowed(shown, ((event, level),))
                    chance = chance and build.shared(Propensity, chance.model, level, shown, chance.setting)
                    share = build.shared(Assigned, event, rule, level, (), needed)
                    tilt = build.compute("*", needed, before, share) if before else share
                covariates = tuple(name for name in point.covariates if has_target and name not in dict(group))
                point = replace(point, at_risk=shown, following=following, chance=chance, covariates=covariates)
                target = narrowed(needed, build.first_event if event in first else ())
                bounded = [build.truncated(weight) for weight in (tilt, before, after)]
                yield WeightedStep(
                    point, build.group.name, needed, target, bounded[0], bounded[1], bounded[2], going_on
                )


def _of_weights(weigher: Reweighting, build: Builder) -> Iterator[WeightedStep]:
    weigher.make_chances()
    for point in weigher.checkpoints((), build.regime.name):
        after = weigher.weighted(None, point.following, [point.event])
        point = replace(point, is_whole=True)
        yield WeightedStep(point, build.group.name, point.at_risk, point.at_risk, None, None, after, point.following)


def _weighted(weigher: Reweighting, one: WeightedStep) -> WeightedStep:
    """The same step in the table, whose retained rows stand for the population."""
    point, rows = one.point, weigher.rows
    chance = point.chance and weigher.carried(point.chance)
    return WeightedStep(
        replace(point, at_risk=rows(point.at_risk), following=rows(point.following), chance=chance),
        one.group,
        rows(one.needed),
        rows(one.target),
        weigher.weighted(one.target_weight, one.target),
        weigher.weighted(one.before, point.following),
        weigher.weighted(one.after, one.going_on),
        rows(one.going_on),
    )
