"""Writes a series' formulas or rules once, in lag() and t, for each run of visits that can share one."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from dag2est.output.emit.program.expressions import folded
from dag2est.output.emit.program.tree import Tree, mapping
from dag2est.study.expressions.terms import Term, columns_of_terms
from dag2est.study.expressions.tree import Call, Column, Constant, Expression, columns_in, parts
from dag2est.study.expressions.varying import Varying, at_visit, shifted, varying_columns
from dag2est.study.visits import Visits

Form = TypeVar("Form")


def scheduled(
    by_visit: Mapping[int, Form],
    candidates: Callable[[int], Iterable[Form]],
    stands_for: Callable[[Form, int], bool],
    tree: Callable[[Form], Tree],
) -> Tree:
    """One form; or else a mapping from the visit at which each takes over. The last visits show a pattern best."""
    waiting, found = sorted(by_visit), dict[Any, Tree]()

    def reach(form: Form) -> int:
        failing = (place for place, visit in enumerate(reversed(waiting)) if not stands_for(form, visit))
        return next(failing, len(waiting))

    while waiting:
        form = max([*candidates(waiting[-1]), by_visit[waiting[-1]]], key=reach)
        run = max(reach(form), 1)  # a visit's own form always stands for it
        found[waiting[-run]] = tree(form)
        del waiting[-run:]
    return found.popitem()[1] if len(found) == 1 else mapping(dict(reversed(found.items())))


def lifted(visits: Visits, expression: Expression, visit: int, from_visit: int) -> Expression:
    """With each series named relative to `visit`, except for its columns before `from_visit`."""
    if isinstance(expression, Call):
        return replace(
            expression, arguments=tuple(lifted(visits, own, visit, from_visit) for own in expression.arguments)
        )
    if not isinstance(expression, Column) or expression.name not in visits.place_of:
        return expression
    stem, own = visits.place_of[expression.name]
    if not from_visit <= own <= visit:
        return expression
    column = varying_columns(visits)[stem]
    return column if own == visit else shifted("lag", [column, Constant(visit - own)])


def specialized(expression: Expression, visit: int) -> Expression:
    """What a runtime makes of it at one visit."""
    if isinstance(expression, Call):
        return folded(replace(expression, arguments=tuple(specialized(own, visit) for own in expression.arguments)))
    return at_visit(expression, visit)


def terms_stand_for(general: tuple[Term, ...], visit: int, terms: tuple[Term, ...]) -> bool:
    """A term from before the first visit is zero, which is as good as absent if it reads nothing else that is new."""
    found, columns = set(), set(columns_of_terms(terms))
    for term in general:
        own = [specialized(factor, visit) for factor in term]
        constant = [factor for factor, at in zip(term, own, strict=True) if not columns_in(at)]
        if not constant:
            found.add(frozenset(own))
        elif not all(map(_is_series, constant)) or not columns.issuperset(columns_in(*own)):
            return False
    read = {column for term in general for factor in term for column in _read_at(factor, visit)}
    return read <= columns and found == set(map(frozenset, terms))


def _read_at(expression: Expression, visit: int) -> tuple[str, ...]:
    return columns_in(at_visit(expression, visit))


def _is_series(factor: Expression) -> bool:
    return isinstance(factor, Varying) and bool(factor.columns)


def without_time(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """In a model of one visit, a factor in t alone is a constant."""

    def is_time(factor: Expression) -> bool:
        return all(isinstance(part, Varying) and not part.columns for part in parts(factor) if isinstance(part, Column))

    return tuple(dict.fromkeys(tuple(factor for factor in term if not is_time(factor)) for term in terms))
