"""The probability models alone, and the weights after each event, for looking at positivity whatever the method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

from dag2est.plan.builder import Builder
from dag2est.plan.chain import Chain
from dag2est.plan.checkpoints import checkpoints_of
from dag2est.plan.lowering import plan_of, weighers_of
from dag2est.plan.nodes import Assigned, Chance, Rows, Value
from dag2est.plan.plan import Checkpoint, Choices, Plan
from dag2est.plan.pool import Pool, narrowed
from dag2est.plan.rules import step_weight
from dag2est.plan.weights import Reweighting
from dag2est.study.expressions.rules import Possible


@dataclass(frozen=True, eq=False)
class Weighing:
    """At a checkpoint in one group: the followers, weighted by `after`, should look like the `target` rows."""

    point: Checkpoint
    group: str | None
    needed: Rows  # of those at risk, the rows that the regime may send through the event
    target: Rows
    target_weight: Value | None
    before: Value | None  # the cumulative weights; None is 1
    after: Value | None
    going_on: Rows  # the followers, over all the levels that the regime may give


def lower_weighings(chain: Chain, choices: Choices) -> tuple[Plan, list[Weighing]]:
    pool = Pool(choices)
    builders = [
        Builder(pool, chain.serving(r.name), r, None, group) for r in choices.regimes for group in choices.groups
    ]
    weighers, weighings = weighers_of(builders), list[Weighing]()
    for build in builders:
        weigher, own = weighers.get(build.chain), list(_weighings(build))
        weighings += [*_of_weights(weigher, build), *map(partial(_weighted, weigher), own)] if weigher else own
    values = (value for one in weighings for value in (one.point.chance, one.target_weight, one.after))
    return plan_of(pool, builders, weighers, filter(None, values), ()), weighings


def _weighings(build: Builder) -> Iterator[Weighing]:
    """The weights are those of `ipw`, with each step stopped after each of its events."""
    for depth in range(len(build.chain.layers)):
        build.weigh(depth)
    points = {event: list(own) for event, own in groupby(checkpoints_of(build), lambda point: point.event)}
    spec, first = build.spec, dict(build.first_event)
    after: Value | None = None
    natural = {node for node, reads in spec.rules.items() if reads.natural}
    for depth, causes in build.chain.causes_by_depth.items():
        outer, so_far = after, list[str]()
        for cause in (cause for cause in causes if cause.event in points):
            event, before = cause.event, after
            # Once weights have moved a step's natural values, the observed ones do not show whom a rule changes.
            has_target = event not in natural or natural.union(first).isdisjoint(so_far)
            so_far.append(event)
            rows = build.rows(cause.earlier | {event})
            own = step_weight(build, depth, rows, only=so_far)
            after = build.compute("*", rows, outer, own) if outer and own else outer or own
            recorded = all(cause.earlier.issuperset(spec.hiders_of(node)) for node in spec.group_nodes - {*first})
            group = build.covariates if recorded else ()
            at_risk, going_on = narrowed(build.rows(cause.earlier), group), narrowed(rows, group)
            for point in points[event]:
                shown, needed, following, chance, tilt = at_risk, at_risk, going_on, point.chance, before
                if not point.is_whole:
                    rule, level = dict(build.regime.setting)[event], dict(point.following.following)[event]
                    needed = narrowed(at_risk, ((event, Possible(rule, level)),))
                    # Under a rule on the natural value, those who have a level stand for others who are given it.
                    shown = at_risk if event in natural else needed
                    following = narrowed(shown, ((event, level),))
                    chance = chance and build.shared(Chance, chance.model, level, shown, chance.setting)
                    share = build.shared(Assigned, event, rule, level, (), needed)
                    tilt = build.compute("*", needed, before, share) if before else share
                covariates = tuple(name for name in point.covariates if has_target and name not in dict(group))
                point = replace(point, at_risk=shown, following=following, chance=chance, covariates=covariates)
                target = narrowed(needed, build.first_event if event in first else ())
                bounded = [build.truncated(weight) for weight in (tilt, before, after)]
                yield Weighing(point, build.group.name, needed, target, bounded[0], bounded[1], bounded[2], going_on)


def _of_weights(weigher: Reweighting, build: Builder) -> Iterator[Weighing]:
    weigher.make_chances()
    for point in weigher.checkpoints((), build.regime.name):
        after = weigher.weighted(None, point.following, [point.event])
        point = replace(point, is_whole=True)
        yield Weighing(point, build.group.name, point.at_risk, point.at_risk, None, None, after, point.following)


def _weighted(weigher: Reweighting, one: Weighing) -> Weighing:
    """The same step in the table, whose retained rows stand for the population."""
    point, rows = one.point, weigher.rows
    chance = point.chance and weigher.carried(point.chance)
    return Weighing(
        replace(point, at_risk=rows(point.at_risk), following=rows(point.following), chance=chance),
        one.group,
        rows(one.needed),
        rows(one.target),
        weigher.weighted(one.target_weight, one.target),
        weigher.weighted(one.before, point.following),
        weigher.weighted(one.after, one.going_on),
        rows(one.going_on),
    )
