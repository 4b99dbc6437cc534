"""An expression as a tree of columns, constants and calls, with its text."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

Option = int | float | str | bool | tuple[Any, ...]
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Column:
    name: str

    @property
    def is_spelled(self) -> bool:
        """Whether its name may need quotes."""
        return True

    @property
    def coded_like(self) -> str | None:
        """The table's column whose levels it has; None for a plain number."""
        return self.name


@dataclass(frozen=True)
class Constant:
    value: int | float | str  # text only on the right of == or !=


@dataclass(frozen=True)
class Call:
    function: str  # from OPERATIONS, or one that the context adds, such as a basis or a distribution
    arguments: tuple[Expression, ...]
    options: tuple[tuple[str, Option], ...] = ()


Expression = Column | Constant | Call


def parts(expression: Expression) -> Iterator[Expression]:
    """The expression and all within it, innermost first."""
    for argument in expression.arguments if isinstance(expression, Call) else ():
        yield from parts(argument)
    yield expression


def columns_in(*expressions: Expression) -> tuple[str, ...]:
    found = (part.name for expression in expressions for part in parts(expression) if isinstance(part, Column))
    return tuple(dict.fromkeys(found))


def text(expression: Expression, spell: Callable[[str], str], enclose: bool = False) -> str:
    """`spell` writes a column."""
    if isinstance(expression, Column):
        return spell(expression.name) if expression.is_spelled else expression.name
    if isinstance(expression, Constant):
        written = repr(expression.value)
        return f"({written})" if enclose and written.startswith("-") else written
    name, is_operator = expression.function, not expression.function.isidentifier()
    inside = [text(argument, spell, is_operator) for argument in expression.arguments]
    if is_operator:
        written = f" {name} ".join(inside)
        return f"({written})" if enclose else written
    inside += [f"{key}={list(value) if isinstance(value, tuple) else value!r}" for key, value in expression.options]
    return f"{name}({', '.join(inside)})"
