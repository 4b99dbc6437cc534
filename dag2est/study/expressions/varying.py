"""Columns that change over visits, as one expression names them for all visits: L, lag(L), cumsum(L) and t."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

from dag2est.errors import SpecError
from dag2est.study.expressions.tree import Call, Column, Constant, Expression, columns_in, parts
from dag2est.study.visits import Visits

VISIT = "t"
SHIFTS = ("lag", "cumsum")


@dataclass(frozen=True)
class Varying(Column):
    """Its name is its text, such as lag(L, 2)."""

    columns: tuple[str, ...] = field(compare=False)  # at each visit; none for t itself
    first: int = field(compare=False)  # the first visit
    lag: int = 0
    total: bool = False

    def summed_at(self, visit: int) -> tuple[str, ...]:
        """The columns whose sum it is at that visit. There are none before the first."""
        place = visit - self.first - self.lag
        return self.columns[0 if self.total else place : place + 1] if place >= 0 else ()

    @property
    def is_spelled(self) -> bool:
        return not (self.lag or self.total)

    @property
    def coded_like(self) -> str | None:
        return self.columns[0] if self.columns and not self.total else None


def varying_columns(visits: Visits | None) -> dict[str, Varying]:
    series = {**visits.columns, VISIT: ()} if visits else {}
    return {name: Varying(name, columns, visits.first) for name, columns in series.items() if visits}


def shifted(function: str, arguments: Sequence[Expression]) -> Varying:
    """The meaning of a call of `lag` or `cumsum`."""
    match function, arguments:
        case "lag", [Varying() as column] if column.columns:
            return replace(column, name=f"lag({column.name})", lag=column.lag + 1)
        case "lag", [Varying() as column, Constant(int() as back)] if column.columns and back > 0:
            return replace(column, name=f"lag({column.name}, {back})", lag=column.lag + back)
        case "cumsum", [Varying(total=False) as column] if column.columns:
            return replace(column, name=f"cumsum({column.name})", total=True)
    raise SpecError(f"{function}() takes a column that changes over visits, as in lag(L), lag(L, 2) or cumsum(A).")


def at_visit(expression: Expression, visit: int, column: Callable[[str], Expression] = Column) -> Expression:
    """The same expression in the columns of a wide table."""
    if isinstance(expression, Call):
        return replace(expression, arguments=tuple(at_visit(part, visit, column) for part in expression.arguments))
    if not isinstance(expression, Varying):
        return expression
    if not (summed := expression.summed_at(visit)):
        return Constant(0 if expression.columns else visit)
    # In runs of ten, so that the tree stays shallow.
    runs = (reduce(_plus, map(column, summed[start : start + 10])) for start in range(0, len(summed), 10))
    return reduce(_plus, runs)


def _plus(left: Expression, right: Expression) -> Expression:
    return Call("+", (left, right))


def terms_at(terms: Sequence[tuple[Expression, ...]], visit: int) -> tuple[tuple[Expression, ...], ...]:
    """For one visit's own model. A term goes if it is from before the first visit, and a factor if it holds t alone."""
    found = []
    for term in terms:
        factors = {factor: at_visit(factor, visit) for factor in term}
        constant = [factor for factor, own in factors.items() if not columns_in(own)]
        if not any(getattr(part, "columns", ()) for factor in constant for part in parts(factor)):
            found.append(tuple(own for factor, own in factors.items() if factor not in constant))
    return tuple(sorted(dict.fromkeys(found), key=len))
