"""What a rule or a chance makes of a step: an average of predictions, and a ratio of probabilities."""

import math
from collections.abc import Callable, Collection, Iterator
from itertools import product

from dag2est.plan.builder import Builder
from dag2est.plan.keys import AVERAGED, STEP_WEIGHT, WEIGHT
from dag2est.plan.nodes import Assigned, Prediction, Propensity, Regression, Rows, Setting, Value
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.varying import VISIT
from dag2est.study.spec import Level

MOST_COMBINATIONS = 256


def predicted(
    build: Builder, model: Regression, setting: Setting, rows: Rows, update: Callable[[Value], Value] | None = None
) -> Value:
    """The model's prediction under a setting, updated, and averaged over the levels that its chances may give."""
    options = [[level for level, _ in how.chances] if _is_chance(how) else [how] for _, how in setting]
    terms = []
    for levels in _combinations(build, options):
        own = tuple((node, level) for (node, _), level in zip(setting, levels, strict=True))
        term: Value = build.shared(Prediction, model, own, rows)
        term = update(term) if update else term
        for place, (node, how) in enumerate(setting):
            if _is_chance(how):
                term = build.compute(
                    "*", rows, build.shared(Assigned, node, how, levels[place], own[:place], rows), term
                )
        terms.append(term)
    return build.total(terms, rows, model.key._replace(role=AVERAGED))


def step_weight(
    build: Builder, depth: int, rows: Rows, pooled: bool = False, only: Collection[str] | None = None
) -> Value | None:
    """The chance of a step's observed events under the regime, over their chance as things were.

    The first is 1 for those who follow a fixed value or a plain rule. Where a rule reads a natural value, it sums over
    the natural values that lead there. Where the group is those with some natural value, it holds that value's chance.
    """
    build.weigh(depth, pooled)
    events = [
        intervention.event
        for intervention in build.chain.interventions_by_depth.get(depth, ())
        if only is None or intervention.event in only
    ]
    key, propensities = (
        build.key(STEP_WEIGHT, depth),
        [build.chances[event] for event in events if event in build.chances],
    )
    how = dict(build.regime.setting)
    uncertain = [node for node in events if isinstance(rule := how.get(node), Rule) and not rule.is_certain]
    first = dict(build.first_event)
    natural = [node for node in events if node in first or (node in uncertain and build.spec.rules[node].natural)]
    if not uncertain and not natural:
        return build.weight(propensities, rows, key)
    terms = []
    levels = dict(build.choices.levels)
    for values in _combinations(build, [[first[node]] if node in first else list(levels[node]) for node in natural]):
        had = tuple(zip(natural, values, strict=True))
        factors = [
            _chance_of(build, node, level, had[:place], rows)
            for place, (node, level) in enumerate(had)
            if node in build.chances
        ]
        factors += [
            build.shared(Assigned, n, how[n], None, tuple(p for p in had if p[0] == n), rows) for n in uncertain
        ]
        terms += [build.product(factors, rows)] if factors else []
    if not terms:
        return build.weight(propensities, rows, key)
    top, inverse = build.total(terms, rows), build.weight(propensities, rows)
    return build.compute("*", rows, top, inverse, key=key) if inverse else top


def cumulative_weights(build: Builder) -> Iterator[Value | None]:
    """For each layer, the weight of those who have followed the regime through it. None is 1."""
    weight = None
    for depth in range(build.depth + 1):
        rows = build.rows(build.chain.held[depth])
        own = step_weight(build, depth, rows)
        # Over visits the first is a product too, so that a script's loop has one statement for them all.
        if own and (weight or build.spec.visits):
            own = build.compute("*", rows, weight or 1, own, key=build.key(WEIGHT, depth))
        weight = own or weight
        yield build.truncated(weight, depth)


def _chance_of(build: Builder, node: str, level: Level, earlier: Setting, rows: Rows) -> Value:
    own = build.chances[node]
    if indicator := build.spec.indicators.get(node):
        return own if indicator.retains(level) else build.compute("-", rows, 1, own)
    return build.shared(
        Propensity, own.model, level, rows, (*earlier, *(pair for pair in own.setting if pair[0] == VISIT))
    )


def _is_chance(how: object) -> bool:
    return isinstance(how, Rule) and bool(how.chances)


def _combinations(build: Builder, options: list[list]) -> list[tuple]:
    if math.prod(map(len, options)) > MOST_COMBINATIONS:
        raise build.spec.origin.error(
            ("regimes", build.regime.name),
            f"at one step, the regime '{build.regime.name}' has over {MOST_COMBINATIONS} combinations of levels to sum "
            "over. Give chances, or rules on natural values, to fewer treatments at once.",
        )
    return list(product(*options))
