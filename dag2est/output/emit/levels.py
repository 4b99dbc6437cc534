"""A treatment's levels: the table's, or with no table those that the regimes name."""

import math
from collections.abc import Iterator
from dataclasses import replace

from dag2est.plan.plan import Choices, Plan
from dag2est.study.expressions.rules import LEVEL, Rule
from dag2est.study.expressions.tree import Call, Constant, Expression
from dag2est.study.spec import Level, Spec
from dag2est.tables.columns.levels import plain, truth_of
from dag2est.tables.columns.raw import as_number
from dag2est.tables.columns.schema import Coding, Schema

ZERO_OR_ONE = Coding((0, 1), (0.0, 1.0))


def treatment_coding(plan: Plan, schema: Schema | None, treatment: str) -> Coding:
    return schema.codings[schema.treatments[treatment]] if schema else _presumed(plan.spec, plan.choices, treatment)


def with_named_levels(spec: Spec, choices: Choices) -> Choices:
    """Choices made without a table, where sums over a treatment's levels run over those that the regimes name."""
    levels = ((node, tuple(map(plain, _presumed(spec, choices, node).levels))) for node, _ in choices.levels)
    return replace(choices, levels=tuple(levels))


def _presumed(spec: Spec, choices: Choices, treatment: str) -> Coding:
    if treatment in choices.continuous:
        return Coding()
    settings = [pair for regime in choices.regimes for pair in regime.setting] + list(spec.estimand.among.items())
    # A rule may pass a level on from one visit to the next, so then a series has one set of levels.
    is_ruled = not all(regime.is_fixed for regime in choices.regimes)
    kind = spec.visits.general if is_ruled else str
    named = list(dict.fromkeys(one for node, how in settings if kind(node) == kind(treatment) for one in _named(how)))
    if all(truth_of(level, {}) is not None for level in named):
        return ZERO_OR_ONE
    if any(math.isnan(as_number(level)) for level in named):
        return Coding(tuple(sorted(named, key=str)), tuple(map(float, range(len(named)))), arithmetic=False)
    numbers = tuple(sorted(set(map(as_number, named))))
    return Coding(numbers, numbers)


def _named(how: Level | Rule | Expression) -> Iterator[Level]:
    match how:
        case Rule(_, value, chances):
            yield from _named(value) if value else dict(chances)
        case Call("ifelse", (_, first, second)):
            yield from (*_named(first), *_named(second))
        case Call(function, (level,)) if function == LEVEL:
            yield from _named(level)
        case Constant(level) | (str() | int() | float() as level):
            yield level
