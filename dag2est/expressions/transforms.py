"""The Python inside a right-hand side, read against a fixed list. It is parsed and never evaluated."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable

from dag2est.errors import SpecError
from dag2est.expressions.terms import (
    BASES,
    ELEMENTWISE,
    STANDARDIZERS,
    Call,
    Column,
    Constant,
    Expression,
    Option,
    columns_in,
)
from dag2est.wording import did_you_mean, listing

SYMBOLS: dict[type[ast.AST], str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.FloorDiv: "//", ast.Mod: "%",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
    ast.BitAnd: "&", ast.BitOr: "|",
}  # fmt: skip
SYNONYMS = {"cs": "cr", "standardize": "scale", "factor": "C", "as_factor": "C", "absolute": "abs"}
# Each basis's options in positional order, with their types.
BOUNDS = {"lower_bound": float, "upper_bound": float}
OPTIONS: dict[str, dict[str, type]] = {
    "bs": {"df": int, "knots": tuple, "degree": int, "include_intercept": bool, **BOUNDS},
    "cr": {"df": int, "knots": tuple, **BOUNDS, "constraints": str},
    "poly": {"degree": int, "raw": bool},
}
LARGEST = {"df": 200, "degree": 10}
ALLOWED = ("I", "Q", *BASES, *STANDARDIZERS, *ELEMENTWISE)


def read_factor(source: str, column: Callable[[str], Column]) -> Expression:
    """`column` turns a name into the study's column, or raises."""
    factor = _read(ast.parse(source.strip(), mode="eval").body, column, whole=True)
    if not columns_in(factor):
        raise SpecError("one of its terms uses no column. Remove that term.")
    return factor


def _read(node: ast.expr, column: Callable[[str], Column], whole: bool = False) -> Expression:
    match node:
        case ast.Name(id=name):
            return column(name)
        case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
            return Constant(+value)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            inner = _read(operand, column)
            if isinstance(inner, Constant) and not isinstance(inner.value, str):
                return Constant(-inner.value)
            return Call("*", (Constant(-1), inner))
        case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq() as op], comparators=[ast.Constant(value=str(text))]):
            if isinstance(subject := _read(left, column), Column):
                return Call(SYMBOLS[type(op)], (subject, Constant(text)))
        case ast.BinOp(op=ast.BitXor()):
            raise SpecError("inside a function, write a power as x**2, not x^2.")
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in SYMBOLS:
            return Call(SYMBOLS[type(operator)], (_read(left, column), _read(right, column)))
        case ast.Compare(left=left, ops=[comparison], comparators=[right]) if type(comparison) in SYMBOLS:
            return Call(SYMBOLS[type(comparison)], (_read(left, column), _read(right, column)))
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(value=ast.Name(id="np" | "numpy"), attr=name)):
            return _read_call(SYNONYMS.get(name, name), node, column, whole)
    raise SpecError(f"it may use only columns, numbers, arithmetic, comparisons and {listing(ALLOWED, most=99)}.")


def _read_call(name: str, node: ast.Call, column: Callable[[str], Column], whole: bool) -> Expression:
    if name not in ALLOWED:
        hint = did_you_mean("cr" if name in ("ns", "rcs") else name, ALLOWED)  # R's natural splines
        raise SpecError(f"'{name}' is not one of {listing(ALLOWED, 'or', most=99)}.{hint}")
    if name in BASES and not whole:
        raise SpecError(f"{name}() gives several columns, so it cannot stand inside another function.")
    if name in OPTIONS and node.args:
        return Call(name, (_read(node.args[0], column),), _options(name, node))
    wanted = ELEMENTWISE.get(name, 1)
    if name == "C" and node.args and _only_chooses_contrasts(node):
        return Call(name, (_read(node.args[0], column),))
    if len(node.args) != wanted or node.keywords:
        raise SpecError(f"{name}() takes {'one argument' if wanted == 1 else 'two arguments'} and no options.")
    if name == "Q" and isinstance(node.args[0], ast.Constant):
        return column(str(node.args[0].value))
    arguments = tuple(_read(argument, column) for argument in node.args)
    return arguments[0] if name in ("I", "Q") else Call(name, arguments)


def _only_chooses_contrasts(node: ast.Call) -> bool:
    """C(x, contr.treatment(...)) and its kin span the same columns as C(x), so every estimate is the same."""
    extras = [*node.args[1:], *(keyword.value for keyword in node.keywords if keyword.arg == "contrasts")]
    if len(extras) != 1 or len(node.args) + len(node.keywords) != 2:
        return False
    choice = extras[0]
    if isinstance(choice, ast.Call):
        given = [*choice.args, *(keyword.value for keyword in choice.keywords)]
        if not all(isinstance(argument, ast.Constant) for argument in given):
            return False
        choice = choice.func
    return ast.unparse(choice).removeprefix("contr.").lower() in ("treatment", "sum", "helmert", "diff", "poly", "sas")


def _options(name: str, node: ast.Call) -> tuple[tuple[str, Option], ...]:
    kinds = OPTIONS[name]
    given = [*zip(kinds, node.args[1:], strict=False), *((str(item.arg), item.value) for item in node.keywords)]
    if len(node.args) - 1 > len(kinds) or any(key not in kinds for key, _ in given):
        raise SpecError(f"the options of {name}() are {listing(kinds)}.")
    options = {key: _option(name, key, value) for key, value in given}
    if ("df" in options and "knots" in options) or (name == "cr" and not {"df", "knots"} & set(options)):
        raise SpecError(f"give {name}() either df or knots, as in {name}(age, df=4).")
    return tuple(sorted(options.items()))


def _option(name: str, key: str, node: ast.expr) -> Option:
    kind = OPTIONS[name][key]
    try:
        value = ast.literal_eval(node)
        if kind is tuple and isinstance(value, list | tuple) and all(map(math.isfinite, value)):
            return tuple(sorted(map(float, value)))
        if kind is float and math.isfinite(value):
            return float(value)
        if kind is int and type(value) is int and 1 <= value <= LARGEST[key]:
            return value
        if (kind is bool and isinstance(value, bool)) or (kind is str and value == "center"):
            return value
    except (ValueError, TypeError, OverflowError):
        pass
    expected = {tuple: "a list of numbers", float: "a number", bool: "True or False", str: "'center'"}
    raise SpecError(f"{key} in {name}() must be {expected.get(kind) or f'a whole number from 1 to {LARGEST[key]}'}.")
