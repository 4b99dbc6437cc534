"""The values of right-hand sides and rules in some rows of a block."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.plan.nodes import Rows, Setting
from dag2est.study.expressions.operations import OPERATIONS, decided, evaluate
from dag2est.study.expressions.rules import LEVEL, Rule
from dag2est.study.expressions.terms import STANDARDIZERS, factor_text
from dag2est.study.expressions.tree import COMPARISONS, Call, Column, Constant, Expression
from dag2est.study.expressions.varying import VISIT, Varying
from dag2est.study.spec import Level
from dag2est.tables.columns.levels import check_unambiguous, levels_text, plain, truth_of
from dag2est.tables.columns.schema import Coding, Schema


class Columns(Protocol):
    """What an expression reads of a `Block`, which itself evaluates rules to select rows."""

    schema: Schema

    def count(self, rows: Rows) -> int: ...

    def numbers(self, column: str, rows: Rows) -> Array: ...


class Scope(NamedTuple):
    block: Columns
    rows: Rows
    learnt: Mapping[Any, Any]  # for each call that learns from the table
    set_to: Mapping[str, Any]  # columns that a regime overrides; for a pooled model, also t
    in_rule: bool = False
    size: int = 0  # if the values run over so many visits, and not over the rows

    def values(self, expression: Expression, wanted: Array | None = None) -> Array | float:
        """One number for each row, or a single number if the regime makes them all alike."""
        if isinstance(expression, Column):
            return self._column(expression)
        with np.errstate(all="ignore"):
            found = evaluate(expression, self._leaf)
        if not (np.isfinite(found) if wanted is None else np.isfinite(found) | ~wanted).all():
            under = " under a regime" if np.ndim(found) == 0 else " in some rows"
            raise DataError(
                f"{factor_text(expression)} is infinite or undefined{under}, as the log of zero would be. "
                "Change that expression, or the column."
            )
        return found

    def array(self, expression: Expression, wanted: Array | None = None) -> Array:
        """A function's argument in every row, with a labelled column as its own codes."""
        found = evaluate(expression, self._leaf) if isinstance(expression, Column) else self.values(expression, wanted)
        return np.broadcast_to(found, self.size or self.block.count(self.rows))

    def under(self, setting: Setting) -> Scope:
        """With these treatments set in turn, so that a rule reads the earlier ones as given and its own as observed."""
        schema, set_to = self.block.schema, dict(self.set_to)
        scope = self._replace(set_to=set_to)
        for node, how in setting:
            column = schema.treatments.get(node, node)
            if isinstance(how, Rule):
                set_to[how.column] = scope.given_by(how)
            else:
                set_to[column] = schema.codings[column].number(how) if column in schema.codings else float(how)
        return scope

    def given_by(self, rule: Rule) -> Array:
        """The value that a rule gives in each row, as the number that stands for it."""
        assert rule.value
        return self._replace(in_rule=True)._given(rule, rule.value, np.ones(self.block.count(self.rows), bool))

    def _given(self, rule: Rule, part: Expression, wanted: Array) -> Array:
        """Levels pass through `ifelse` alone, since words have no arithmetic. Only the rows `wanted` are checked."""
        coding = self.block.schema.codings[rule.column]
        if part == Column(rule.column) or (coding.levels and self._coding(part) == coding):
            assert isinstance(part, Column)
            return np.broadcast_to(self._column(part), len(wanted))
        match part:
            case Call("ifelse", (test, first, second)):
                holds = self.array(test, wanted) != 0
                return np.where(
                    holds, self._given(rule, first, wanted & holds), self._given(rule, second, wanted & ~holds)
                )
            case Call(function, (Constant(level),)) if function == LEVEL:
                return np.full(len(wanted), _level_number(rule, coding, level))
        values = self.array(part, wanted)
        if not coding.levels or (coding.levels == coding.numbers and np.isin(values, coding.numbers).all()):
            return values
        distinct, places = np.unique(values[wanted], return_inverse=True)
        numbers = np.zeros(len(wanted))
        numbers[wanted] = np.array([_level_number(rule, coding, plain(value)) for value in distinct.tolist()])[places]
        return numbers

    def chance_by(self, rule: Rule, numbers: Array | float) -> Array:
        """The chance in each row that a rule gives the level with this number."""
        if rule.value:
            return 1.0 * (self.given_by(rule) == numbers)
        chances = np.array([self._replace(in_rule=True).array(chance) for _, chance in rule.chances])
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
            if not column.columns:
                return self.set_to[VISIT]
            return sum(map(self._column, map(Column, column.summed_at(int(self.set_to[VISIT])))), 0.0)
        name = column.name
        return self.set_to[name] if name in self.set_to else self.block.numbers(name, self.rows)

    def _coding(self, expression: Expression) -> Coding | None:
        return self.block.schema.coding_of(expression) if isinstance(expression, Column) else None

    def _leaf(self, expression: Column | Call) -> Any:
        coding = self.block.schema.coding_of
        match expression:
            case Call(function, (Constant(level),)) if function == LEVEL:
                raise DataError(
                    f"a rule does arithmetic on the text '{level}', or tests it. A level in words can be given, as in "
                    f"ifelse(x > 0, '{level}', ...), or compared with a column by == or !=."
                )
            case Column(name) if not coding(expression).arithmetic:
                raise DataError(
                    f"'{name}' is text, so an expression cannot do arithmetic on it. "
                    f"Compare it with a level, as in I({name} == '{coding(expression).names[0]}')."
                    + ("" if self.in_rule else " Or use it as it is.")
                )
            case Column():
                return coding(expression).in_codes(self._column(expression))
            case Call("==" | "!=" as function, (Column(name) as column, Constant(level))) if (
                isinstance(level, str) or coding(column).levels
            ):
                if coding(column).position(level) is None:
                    raise DataError(f"an expression compares '{name}' with '{level}', which is not one of its levels.")
                return 1.0 * ((self._column(column) == coding(column).number(level)) == (function == "=="))
            case Call("==" | "!=" as function, (Column() as first, Column() as second)) if self.in_rule and (
                coding(first).levels and coding(first) == coding(second)
            ):
                return OPERATIONS[function].value(self._column(first), self._column(second))
            case Call("==" | "!=" as function, (Constant(number), Constant(str() as level))):  # before the first visit
                return np.float64((number == truth_of(level, {})) == (function == "=="))
            case Call(function, arguments) if self.in_rule and function in (*COMPARISONS, "&", "|", "ifelse"):
                return decided(function, [evaluate(argument, self._leaf) for argument in arguments])
            case Call(function, (argument,)) if function in STANDARDIZERS:
                mean, deviation = self.learnt[expression]
                return (evaluate(argument, self._leaf) - mean) / (deviation if function == "scale" else 1)
        return None


def _level_number(rule: Rule, coding: Coding, level: Level) -> float:
    check_unambiguous(rule.column, level, coding.labels)
    if (position := coding.position(level)) is not None:
        return coding.numbers[position]
    held = f"the table holds only {listing(levels_text(coding.levels, coding.labels))}"
    advice = "Correct the rule."
    if not coding.levels:
        held, advice = "that column is continuous", "Give a number."
    elif not coding.arithmetic:
        advice = f"Give its levels in quotes, as in ifelse(x > 0, '{coding.names[0]}', '{coding.names[-1]}')."
        if "lag" in rule.text:
            advice += " Before the first visit, lag() is 0."
    elif not isinstance(level, str):
        advice += f" If this is a dose, say `types: {{{rule.column}: continuous}}`."
    shown = repr(level) if isinstance(level, str) else f"{level:g}"
    raise DataError(f"the rule {rule} gives '{rule.column}' the value {shown}, but {held}. {advice}")
