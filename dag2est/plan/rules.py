"""What a rule or a chance makes of a step: an average of predictions, and a ratio of probabilities."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import product

from dag2est.plan.builder import Builder
from dag2est.plan.keys import AVERAGED, STEP_WEIGHT, WEIGHT
from dag2est.plan.nodes import Assigned, Prediction, Propensity, Regression, Rows, Setting, Value
from dag2est.plan.shifts import shift_ratio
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
                assigned = build.shared(Assigned, node, how, levels[place], own[:place], rows)
                term = build.compute("*", rows, assigned, term)
        terms.append(term)
    return build.total(terms, rows, model.key._replace(role=AVERAGED))


def step_weight(
    build: Builder, depth: int, rows: Rows, pooled: bool = False, only: Collection[str] | None = None
) -> Value | None:
    """The probability of a step's observed events under the regime, over their probability as things were."""
    build.weigh(depth, pooled)
    events = [one.event for one in build.chain.entering(depth) if only is None or one.event in only]
    propensities = [build.propensities[event] for event in events if event in build.propensities]
    key, numerator = build.key(STEP_WEIGHT, depth), _probability_under_regime(build, events, rows)
    if not numerator:
        return build.weight(propensities, rows, key)
    inverse = build.weight(propensities, rows)
    return build.compute("*", rows, numerator, inverse, key=key) if inverse else numerator


def _probability_under_regime(build: Builder, events: list[str], rows: Rows) -> Value | None:
    """None is 1, as for those who follow a fixed value or a plain rule.

    Where a rule reads a natural value, it sums over the natural values that lead there. Where the group is those with
    some natural value, it holds that value's propensity.
    """
    doses = [one for one in build.chain.interventions if one.event in build.choices.continuous.intersection(events)]
    events = [node for node in events if node not in build.choices.continuous]
    uncertain = [node for node in events if isinstance(how := build.assigned.get(node), Rule) and not how.is_certain]
    options, terms = _natural_levels(build, events, uncertain), []
    for levels in _combinations(build, list(options.values())):
        natural = tuple(zip(options, levels, strict=True))
        factors = [
            _propensity_at(build, node, level, natural[:place], rows)
            for place, (node, level) in enumerate(natural)
            if node in build.propensities
        ]
        for node in uncertain:
            own = tuple(pair for pair in natural if pair[0] == node)
            factors.append(build.shared(Assigned, node, build.assigned[node], None, own, rows))
        if factors := [*factors, *(shift_ratio(build, one, rows) for one in doses)]:
            terms.append(build.product(factors, rows))
    return build.total(terms, rows) if terms else None


def _natural_levels(build: Builder, events: list[str], uncertain: list[str]) -> dict[str, Sequence[Level]]:
    """For each event whose natural value matters, the values that it may have had."""
    in_group, found = dict(build.first_event), dict[str, Sequence[Level]]()
    for node in events:
        if node in in_group:
            found[node] = [in_group[node]]
        elif node in uncertain and build.spec.rules[node].natural:
            found[node] = dict(build.choices.levels)[node]
    return found


def cumulative_weights(build: Builder, is_truncated: bool = True) -> Iterator[Value | None]:
    """For each layer, the weight of those who have followed the regime through it. None is 1."""
    weight = None
    for depth in range(build.depth + 1):
        rows = build.rows(build.chain.held[depth])
        own = step_weight(build, depth, rows)
        # Over visits the first is a product too, so that a script's loop has one statement for them all.
        if own and (weight or build.spec.visits):
            own = build.compute("*", rows, weight or 1, own, key=build.key(WEIGHT, depth))
        weight = own or weight
        yield build.truncated(weight, depth) if is_truncated else weight


def _propensity_at(build: Builder, node: str, level: Level, earlier: Setting, rows: Rows) -> Value:
    own = build.propensities[node]
    if indicator := build.spec.indicators.get(node):
        return own if indicator.retains(level) else build.compute("-", rows, 1, own)
    when = (pair for pair in own.setting if pair[0] == VISIT)
    return build.shared(Propensity, own.model, level, rows, (*earlier, *when))


def _is_chance(how: object) -> bool:
    return isinstance(how, Rule) and bool(how.chances)


def _combinations(build: Builder, options: Sequence[Sequence]) -> list[tuple]:
    if math.prod(map(len, options)) > MOST_COMBINATIONS:
        raise build.spec.origin.error(
            ("regimes", build.regime.name),
            f"at one step, the regime '{build.regime.name}' has over {MOST_COMBINATIONS} combinations of levels to sum "
            "over. Give chances, or rules on natural values, to fewer treatments at once.",
        )
    return list(product(*options))
