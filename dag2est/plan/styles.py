"""The terms that a model style stands for."""

from collections.abc import Sequence

from dag2est.expressions.terms import Term
from dag2est.expressions.tree import Call, Column


def style_terms(
    style: str, treatments: Sequence[str], latest: Sequence[str], covariates: Sequence[str]
) -> tuple[Term, ...]:
    """All arguments are columns. `treatments` is empty when the model is fitted within one regime."""
    if style == "saturated":
        return (tuple(Call("C", (Column(name),)) for name in (*treatments, *covariates)),)
    main: list[Term] = [(Column(name),) for name in (*treatments, *covariates)]
    crossed = [name for name in latest if name in treatments] if style == "interactions" else []
    return ((), *main, *((Column(first), Column(second)) for first in crossed for second in covariates))
