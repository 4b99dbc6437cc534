"""A design's columns for one table, and the matrices made from them. Matrices are columns × rows."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from math import prod

import numpy as np

from dag2est import limits
from dag2est.data.bases import Dummies, Spline, learn
from dag2est.data.block import Block
from dag2est.data.cohort import Cohort
from dag2est.data.expressions import Scope
from dag2est.data.raw import Array
from dag2est.errors import DataError
from dag2est.plan.nodes import Design, Rows, Setting
from dag2est.plan.terms import BASES, Call, Expression, Term, factor_text, terms_text
from dag2est.wording import listing

Coded = tuple[Expression, bool]  # a factor, and whether its first level is left out


class Layout:
    def __init__(self, cohort: Cohort, design: Design) -> None:
        self.design = design
        self.learnt = learn(cohort, design)
        self.terms = list(self._coded_terms())
        labels = {coded: self._labels(*coded) for term in self.terms for coded in term}
        width = sum(prod(len(labels[coded]) for coded in term) for term in self.terms)
        if width > limits.MODEL_WIDTH:
            raise DataError(
                f"the model {terms_text(design.terms)[:200]} would have {width:,} parameters, past the limit of "
                f"{limits.MODEL_WIDTH:,}. Use a simpler style, or group the levels of {listing(design.columns, 'or')}."
            )
        columns = [(term, names) for term in self.terms for names in product(*(labels[coded] for coded in term))]
        self.names = [":".join(names) or "Intercept" for _, names in columns]

    def matrix(self, block: Block, rows: Rows, setting: Setting = ()) -> Array:
        setting = tuple(pair for pair in setting if block.schema.treatments[pair[0]] in self.design.columns)
        return block.remember((self, rows, setting), self._build, block, rows, setting)

    def _coded_terms(self) -> Iterator[tuple[Coded, ...]]:
        """R's rule: a factor loses its first level if the term without it is in the model already."""
        spanned: set[frozenset[Expression]] = set()
        for term in self.design.terms:
            yield tuple((factor, frozenset(term) - {factor} in spanned) for factor in term)
            spanned.add(frozenset(term))
            spanned.update(frozenset(term) - {factor} for factor in self._categorical(term))

    def _categorical(self, term: Term) -> list[Expression]:
        return [factor for factor in term if isinstance(self.learnt.get(factor), Dummies)]

    def _labels(self, factor: Expression, reduced: bool) -> list[str]:
        basis = self.learnt.get(factor)
        if isinstance(basis, Dummies):
            name = factor_text(_argument(factor), str)
            return (
                [name]
                if reduced and basis.names == ("0", "1")
                else [f"{name}={level}" for level in basis.names[reduced:]]
            )
        if isinstance(factor, Call) and factor.function in BASES:
            inside = basis.options["lower_bound"] if isinstance(basis, Spline) else 0.0
            width = len(self.learnt[factor].columns(np.array([inside])))
            return [f"{factor_text(factor, str)}.{number}" for number in range(1, width + 1)]
        return [factor_text(factor, str)]

    def _build(self, block: Block, rows: Rows, setting: Setting) -> Array:
        schema = block.schema
        set_to = {
            schema.treatments[node]: schema.codings[schema.treatments[node]].number(level) for node, level in setting
        }
        scope = Scope(block, rows, self.learnt, set_to)
        matrix = np.empty((len(self.names), block.count(rows)))
        factors: dict[Coded, list[Array | float]] = {}
        lines = iter(matrix)
        for term in self.terms if matrix.size else ():
            for coded in term:
                if coded not in factors:
                    factors[coded] = self._columns(scope, *coded)
            for columns in product(*(factors[coded] for coded in term)):
                line = next(lines)
                line[:] = columns[0] if columns else 1.0
                for column in columns[1:]:
                    line *= column
        return matrix

    def _columns(self, scope: Scope, factor: Expression, reduced: bool) -> list[Array | float]:
        basis = self.learnt.get(factor)
        if isinstance(basis, Dummies):
            values = scope.values(_argument(factor))
            if np.ndim(values) == 0 and values not in basis.numbers:
                raise DataError(f"a regime gives {factor_text(factor)} the level {values:g}, which no row has.")
            return [values == number for number in basis.numbers[reduced:]]
        if isinstance(factor, Call) and factor.function in BASES:
            return list(self.learnt[factor].columns(scope.array(factor.arguments[0])))
        return [scope.values(factor)]


def _argument(factor: Expression) -> Expression:
    """The x of C(x), or a categorical column itself."""
    return factor.arguments[0] if isinstance(factor, Call) else factor
