"""The terms of default models: the products that they hold where a table has the rows, and what they gain or lose."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, pairwise
from typing import ClassVar, NamedTuple

from dag2est.study.expressions.terms import Term, columns_of_terms
from dag2est.study.expressions.tree import Call, Column, Expression
from dag2est.study.expressions.varying import VISIT

FEW_TREATMENTS = 3  # so many are crossed in every combination; more, in pairs
MOST_FITTED = 150  # beyond the basic ones, since a fit's time grows with the square of its terms
MOST_TESTED = 400


class Step(NamedTuple):
    """The columns that enter the chain together."""

    treatments: tuple[str, ...]
    covariates: tuple[str, ...]


class Tier(NamedTuple):
    """Products that are taken or left together, so that no column is favoured for its name."""

    terms: tuple[Term, ...]
    basic: bool = False  # the newest treatments times the covariates, or times one another


@dataclass(frozen=True, eq=False)
class Products:
    tiers: tuple[Tier, ...]  # the likeliest to matter first
    only_tested: tuple[Term, ...]

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(term for tier in self.tiers for term in tier.terms)


@dataclass(frozen=True)
class DefaultProbability:
    """Marks the default model of an event, which starts with main effects."""

    event: str
    terms: ClassVar[tuple[Term, ...]] = ()
    only_tested: ClassVar[tuple[Term, ...]] = ()


Default = Products | DefaultProbability


class Edit(NamedTuple):
    added: tuple[Term, ...] = ()
    removed: tuple[Term, ...] = ()

    def applied(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        """A curve takes the place of the line, and of any coarser curve. Models of one event may differ in columns."""
        columns = set(columns_of_terms(terms)) | {VISIT}
        added = [term for term in self.added if columns.issuperset(columns_of_terms((term,)))]
        found = [term for term in dict.fromkeys((*terms, *added)) if term not in self.removed]
        curved = [term for term in found if term and curve_freedom(term[-1])]
        found = [term for term in found if not any(_is_within(term, other) for other in curved)]
        return tuple(sorted(found, key=len)) if added else tuple(found)


def curve(argument: Expression, freedom: int) -> Call:
    """A natural cubic spline."""
    return Call("cr", (argument,), (("df", freedom), ("constraints", "center")))


def curve_freedom(factor: Expression, argument: Expression | None = None) -> int:
    """The degrees of freedom of a curve, in this `argument` if one is given; 0 for any other factor."""
    if not isinstance(factor, Call) or factor.function != "cr" or argument not in (None, factor.arguments[0]):
        return 0
    return int(dict(factor.options).get("df", 0))  # type: ignore[arg-type]


def _is_within(term: Term, curved: Term) -> bool:
    *others, last = curved
    (argument,) = last.arguments  # type: ignore[union-attr]
    if len(term) != len(curved) or len(own := [factor for factor in term if factor not in others]) != 1:
        return False
    return own[0] == argument or 0 < curve_freedom(own[0], argument) < curve_freedom(last)


def default_products(steps: Sequence[Step], covariates: Sequence[str], baseline: Sequence[str]) -> Products:
    """`steps` are those at which treatments enter, outermost first. `baseline` covariates precede every treatment."""
    tiers: list[Tier] = []
    seen: set[Term] = set()
    tested: list[Term] = []
    for basic, candidates in _candidates(steps, covariates, baseline) if steps else ():
        fresh = (term for names in candidates if (term := tuple(map(Column, names))) not in seen)
        terms = tuple(dict.fromkeys(fresh if basic else islice(fresh, MOST_TESTED)))
        seen.update(terms)
        if not basic and len(terms) + sum(len(tier.terms) for tier in tiers if not tier.basic) > MOST_FITTED:
            tested += terms
        elif terms:
            tiers.append(Tier(terms, basic))
    return Products(tuple(tiers), tuple(tested[:MOST_TESTED]))


def _candidates(
    steps: Sequence[Step], covariates: Sequence[str], baseline: Sequence[str]
) -> Iterator[tuple[bool, Iterable[tuple[str, ...]]]]:
    treatments, newest = [name for step in steps for name in step.treatments], steps[-1].treatments
    yield len(newest) <= FEW_TREATMENTS, _combinations(newest)
    yield True, ((name, other) for name in newest for other in covariates)
    yield False, ((name, other) for name in treatments for other in baseline)
    yield False, (group for step in steps for group in _combinations(step.treatments))
    yield False, pairwise(treatments)
    yield False, ((name, other) for step in steps for name in step.treatments for other in step.covariates)
    yield False, _combinations(treatments)
    yield False, ((name, other) for name in treatments for other in covariates)
    if len(treatments) <= FEW_TREATMENTS:
        yield False, ((*group, other) for group in _combinations(treatments) for other in baseline)
        yield False, ((*group, other) for group in _combinations(treatments) for other in covariates)


def _combinations(treatments: Sequence[str]) -> Iterator[tuple[str, ...]]:
    for size in range(2, 1 + (len(treatments) if len(treatments) <= FEW_TREATMENTS + 1 else 2)):
        yield from combinations(treatments, size)
