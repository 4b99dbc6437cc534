"""Applies a rule or a chance to drawn people. The engine evaluates it, so it means here what it means in a fit."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from dag2est.base.arrays import Array
from dag2est.plan.nodes import EVERYONE
from dag2est.study.expressions.rules import Rule
from dag2est.tables.columns.schema import Schema
from dag2est.tables.passes.expressions import Columns, Scope
from dag2est.workflows.simulation.mechanism import Mechanism
from dag2est.workflows.simulation.sampler import Sampler, Variable


class _People(NamedTuple):
    """All that a scope asks of a block when every column is set."""

    schema: Schema
    size: int

    def count(self, _: object) -> int:
        return self.size


class Decision:
    def __init__(self, mechanism: Mechanism, schema: Schema, rule: Rule) -> None:
        """`schema` is that of a table from the mechanism."""
        self.schema, self.rule = schema, rule
        self.inputs = list(map(mechanism.column, rule.columns))
        self.treatment = mechanism.column(rule.column)
        self.drawn_as = {  # the number that is drawn for each level, where the engine has another
            variable: [mechanism.drawn_as(variable, level, f"the rule {rule}") for level in coding.levels]
            for variable in (*self.inputs, self.treatment)
            if (coding := schema.codings[variable.name]).levels != coding.numbers
        }

    def given(self, sampler: Sampler) -> Array:
        """The sampler holds the treatment's natural value, and the values that earlier treatments were given."""
        rule, coding = self.rule, self.schema.codings[self.rule.column]
        read = {variable.name: self._coded(variable, sampler.values[variable]) for variable in self.inputs}
        scope = Scope(cast(Columns, _People(self.schema, sampler.size)), EVERYONE, {}, read)
        if rule.value:
            numbers = scope.given_by(rule)
        else:
            below = np.cumsum([scope.chance_by(rule, number) for number in coding.numbers], axis=0)[:-1]
            numbers = np.array(coding.numbers)[(below <= sampler.rng.random(sampler.size)).sum(axis=0)]
        if self.treatment in self.drawn_as:
            return _recoded(numbers, coding.numbers, self.drawn_as[self.treatment])
        return numbers.astype(float)

    def _coded(self, variable: Variable, values: Array) -> Array:
        if variable not in self.drawn_as:
            return values
        return _recoded(values, self.drawn_as[variable], self.schema.codings[variable.name].numbers)


def _recoded(values: Array, old: Sequence[float], new: Sequence[float]) -> Array:
    """A level too rare for the table to hold is NaN, which equals no other."""
    return np.select([values == number for number in old], list(new), np.nan)
