"""The lines that define a regime's rules and chances, as functions of the script's table."""

import math
from dataclasses import dataclass

import numpy as np

from dag2est.output.emit.script.code import literal
from dag2est.output.emit.script.table import ScriptTable
from dag2est.study.expressions.operations import evaluate
from dag2est.study.expressions.rules import LEVEL, Rule
from dag2est.study.expressions.tree import Call, Column, Constant, Expression, columns_in, text
from dag2est.tables.columns.levels import plain
from dag2est.tables.columns.raw import as_number
from dag2est.tables.columns.schema import Coding


@dataclass(frozen=True)
class _Code(Column):
    """Python that is written as it is."""

    @property
    def is_spelled(self) -> bool:
        return False


def rule_code(table: ScriptTable, rule: Rule) -> str:
    coding = table.codings[rule.column]
    if rule.value:
        kind, numbers, body = "Rule", list(coding.numbers), _python(_given(table, rule, rule.value))
    else:
        kind, numbers = "Chances", [coding.number(level) for level, _ in rule.chances]
        body = f"[{', '.join(_python(_number(table, chance)) for _, chance in rule.chances)}]"
    levels = ", ".join(map(literal, numbers))
    return f"{kind}(table, {literal(table.name(rule.column))}, [{levels}], lambda row: {body})"


def _python(expression: Expression) -> str:
    return text(expression, lambda name: f"row[{literal(name)}]", numpy=True)


def _given(table: ScriptTable, rule: Rule, part: Expression) -> Expression:
    """The script's code for the level that a part of the rule gives."""
    coding = table.codings[rule.column]
    match part:
        case Column(name) if table.passes_on(rule, name):
            return Column(table.name(name))
        case Call("ifelse", (test, first, second)):
            return Call("ifelse", (_number(table, test), _given(table, rule, first), _given(table, rule, second)))
        case Call(function, (Constant(level),)) if function == LEVEL:
            return _constant(coding.number(level) if coding.levels else math.nan)
        case Constant(level):
            return _constant(coding.number(level))
    value, codes = _number(table, part), _codes(coding)
    if codes == dict(zip(coding.numbers, coding.numbers, strict=True)):
        return value
    found = _constant(math.nan)
    for named, number in reversed(codes.items()):
        found = Call("ifelse", (Call("==", (value, _constant(named))), _constant(number), found))
    return found


def _codes(coding: Coding) -> dict[float, float]:
    """For each number by which a rule may name a level, the script's code for it."""
    named = [number for number in (0.0, 1.0, *map(as_number, coding.levels)) if not math.isnan(number)]
    return {number: coding.number(plain(number)) for number in named if coding.position(plain(number)) is not None}


def _number(table: ScriptTable, expression: Expression) -> Expression:
    return _guarded(table.operand(expression))


def _guarded(expression: Expression) -> Expression:
    """Python, unlike NumPy, stops at 1 / t at the visit 0, even in a branch that is not taken."""
    if not isinstance(expression, Call):
        return expression
    if not columns_in(expression):
        with np.errstate(all="ignore"):
            return _constant(float(evaluate(expression, lambda _: None))) if _breaks(expression) else expression
    return Call(expression.function, tuple(map(_guarded, expression.arguments)))


def _breaks(expression: Expression) -> bool:
    arguments = expression.arguments if isinstance(expression, Call) else ()
    return not np.isfinite(evaluate(expression, lambda _: None)) or any(map(_breaks, arguments))


def _constant(number: float) -> Expression:
    return Constant(plain(number)) if math.isfinite(number) else _Code(f'float("{number}")')
