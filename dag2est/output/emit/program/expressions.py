"""Right-hand sides and rules, rewritten for the columns as a script holds them."""

import math
from dataclasses import replace

import numpy as np

from dag2est.output.emit.program.columns import Columns, held_as, held_levels
from dag2est.output.emit.program.tree import Tree, applied, as_number, call, formula, listed, literal, name, quoted
from dag2est.study.expressions.operations import OPERATIONS
from dag2est.study.expressions.rules import LEVEL, Rule
from dag2est.study.expressions.terms import STANDARDIZERS, Term
from dag2est.study.expressions.tree import COMPARISONS, Call, Column, Constant, Expression
from dag2est.study.expressions.varying import VISIT, Varying
from dag2est.study.spec import Level
from dag2est.tables.columns import raw
from dag2est.tables.columns.levels import plain, truth_of
from dag2est.tables.columns.schema import Coding


class Expressions:
    """It notes how each column is used, which decides how a script must read it."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.spec = columns, columns.spec
        self.in_arithmetic: set[str] = set()
        self.compared: dict[str, dict[Level, None]] = {}  # with the levels

    def terms(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(tuple(map(self._factor, term)) for term in terms)

    def rule(self, rule: Rule) -> Rule:
        coding = self.columns.codings[rule.column]
        chances = tuple((held_as(coding, level), self._operand(chance)) for level, chance in rule.chances)
        return Rule(rule.column, rule.value and self._given(rule, rule.value), chances)

    def _factor(self, factor: Expression) -> Expression:
        is_category = isinstance(factor, Column) and self.columns.is_categorical(factor)
        return Call("C", (factor,)) if is_category else self._rewritten(factor)

    def _rewritten(self, expression: Expression) -> Expression:
        match expression:
            case Call("==" | "!=" as sign, (Column() as column, Constant(level))) if self._names_level(column, level):
                return Call(sign, (column, Constant(self._compared_level(column, level))))
            case Call("==" | "!=", (Column() as first, Column() as second)) if self._are_alike(first, second):
                return expression
            case Call("==" | "!=" as sign, (Constant(number), Constant(str() as level))):  # before the first visit
                return Constant(int((number == truth_of(level, {})) == (sign == "==")))
            case Call(function, (Constant(level),)) if function == LEVEL:
                raise self.spec.origin.error(
                    ("regimes",), f"a rule does arithmetic on the text '{level}'. Give it, or compare a column with it."
                )
            case Call(function, arguments):
                inner = map(self._rewritten if function == "C" else self._operand, arguments)
                return folded(replace(expression, arguments=tuple(inner)))
        return expression

    def _operand(self, expression: Expression) -> Expression:
        """Arithmetic is on the table's own codes, even where value labels made them 0 and 1."""
        if not isinstance(expression, Column):
            return self._rewritten(expression)
        self.in_arithmetic.update(_columns_of(expression))
        coding = self.columns.coding_of(expression)
        no, yes = (coding.in_codes(0), coding.in_codes(1)) if coding and coding.arithmetic else (0, 1)
        if (no, yes) == (0, 1):
            return expression
        return Call("+", (Constant(plain(no)), Call("*", (Constant(plain(yes - no)), expression))))

    def _names_level(self, column: Column, level: Level) -> bool:
        coding = self.columns.coding_of(column)
        has_levels = bool(coding.levels) if coding else self.columns.is_categorical(column)
        return has_levels or isinstance(level, str)

    def _are_alike(self, first: Column, second: Column) -> bool:
        coding = self.columns.coding_of(first)
        if not (coding and coding.levels and coding == self.columns.coding_of(second)):
            return False
        self.compared |= {own: {} for column in (first, second) for own in _columns_of(column)}
        return True

    def _compared_level(self, column: Column, level: Level) -> Level:
        for own in _columns_of(column):
            self.compared.setdefault(own, {})[level] = None
        coding = self.columns.coding_of(column)
        if coding and coding.position(level) is None:
            remedy = "Correct it" if self.columns.schema else "Correct it, or give the table"
            message = f"{column.name} == {level!r} names no known level of '{column.name}'. {remedy}."
            raise self.spec.origin.error((), message)
        return held_as(coding, level) if coding else level

    def _given(self, rule: Rule, part: Expression) -> Expression:
        """The level that a part of a rule gives."""
        coding = self.columns.codings[rule.column]
        match part:
            case Column(own) if own == rule.column or self._are_alike(Column(rule.column), part):
                return part
            case Call("ifelse", (test, first, second)):
                return folded(
                    Call("ifelse", (self._operand(test), self._given(rule, first), self._given(rule, second)))
                )
            case Call(function, (Constant(level),)) if function == LEVEL:
                return Constant(held_as(coding, level) if coding.levels else math.nan)
            case Constant(level):
                return Constant(held_as(coding, level))
        return _as_level(coding, self._operand(part))

    def formula(self, terms: tuple[Term, ...]) -> Tree:
        """Of rewritten terms."""
        return formula([as_number(self.tree(_spelt_apart(factor, []))) for factor in term] for term in terms)

    def quoted(self, expression: Expression) -> Tree:
        return quoted(self.tree(expression))

    def tree(self, expression: Expression) -> Tree:
        match expression:
            case Constant(value):
                return literal(value)
            case Varying(columns=()):
                return name(VISIT)
            case Varying(columns=columns, lag=lag, total=total):
                own = name(self.columns.place(columns[0])[0])
                if total:
                    return call("cumsum", own, literal(lag or None))
                return call("lag", own, literal(lag if lag > 1 else None)) if lag else own
            case Column(column):
                return name(self.columns.identifier(column))
        arguments = list(map(self.tree, expression.arguments))
        if expression.function in OPERATIONS:
            return applied(expression.function, arguments)
        options = {key: listed(own) if isinstance(own, tuple) else literal(own) for key, own in expression.options}
        return call(expression.function, *map(as_number, arguments), **options)


