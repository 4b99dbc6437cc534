"""The values of right-hand sides and rules in some rows of a block."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dag2est.arrays import Array
from dag2est.columns.levels import levels_text, plain
from dag2est.errors import DataError
from dag2est.expressions.rules import LEVEL, Rule
from dag2est.expressions.terms import STANDARDIZERS, factor_text
from dag2est.expressions.tree import Call, Column, Constant, Expression, evaluate, parts
from dag2est.expressions.varying import VISIT, Varying
from dag2est.plan.nodes import Rows, Setting
from dag2est.wording import listing

if TYPE_CHECKING:
    from dag2est.passes.block import Block


class Scope(NamedTuple):
    block: Block
    rows: Rows
    learnt: Mapping[Any, Any]  # for each call that learns from the table; in a rule, the coding of its treatment
    set_to: Mapping[str, Any]  # columns that a regime overrides; for a pooled model, also t

    def values(self, expression: Expression) -> Array | float:
        """One number for each row, or a single number if the regime makes them all alike."""
        if isinstance(expression, Column):
            return self._column(expression)
        with np.errstate(all="ignore"):
            found = evaluate(expression, self._leaf)
        if not np.isfinite(found).all():
            under = " under a regime" if np.ndim(found) == 0 else " in some rows"
            raise DataError(
                f"{factor_text(expression)} is infinite or undefined{under}, as the log of zero would be. "
                "Change that expression, or the column."
            )
        return found

    def array(self, expression: Expression) -> Array:
        """A function's argument in every row, with a labelled column as its own codes."""
        found = evaluate(expression, self._leaf) if isinstance(expression, Column) else self.values(expression)
        return np.broadcast_to(found, self.block.count(self.rows))

    def under(self, setting: Setting) -> Scope:
        """With these treatments set in turn, so that a rule reads the earlier ones as given and its own as observed."""
        schema, set_to = self.block.schema, dict(self.set_to)
        scope = self._replace(set_to=set_to)
        for node, how in setting:
            column = schema.treatments.get(node)
            if isinstance(how, Rule):
                set_to[how.column] = scope.given_by(how)
            else:
                set_to[column or VISIT] = schema.codings[column].number(how) if column else float(how)
        return scope

    def given_by(self, rule: Rule) -> Array:
        """The value that a rule gives in each row, as the number that stands for it."""
        assert rule.value
        coding = self.block.schema.codings[rule.column]
        if rule.value == Column(rule.column):
            return np.broadcast_to(self._column(Column(rule.column)), self.block.count(self.rows))
        values = self._replace(learnt={LEVEL: coding}).array(rule.value)
        if not coding.levels:
            return values
        if coding.levels == coding.numbers or any(getattr(part, "function", "") == LEVEL for part in parts(rule.value)):
            known = np.array([coding.in_codes(number) for number in coding.numbers])
            if np.isin(values, known).all():
                return np.array(coding.numbers)[(values[:, None] == known).argmax(axis=1)]
        distinct, places = np.unique(values, return_inverse=True)
        numbers = np.array([coding.number(plain(value)) for value in distinct.tolist()])
        if np.isnan(numbers).any():
            raise DataError(
                f"the rule {rule} gives '{rule.column}' the value {distinct[np.isnan(numbers)][0]:g}, but the table "
                f"holds only {listing(levels_text(coding.levels, coding.labels))}. Correct the rule, or if this is a "
                f"dose say `types: {{{rule.column}: continuous}}`."
            )
        return numbers[places]

    def chance_by(self, rule: Rule, numbers: Array | float) -> Array:
        """The chance in each row that a rule gives the level with this number."""
        if rule.value:
            return 1.0 * (self.given_by(rule) == numbers)
        chances = np.array([self.array(chance) for _, chance in rule.chances])
        wrong = (chances < -1e-9).any(axis=0) | (np.abs(chances.sum(axis=0) - 1) > 1e-3)
        if wrong.any():
            found = listing(f"{chance:.3g}" for chance in chances[:, wrong.argmax()])
            raise DataError(
                f"in some rows, the chances in {rule} for '{rule.column}' are {found}. "
                "Each must lie from 0 to 1, and they must add up to 1. expit() or clip() can see to that."
            )
        levels = np.array([self.block.schema.codings[rule.column].number(level) for level, _ in rule.chances])
        return (np.maximum(chances, 0) * (levels[:, None] == numbers)).sum(axis=0) / chances.sum(axis=0)

    def _column(self, column: Column) -> Array | float:
        if isinstance(column, Varying):
            summed = column.summed_at(int(self.set_to[VISIT]))
            return sum(map(self._column, map(Column, summed)), 0.0) if column.columns else self.set_to[VISIT]
        name = column.name
        return self.set_to[name] if name in self.set_to else self.block.numbers(name, self.rows)

    def _leaf(self, expression: Column | Call) -> Any:
        coding = self.block.schema.coding_of
        match expression:
            case Call(function, (Constant(level),)) if function == LEVEL:
                treatment = self.learnt[LEVEL]
                if (position := treatment.position(level)) is None:
                    raise DataError(
                        f"a rule gives the level '{level}', but the table holds {listing(treatment.names)}."
                    )
                return treatment.in_codes(treatment.numbers[position])
            case Column(name) if (own := self.learnt.get(LEVEL)) and not own.arithmetic and coding(expression) == own:
                return self._column(expression)  # a treatment's level in words may be passed on as it is
            case Column(name) if not coding(expression).arithmetic:
                raise DataError(
                    f"'{name}' is text, so an expression cannot do arithmetic on it. "
                    f"Use it as it is, or compare it with a level, as in I({name} == '{coding(expression).names[0]}')."
                )
            case Column():
                return coding(expression).in_codes(self._column(expression))
            case Call("==" | "!=" as function, (Column(name) as column, Constant(level))) if (
                isinstance(level, str) or coding(column).levels
            ):
                if coding(column).position(level) is None:
                    raise DataError(f"an expression compares '{name}' with '{level}', which is not one of its levels.")
                return 1.0 * ((self._column(column) == coding(column).number(level)) == (function == "=="))
            case Call(function, (argument,)) if function in STANDARDIZERS:
                mean, deviation = self.learnt[expression]
                return (evaluate(argument, self._leaf) - mean) / (deviation if function == "scale" else 1)
        return None
