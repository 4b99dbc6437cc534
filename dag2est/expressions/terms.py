"""Right-hand sides as values: terms made of factors, made of expressions in columns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from keyword import iskeyword
from typing import Literal

from dag2est.study.spec import Style

Option = int | float | str | bool | tuple[float, ...]

# Functions of each row alone, by their names in NumPy, with the number of arguments.
ELEMENTWISE = {
    **dict.fromkeys(["log", "log2", "log10", "log1p", "exp", "exp2", "sqrt", "abs", "sin", "cos", "floor"], 1),
    **dict.fromkeys(["minimum", "maximum"], 2),
}
OPERATORS = {
    "+": "add", "-": "subtract", "*": "multiply", "/": "divide", "**": "power", "//": "floor_divide", "%": "mod",
    "<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal", "==": "equal", "!=": "not_equal",
    "&": "logical_and", "|": "logical_or",
}  # fmt: skip
# Functions that learn from the table first. A basis gives several columns, so it is always a whole factor.
STANDARDIZERS = ("center", "scale")
BASES = ("C", "bs", "cr", "poly")


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True)
class Constant:
    value: int | float | str  # text only on one side of == or !=


@dataclass(frozen=True)
class Call:
    function: str  # from ELEMENTWISE, OPERATORS, STANDARDIZERS or BASES
    arguments: tuple[Expression, ...]
    options: tuple[tuple[str, Option], ...] = ()


Expression = Column | Constant | Call
Term = tuple[Expression, ...]  # a product of factors; the empty product is the intercept
Form = Style | Literal["default"] | tuple[Term, ...]


def parts(expression: Expression) -> Iterator[Expression]:
    """The expression and all within it, innermost first."""
    for argument in expression.arguments if isinstance(expression, Call) else ():
        yield from parts(argument)
    yield expression


def columns_in(*expressions: Expression) -> tuple[str, ...]:
    found = (part.name for expression in expressions for part in parts(expression) if isinstance(part, Column))
    return tuple(dict.fromkeys(found))


def columns_of_terms(terms: tuple[Term, ...]) -> tuple[str, ...]:
    return columns_in(*(factor for term in terms for factor in term))


def backticked(name: str) -> str:
    return name if name.isidentifier() and not iskeyword(name) else f"`{name}`"


def factor_text(factor: Expression, spell: Callable[[str], str] = backticked, prefix: str = "") -> str:
    """A factor in formulaic's syntax. `spell` writes a column, and `prefix` goes before NumPy's functions."""

    def text(expression: Expression, enclose: bool = False) -> str:
        if isinstance(expression, Column):
            return spell(expression.name)
        if isinstance(expression, Constant):
            negative = not isinstance(expression.value, str) and expression.value < 0
            return f"({expression.value!r})" if negative and enclose else repr(expression.value)
        if expression.function in OPERATORS:
            operation = f" {expression.function} ".join(text(side, True) for side in expression.arguments)
            return f"({operation})" if enclose else operation
        inside = [text(argument) for argument in expression.arguments]
        inside += [f"{key}={list(value) if isinstance(value, tuple) else value!r}" for key, value in expression.options]
        return f"{prefix * (expression.function in ELEMENTWISE)}{expression.function}({', '.join(inside)})"

    return f"I({text(factor)})" if isinstance(factor, Call) and factor.function in OPERATORS else text(factor)


def terms_text(terms: tuple[Term, ...], spell: Callable[[str], str] = backticked, prefix: str = "") -> str:
    """A whole right-hand side in formulaic's syntax."""
    written = [":".join(factor_text(factor, spell, prefix) for factor in term) for term in terms if term]
    return " + ".join(written if () in terms else ["0", *written]) or "1"
