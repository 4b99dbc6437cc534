"""A treatment's levels: the table's, or with no table those that the regimes name."""

import math

from dag2est.columns.levels import truth_of
from dag2est.columns.raw import as_number
from dag2est.columns.schema import Coding, Schema
from dag2est.plan.plan import Plan


def treatment_coding(plan: Plan, schema: Schema | None, treatment: str) -> Coding:
    if schema is not None:
        return schema.codings[schema.treatments[treatment]]
    if treatment in plan.choices.continuous:
        return Coding()
    named = list(dict.fromkeys(dict(regime.setting)[treatment] for regime in plan.choices.regimes))
    if all(truth_of(level, {}) is not None for level in named):
        return Coding((0, 1), (0.0, 1.0))
    if any(math.isnan(as_number(level)) for level in named):
        return Coding(tuple(sorted(named, key=str)), tuple(map(float, range(len(named)))), arithmetic=False)
    numbers = tuple(sorted(set(map(as_number, named))))
    return Coding(numbers, numbers)