def folded(expression: Expression) -> Expression:
    """A call whose arguments are folded already, without the constants that can be worked out."""
    match expression:
        case Call("ifelse", (Constant(test), first, second)):
            return first if test else second
        case Call("==" | "!=" as sign, (Constant(first), Constant(second))):
            return Constant(int((first == second) == (sign == "==")))
        case Call(function, arguments) if function in OPERATIONS and all(map(_is_number, arguments)):
            with np.errstate(all="ignore"):
                found = OPERATIONS[function].value(*(np.float64(own.value) for own in arguments))  # type: ignore[union-attr]
            return Constant(plain(float(found)))
        case Call("&" | "|" as sign, (Constant(test), other)) | Call("&" | "|" as sign, (other, Constant(test))):
            if bool(test) == (sign == "|"):
                return Constant(int(bool(test)))
            is_test = isinstance(other, Call) and other.function in (*COMPARISONS, "&", "|")
            return other if is_test else Call("!=", (other, Constant(0)))
    return expression


def _is_number(expression: Expression) -> bool:
    return isinstance(expression, Constant) and not isinstance(expression.value, str)


def _columns_of(column: Column) -> tuple[str, ...]:
    return column.columns if isinstance(column, Varying) else (column.name,)


def _as_level(coding: Coding, number: Expression) -> Expression:
    """A rule may name a level by a number, as 1 names yes."""
    named = (plain(own) for own in (0.0, 1.0, *map(raw.as_number, coding.levels)) if not math.isnan(own))
    levels = {own: held_as(coding, own) for own in named if coding.position(own) is not None}
    if levels == {level: level for level in held_levels(coding)}:
        return number
    found: Expression = Constant(math.nan)
    for own, level in reversed(levels.items()):
        found = folded(Call("ifelse", (folded(Call("==", (number, Constant(own)))), Constant(level), found)))
    return found


def _spelt_apart(expression: Expression, seen: list[Expression]) -> Expression:
    """formulaic remembers the mean for only one of a factor's identical center() calls."""
    if not isinstance(expression, Call):
        return expression
    own = replace(expression, arguments=tuple(_spelt_apart(part, seen) for part in expression.arguments))
    while own.function in STANDARDIZERS and own in seen:
        own = Call(own.function, (Call("I", own.arguments),))
    seen.append(own)
    return own
