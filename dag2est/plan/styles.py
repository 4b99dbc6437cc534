"""The terms that a model style stands for."""

from collections.abc import Sequence
from itertools import combinations

from dag2est.study.expressions.terms import Term
from dag2est.study.expressions.tree import Call, Column


def style_terms(
    style: str, treatments: Sequence[str], latest: Sequence[str], covariates: Sequence[str]
) -> tuple[Term, ...]:
    """All arguments are columns. Within one regime, `treatments` are only those that its rules decide."""
    if style == "saturated":
        return (tuple(Call("C", (Column(name),)) for name in (*treatments, *covariates)),)
    main: list[Term] = [(Column(name),) for name in (*treatments, *covariates)]
    crossed = [name for name in latest if name in treatments] if style == "interactions" else []
    crossed = list(treatments) if style == "stratified" else crossed
    return ((), *main, *((Column(first), Column(second)) for first in crossed for second in covariates))


def group_terms(treatments: Sequence[str], groups: Sequence[str]) -> list[Term]:
    """The products that give each group its own mean and its own effect of each treatment."""
    cells = [cell for size in range(1, len(groups) + 1) for cell in combinations(map(Column, groups), size)]
    return [
        *(cell for cell in cells if len(cell) > 1),
        *((Column(name), *cell) for name in treatments for cell in cells),
    ]
