"""A design's columns for one table, and the matrices made from them. Matrices are columns × rows."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import product
from math import prod
from typing import Any

import numpy as np

from dag2est.base import limits
from dag2est.base.arrays import Array, take
from dag2est.base.settled import Settled
from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.estimation.design.bases import BENDS, Bends, Dummies, Polynomial, Spline, learn
from dag2est.estimation.design.separable import Separable
from dag2est.plan.nodes import Design, Rows, Setting
from dag2est.plan.products import curve_freedom
from dag2est.study.expressions.terms import BASES, OFFSET, Term, factor_text, terms_text
from dag2est.study.expressions.tree import Call, Column, Expression, parts
from dag2est.study.expressions.varying import VISIT, Varying
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.expressions import Scope

Coded = tuple[Expression, bool]  # a factor, and whether its first level is left out


class Layout(Settled):
    def __init__(self, cohort: Cohort, design: Design) -> None:
        self.design = design
        self.learnt = learn(cohort, design)
        structure = _structure(design, tuple(map(self._levels, design.factors)))
        self.names, self.terms, self._factors, self._products = structure
        self._is_timed = [_reads_only_the_visit(factor) for factor, _ in self._factors] if design.recorded.parts else []
        self._is_separable = bool(self._is_timed) and None not in self._is_timed

    def matrix(self, block: Block, rows: Rows, setting: Setting = ()) -> Array:
        return block.remember((self, rows, setting), self._build, block, rows, setting)

    def at_visit(self, block: Block, rows: Rows, setting: Setting) -> Array:
        """As `matrix`, for a setting that ends with the visit. There are many, so it is not remembered."""
        if (visits := self._by_visit(block)) is None:
            return self._build(block, rows, setting)
        place = setting[-1][1] - self.design.recorded.parts[0].visit
        return self._by_person(block, rows, setting[:-1]) * visits[:, place, None]

    def separable(self, block: Block, rows: Rows) -> Separable | None:
        """Its matrix over pooled rows, if that has such a form."""
        is_possible = self._is_separable and len(rows.parts) == len(self.design.recorded.parts)
        return block.remember((self, rows, Separable), self._separable, block, rows) if is_possible else None

    def _separable(self, block: Block, rows: Rows) -> Separable | None:
        first, masks = rows.parts[0].rows, np.array([block.selects(part.rows) for part in rows.parts])
        if (visits := self._by_visit(block)) is None or (masks > masks[0]).any():
            return None
        people = self._by_person(block, first, ())
        return Separable(people, visits, self._kinds, take(masks, block.index(first)), np.eye(len(visits)))

    @cached_property
    def _kinds(self) -> tuple[Array, Array]:
        timed = [own for own, width in zip(self._is_timed, self._factors.values(), strict=True) for _ in range(width)]

        def kinds(is_timed: bool) -> Array:
            numbers: dict[tuple[Any, ...], int] = {}
            own = ([p for p in places if p is not None and timed[p] == is_timed] for places in self._products)
            return np.array([numbers.setdefault(tuple(places), len(numbers)) for places in own])

        return kinds(False), kinds(True)

    def _by_person(self, block: Block, rows: Rows, setting: Setting) -> Array:
        scope = Scope(block, rows, self.learnt, {})
        return block.remember((self, rows, setting, False), lambda: self._filled(scope.under(setting), False))

    def _by_visit(self, block: Block) -> Array | None:
        if not self._is_separable:
            return None
        return block.remember((self, VISIT), self._visit_parts, block)

    def _visit_parts(self, block: Block) -> Array | None:
        parts = self.design.recorded.parts
        visits = np.arange(parts[0].visit, parts[-1].visit + 1.0)
        with suppress(DataError):  # as for a visit at which nobody is at risk
            scope = Scope(block, parts[0].rows, self.learnt, {VISIT: visits}, size=len(visits))
            return self._filled(scope, True) if len(visits) == len(parts) else None
        return None

    def offset(self, block: Block, rows: Rows, setting: Setting = ()) -> Array:
        return block.remember((self, rows, setting, OFFSET), self._offset, block, rows, setting)

    def _offset(self, block: Block, rows: Rows, setting: Setting) -> Array:
        if rows.parts:
            return np.hstack([self._offset(block, part.rows, part.setting) for part in rows.parts])
        scope = Scope(block, rows, {}, {}).under(setting)
        return np.sum([scope.array(term) for term in self.design.offsets], axis=0)

    def _levels(self, factor: Expression) -> tuple[str, ...] | int | None:
        """The names of a categorical factor's levels, or a basis's width."""
        basis = self.learnt.get(factor) if self.learnt else None
        if isinstance(basis, Dummies):
            return basis.names
        if isinstance(basis, Polynomial | Spline | Bends):
            return len(basis.columns(np.array([basis.options["lower_bound"] if isinstance(basis, Spline) else 0.0])))
        return None

    def _build(self, block: Block, rows: Rows, setting: Setting) -> Array:
        if rows.parts:
            return np.hstack([self._build(block, part.rows, part.setting) for part in rows.parts])
        return self._filled(Scope(block, rows, self.learnt, {}).under(setting))

    def _filled(self, scope: Scope, is_timed: bool | None = None) -> Array:
        """With `is_timed`, of only those factors that read the visit, or only the others."""
        block, rows, set_to = scope.block, scope.rows, scope.set_to
        matrix = np.empty((len(self.names), scope.size or block.count(rows)))
        if matrix.size:
            columns: list[Array | float] = []
            for place, ((factor, reduced), width) in enumerate(self._factors.items()):
                if is_timed is not None and self._is_timed[place] != is_timed:
                    columns += [1.0] * width
                elif type(factor) is Column and not (self.learnt and factor in self.learnt):
                    columns.append(set_to[factor.name] if factor.name in set_to else block.numbers(factor.name, rows))
                else:
                    columns += self._columns(scope, factor, reduced)
            for line, (first, *others) in enumerate(self._products):
                if others:
                    np.multiply(columns[first], columns[others.pop(0)], out=matrix[line])
                else:
                    matrix[line] = 1.0 if first is None else columns[first]
                for other in others:
                    matrix[line] *= columns[other]
        return matrix

    def _columns(self, scope: Scope, factor: Expression, reduced: bool) -> list[Array | float]:
        basis = self.learnt.get(factor)
        if isinstance(basis, Dummies):
            values = scope.values(_argument(factor))
            if np.ndim(values) == 0 and values not in basis.numbers and (values or VISIT not in scope.set_to):
                raise DataError(f"a regime gives {factor_text(factor)} the level {values:g}, which no row has.")
            if scope.set_to and np.ndim(values) and not np.isin(values, (0, *basis.numbers)).all():
                raise DataError(f"a rule gives {factor_text(factor)} a level that no row has. Correct the rule.")
            return [values == number for number in basis.numbers[reduced:]]
        if isinstance(factor, Call) and factor.function in (*BASES, BENDS):
            values = scope.array(factor.arguments[0])
            if values.strides == (0,):  # a fixed dose, which is the same in every row
                return list(self.learnt[factor].columns(values[:1].copy())[:, 0])
            return list(self.learnt[factor].columns(values))
        return [scope.values(factor)]


def _reads_only_the_visit(factor: Expression) -> bool | None:
    """False if it reads only baseline columns, and None if it is neither."""
    read = [part for part in parts(factor) if isinstance(part, Column)]
    if not any(isinstance(part, Varying) for part in read):
        return False
    return all(isinstance(part, Varying) and not part.columns for part in read) or None


@lru_cache(maxsize=256)
def _structure(
    design: Design, levels: tuple[tuple[str, ...] | int | None, ...]
) -> tuple[list[str], list[Term], dict[Coded, int], list[tuple[Any, ...]]]:
    """The columns' names and terms, each factor's width, and which of their columns multiply to give each."""
    levels_of = dict(zip(design.factors, levels, strict=True))
    terms = list(_coded_terms(design, levels_of))
    labels: list[str] = []
    places: dict[Coded, range] = {}
    for coded in dict.fromkeys(coded for term in terms for coded in term):
        own = _labels(*coded, levels_of[coded[0]])
        places[coded] = range(len(labels), len(labels) + len(own))
        labels += own
    width = sum(prod(len(places[coded]) for coded in term) for term in terms)
    if width > limits.MODEL_WIDTH:
        raise DataError(
            f"the model {terms_text(design.terms)[:200]} would have {width:,} parameters, past the limit of "
            f"{limits.MODEL_WIDTH:,}. Use a simpler style, or group the levels of {listing(design.columns, 'or')}."
        )
    products = [chosen for term in terms for chosen in product(*(places[coded] for coded in term))]
    names = [":".join(labels[place] for place in chosen) or "Intercept" for chosen in products]
    owners = [tuple(factor for factor, _ in term) for term in terms for _ in product(*map(places.__getitem__, term))]
    widths = {coded: len(own) for coded, own in places.items()}
    return names, owners, widths, [chosen or (None,) for chosen in products]


def _coded_terms(design: Design, levels_of: Mapping[Expression, object]) -> Iterator[tuple[Coded, ...]]:
    """R's rule: a categorical factor loses its first level if the term without it is in the model already."""
    spanned: set[frozenset[Expression]] = set()
    for term in design.fitted_terms:
        rests = {factor: frozenset(term) - {factor} for factor in term if isinstance(levels_of[factor], tuple)}
        yield tuple((factor, rests.get(factor) in spanned) for factor in term)
        spanned |= {frozenset(term), *rests.values()}
        if design.products and term and curve_freedom(term[-1]):  # a default model's curve has replaced its line
            spanned.add(frozenset((*term[:-1], *term[-1].arguments)))  # type: ignore[union-attr]


def _labels(factor: Expression, reduced: bool, levels: tuple[str, ...] | int | None) -> list[str]:
    if levels is None:
        return [factor_text(factor, str)]
    if isinstance(levels, int):
        return [f"{factor_text(factor, str)}.{number}" for number in range(1, levels + 1)]
    return [f"{factor_text(_argument(factor), str)}={level}" for level in levels[reduced:]]


def _argument(factor: Expression) -> Expression:
    """The x of C(x), or a categorical column itself."""
    return factor.arguments[0] if isinstance(factor, Call) else factor
