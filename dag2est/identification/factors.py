"""Formulas that are no chain: expectations of products and ratios, in which a node may stand for several variables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from dag2est.identification.kernels import Variable

Variables = frozenset[Variable]


@dataclass(frozen=True)
class Outcome:
    variable: Variable

    @property
    def free(self) -> Variables:
        return frozenset([self.variable])


@dataclass(frozen=True)
class Mass:
    """Pr(variable | given), which for a continuous variable would be a density."""

    variable: Variable
    given: Variables

    @property
    def free(self) -> Variables:
        return self.given | {self.variable}


@dataclass(frozen=True)
class Divisor:
    body: tuple[Factor, ...]

    @cached_property
    def free(self) -> Variables:
        return free_in(self.body)


@dataclass(frozen=True)
class Expectation:
    """Of the product `body`, over the law of `over` given `given`. Its other variables are held as they are."""

    over: tuple[Variable, ...]
    given: Variables
    body: tuple[Factor, ...]
    is_arbitrary: bool = False  # the body is the same for all values of `over`, so any average will do

    @cached_property
    def free(self) -> Variables:
        return free_in(self.body).difference(self.over) | self.given


Factor = Outcome | Mass | Divisor | Expectation


def free_in(factors: Iterable[Factor]) -> Variables:
    return frozenset().union(*(factor.free for factor in factors))


def inside_out(factor: Factor) -> Iterator[Factor]:
    """The factor and all its parts, each after its own."""
    for part in factor.body if isinstance(factor, Divisor | Expectation) else ():
        yield from inside_out(part)
    yield factor


def nodes_in(whole: Expectation) -> set[str]:
    return {variable.node for factor in inside_out(whole) for variable in (*factor.free, *getattr(factor, "over", ()))}


def by_level(whole: Expectation) -> Variables:
    """The variables that are taken one value at a time: those with a mass, and those held outside an expectation."""
    found: set[Variable] = set()
    for factor in inside_out(whole):
        if isinstance(factor, Mass):
            found.add(factor.variable)
        elif isinstance(factor, Expectation):
            found |= factor.free - factor.given
    return frozenset(found)


def needing_density(whole: Expectation, treatments: Iterable[str]) -> set[str]:
    """The nodes that must be discrete. A regime's value, or an arbitrary one, needs only to have no mass."""
    single = {*map(Variable, treatments), *(whole.over if whole.is_arbitrary else ())}
    masses = {factor.variable for factor in inside_out(whole) if isinstance(factor, Mass)}
    return {variable.node for variable in by_level(whole) - (single - masses)}
