"""Arithmetic in sympy that prints in the order written."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from sympy import Add, Expr, Function, Mul, Pow, S, exp

from dag2est.study.spec import Family


class dot(Function):
    """A row of a design times a row of coefficients."""


class expit(Function):
    def _eval_expand_func(self, **hints: Any) -> Expr:
        return 1 / (1 + exp(-self.args[0]))


def minus(first: Expr, second: Expr) -> Expr:
    """Unevaluated, like `times` and `over`, so that it prints in the order written."""
    return Add(first, -second if second.is_Number else Mul(-1, second, evaluate=False), evaluate=False)


def times(*factors: Expr) -> Expr:
    parts = [part for factor in factors for part in Mul.make_args(factor) if part != 1]
    numbers = Mul(*(part for part in parts if part.is_Number))
    return Mul(*[numbers] * (numbers != 1), *(part for part in parts if not part.is_Number), evaluate=False)


def over(top: Expr, bottom: Expr) -> Expr:
    if bottom.is_Number or any(part.is_Pow or part.is_Number for part in Mul.make_args(bottom)):
        return top if bottom == 1 else Function("/")(top, bottom)  # sympy would rearrange it
    return times(top, Pow(bottom, -1, evaluate=False))


INVERSE_LINKS: dict[Family, Callable[[Expr], Expr]] = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": exp}
ARITHMETIC: dict[str, Callable[..., Expr]] = {
    "+": partial(Add, evaluate=False),
    "-": minus,
    "*": times,
    "/": over,
    "inverse": partial(over, S.One),
}


def softmax(etas: Sequence[Expr]) -> list[Expr]:
    """The probability of each level, given the linear predictors of all but the first."""
    total = Add(1, *map(exp, etas), evaluate=False)
    return [over(odds, total) for odds in (S.One, *map(exp, etas))]
