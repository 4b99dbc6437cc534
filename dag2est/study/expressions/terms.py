"""Right-hand sides as values: terms made of factors, each an expression in columns."""

from collections.abc import Callable
from keyword import iskeyword
from typing import Literal

from dag2est.study.expressions.tree import Call, Expression, columns_in, text
from dag2est.study.spec import Style

# Functions that learn from the table first. A basis gives several columns, so it is always a whole factor.
STANDARDIZERS = ("center", "scale")
BASES = ("C", "bs", "cr", "poly")
OFFSET = "offset"

Term = tuple[Expression, ...]  # a product of factors; the empty product is the intercept
Form = Style | Literal["default"] | tuple[Term, ...]


def is_offset(term: Term) -> bool:
    return any(isinstance(factor, Call) and factor.function == OFFSET for factor in term)


def columns_of_terms(terms: tuple[Term, ...]) -> tuple[str, ...]:
    return columns_in(*(factor for term in terms for factor in term))


def backticked(name: str) -> str:
    return name if name.isidentifier() and not iskeyword(name) else f"`{name}`"


def factor_text(factor: Expression, spell: Callable[[str], str] = backticked) -> str:
    """A factor in formulaic's syntax, where arithmetic needs I()."""
    written = text(factor, spell)
    arithmetic = isinstance(factor, Call) and not factor.function.isidentifier()
    return f"I({written})" if arithmetic else written


def terms_text(terms: tuple[Term, ...], spell: Callable[[str], str] = backticked) -> str:
    """A whole right-hand side in formulaic's syntax."""
    written = [":".join(factor_text(factor, spell) for factor in term) for term in terms if term]
    return " + ".join(written if () in terms else ["0", *written]) or "1"
