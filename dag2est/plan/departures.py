"""What a stated bias makes of a step: those who leave the regime there have another mean than those who stay."""

import math
from collections.abc import Collection

from dag2est.plan.builder import Builder
from dag2est.plan.interventions import Intervention
from dag2est.plan.keys import AVERAGE, AVERAGED, DEPARTED, Key
from dag2est.plan.nodes import EVERYONE, Assigned, Limit, Mean, Number, Padded, Parameter, Rows, Value
from dag2est.plan.pool import narrowed, rows_with
from dag2est.plan.rules import predicted
from dag2est.plan.values import without_implied
from dag2est.study.expressions.rules import Rule
from dag2est.study.spec import Level

WIDEST_SHIFT = 40.0  # of the log odds; beyond it, a risk is 0 or 1 in double precision


def across_step(build: Builder, depth: int, value: Value, rows: Rows) -> Value:
    """From a value in a layer's rows to its mean under the regime, in `rows` of the layer outside.

    The step is split before each event that has a bias, so that those who leave there are among the rows.
    """
    held, events = build.chain.held[depth], build.chain.entering(depth) if depth else []
    for one in reversed(events[1:]):
        if build.bias_at(one.event):
            before = build.rows(one.earlier, build.within_regime(depth))
            value, held = _back_through(build, one, value, held, before, held - one.earlier), one.earlier
    if events and build.bias_at(events[0].event):
        return _back_through(build, events[0], value, held, rows, held)
    model = build.regression(depth, value, held)
    return predicted(build, model, build.setting_for(depth, model, held), rows)


def outermost_mean(build: Builder, value: Value) -> Mean:
    """The outermost layer has no covariates, so plain means take the place of its regressions."""
    if build.spec.assumes_nothing:
        return _within_any_group(build, value)
    held = build.chain.layers[0].events
    for one in reversed(build.chain.entering(0)):
        if build.bias_at(one.event):
            rows = narrowed(build.rows(one.earlier), build.covariates)
            if not _needs_no_model(build, one, held):
                stayed = narrowed(build.rows(held), build.covariates)
                average = build.pool.node(Mean, Key(AVERAGE, target=build.label), value, stayed, None)
                value = build.shared(Parameter, average, rows)
            value, held = departed(build, one, rows, value), one.earlier
    own_event = tuple(pair for pair in build.group.levels if pair not in build.covariates and pair[0] not in held)
    return build.mean(value, narrowed(build.rows(held), own_event))


def _within_any_group(build: Builder, value: Value) -> Mean:
    """Those whose group is hidden have left. Counting them in moves a bound furthest (Horowitz and Manski 1998)."""
    seen = build.rows({hider for node in build.spec.group_nodes for hider in build.spec.hiders_of(node)})
    inside = narrowed(seen, build.group.levels)
    if seen is EVERYONE:
        return build.mean(value, inside)
    known, within = (build.shared(Padded, build.shared(Number, 1, rows), EVERYONE) for rows in (seen, inside))
    return build.mean(value, EVERYONE, build.compute("+", EVERYONE, within, build.compute("-", EVERYONE, 1, known)))


def _back_through(
    build: Builder, one: Intervention, value: Value, held: frozenset[str], rows: Rows, setting: Collection[str]
) -> Value:
    """`held` marks the rows of `value`, and the regime sets the treatments among `setting`."""
    if _needs_no_model(build, one, held):
        return departed(build, one, rows, value)
    model, how = build.regression(one.depth, value, held), build.assigned.get(one.event)
    own = build.setting_for(one.depth, model, setting)
    if not (isinstance(how, Rule) and how.chances):
        return departed(build, one, rows, predicted(build, model, own, rows))
    terms = []
    for level, _ in how.chances:  # who leaves depends on the level that is drawn
        given = predicted(build, model, tuple((node, level if node == one.event else its) for node, its in own), rows)
        chance = build.shared(Assigned, one.event, how, level, (), rows)
        terms.append(build.compute("*", rows, chance, departed(build, one, rows, given, level)))
    return build.total(terms, rows, model.key._replace(role=AVERAGED))


def _needs_no_model(build: Builder, one: Intervention, held: frozenset[str]) -> bool:
    """Those who leave get a constant, and those who stay keep their own value."""
    return math.isinf(build.bias_at(one.event)) and held == one.earlier | {one.event}


def departed(build: Builder, one: Intervention, rows: Rows, value: Value, level: Level | None = None) -> Value:
    """The value for those who stay, and with the bias for the others. `level` is one that a chance may give."""
    bias, compute, event = build.bias_at(one.event), build.compute, one.event
    stays, stayers = _staying(build, event, build.assigned.get(event) if level is None else level, rows)
    leaves = compute("-", rows, 1, stays)
    key = build.key(DEPARTED, one.depth)._replace(subject=event)
    if math.isinf(bias):
        kept = compute("*", rows, stays, value) if stayers is rows else _only(build, value, stayers, rows)
        return compute("+", rows, kept, compute("*", rows, _limit(build, bias, rows), leaves), key=key)
    if build.choices.family == "gaussian":
        return compute("+", rows, value, compute("*", rows, bias, leaves), key=key)
    if build.choices.family == "poisson":
        return compute("*", rows, value, compute("exp", rows, compute("*", rows, bias, leaves)), key=key)
    if build.choices.family == "binomial":
        bias = max(-WIDEST_SHIFT, min(bias, WIDEST_SHIFT))
    return compute("shifted", rows, value, compute("*", rows, bias, leaves), key=key)


def _staying(build: Builder, event: str, how: Level | Rule | None, rows: Rows) -> tuple[Value, Rows]:
    """1 for those who stay on the regime, or their chance of it; and the rows where that is not 0."""
    if isinstance(how, Rule) and not how.is_certain:
        return build.shared(Assigned, event, how, None, (), rows), rows
    if event in build.spec.indicators:
        retained = [name for name in build.spec.indicators if name == event or name in rows.retained]
        stayers = rows_with(without_implied(build.chain.spec.as_recorded, retained), rows.following)
    else:
        stayers = narrowed(rows, ((event, how),))
    return build.shared(Padded, build.shared(Number, 1, stayers), rows), stayers


def _only(build: Builder, value: Value, stayers: Rows, rows: Rows) -> Value:
    return build.shared(Padded, value if value.rows is stayers else build.compute("*", stayers, value, 1), rows)


def _limit(build: Builder, bias: float, rows: Rows) -> Value | float:
    """The greatest outcome, or the least."""
    if ends := build.choices.outcome_range(build.spec):
        return ends[bias > 0]
    return build.shared(Limit, "high" if bias > 0 else "low", rows)
