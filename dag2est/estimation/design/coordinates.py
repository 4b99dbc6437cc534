"""Orthonormal coordinates for each model, so that neither a column's scale nor its aliases reach the solver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from dag2est.base.arrays import Array
from dag2est.base.messages import Messages
from dag2est.base.settled import Settled
from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.estimation.design.layout import Layout
from dag2est.estimation.design.separable import Matrix, gram
from dag2est.plan.nodes import Design, Model, Rows
from dag2est.plan.recipe import rows_text
from dag2est.study.expressions.terms import Term
from dag2est.study.expressions.tree import Call
from dag2est.study.spec import Spec
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.passes.block import Block

# Shares of a column's length that must lie outside the span of the columns before it.
SAFE_FOR_CHOLESKY = 1e-4
NOT_ALIASED = 1e-11


@dataclass(frozen=True, eq=False)
class Coordinates(Settled):
    """A design over the rows that it is fitted on."""

    layout: Layout
    rows: Rows
    kept: list[int]  # the layout's columns that are not aliased
    whiten: Array  # kept × all columns; the rows of its product with the matrix have a weighted mean square of 1
    lengths: Array  # the weighted root mean square of each column
    triangle: Array  # R of the matrix's QR decomposition, on that scale
    aliases: Mapping[int, Array]  # for each dropped column, a combination of columns that is zero in these rows
    count: int = 0  # of the rows

    @property
    def names(self) -> list[str]:
        return [self.layout.names[column] for column in self.kept]

    @property
    def spreads(self) -> Array:
        """As `lengths`, once the first column (as a rule the intercept) is projected out."""
        return np.hypot.reduce(self.triangle[1:], axis=0, initial=0.0)

    def matrix(self, block: Block) -> Array:
        return block.remember(self, self._whitened, block)

    def operator(self, block: Block) -> Matrix:
        """The matrix, or a separable form of it. That is whitened after its sums, so it must be well conditioned."""
        if self.rows.parts and self._is_safe and (found := self.layout.separable(block, self.rows)):
            return replace(found, whiten=self.whiten)
        return block.remember(self, self._whitened, block)

    @cached_property
    def _is_safe(self) -> bool:
        return bool(self.kept) and bool((np.abs(self.whiten) * self.lengths < 1 / SAFE_FOR_CHOLESKY).all())

    def _whitened(self, block: Block) -> Array:
        return self.whiten.dot(self.layout.matrix(block, self.rows))


def coordinates_for(cohort: Cohort, models: tuple[Model, ...], messages: Messages) -> dict[Model, Coordinates]:
    layouts: dict[Design, Layout] = {}
    users: dict[tuple[Design, Rows], Model] = {}
    for model in models:
        if model.design not in layouts:
            layouts[model.design] = Layout(cohort, model.design)
        if not model.design.learners:
            users.setdefault((model.design, model.rows), model)
    learnt = {
        model: _without_parameters(layouts[model.design], model.rows) for model in models if model.design.learners
    }
    if not users:
        return learnt
    jobs = [(layouts[design], rows) for design, rows in users]
    factors = cohort.source.gather(partial(_factor_block, jobs), _merge_factors)
    shared = {
        key: _coordinates(cohort, model, layout, *factor, messages)
        for (key, model), (layout, _), factor in zip(users.items(), jobs, factors, strict=True)
    }
    return {model: learnt.get(model) or shared[model.design, model.rows] for model in models}


def horizon_advice(spec: Spec) -> str:
    """Ends the message of an error for want of rows."""
    return " If too few are left at late visits, stop earlier with `horizons`." if spec.visits else ""


def _without_parameters(layout: Layout, rows: Rows) -> Coordinates:
    none = np.zeros((0, len(layout.names)))
    return Coordinates(layout, rows, [], none, np.ones(len(layout.names)), none, {})


def _factor_block(jobs: list[tuple[Layout, Rows]], block: Block) -> list[tuple[int, float, Array]]:
    found = []
    for layout, rows in jobs:
        count, weights = block.count(rows), block.weights(rows)
        # R of the QR decomposition, through the cheap Gram matrix when that loses nothing.
        with np.errstate(over="ignore", invalid="ignore"):
            products = gram(layout.separable(block, rows) or layout.matrix(block, rows), weights)
        factor, failed = lapack.dpotrf(products)
        if failed or not (factor.diagonal() > SAFE_FOR_CHOLESKY * np.sqrt(products.diagonal()) + 1e-140).all():
            factor = _qr((layout.matrix(block, rows) * (1.0 if weights is None else np.sqrt(weights))).T)
        found.append((count, float(count if weights is None else weights.sum()), factor))
    return found


def _qr(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _merge_factors(parts: list[list[tuple[int, float, Array]]]) -> list[tuple[int, float, Array]]:
    merged = []
    for pieces in zip(*parts, strict=True):
        counts, weights, triangles = zip(*pieces, strict=True)
        merged.append((sum(counts), sum(weights), _qr(np.vstack(triangles))))
    return merged


def _coordinates(
    cohort: Cohort, model: Model, layout: Layout, count: int, weight: float, triangle: Array, messages: Messages
) -> Coordinates:
    if not count:
        raise DataError(
            f"the model {model.name} is fitted on {rows_text(cohort.spec, model.rows)}, and the table has none. "
            "Check the regimes, or pool over treatments with the style `interactions` or `main`."
            + horizon_advice(cohort.spec)
        )._at(model)
    triangle = factor = triangle / math.sqrt(weight)
    width = triangle.shape[1]
    lengths = np.hypot.reduce(triangle, axis=0, initial=0.0)
    if not np.isfinite(lengths).all():
        raise DataError(
            f"'{layout.names[int(np.isfinite(lengths).argmin())]}' is too large to compute with. Rescale it."
        )
    kept = list(range(width))
    aliases: dict[int, Array] = {}
    if len(triangle) < width or (np.abs(triangle.diagonal()) <= NOT_ALIASED * lengths).any():
        kept, aliases = _find_aliases(triangle, lengths)
        if not kept:
            raise DataError(f"every column of the model {model.name} is zero. Give it an intercept.")
        triangle = _qr(triangle[:, kept])
        if aliases and not layout.design.saturated:
            messages.notes.append(
                f"{model.name} drops {listing(repr(layout.names[column]) for column in aliases)}: its other columns "
                "hold the same information, and no prediction changes."
            )
        # A comparison that the user wrote and that never holds is a mistake, and may have lost a confounder.
        for column in aliases:
            if not lengths[column] and _is_arithmetic(layout.terms[column]):
                messages.warnings.append(
                    f"In {model.name}, {layout.names[column]} is zero in every row and was dropped. Check its values."
                )
    whiten = lapack.dtrtri(triangle)[0].T
    if aliases:
        whiten = whiten.dot(np.eye(width)[kept])
    return Coordinates(layout, model.rows, kept, whiten, lengths, factor, aliases, count)


def _is_arithmetic(term: Term) -> bool:
    """Whether it is one expression in I(), as a number or as a category."""
    match term:
        case (Call(function="C", arguments=(Call() as call,)),) | (Call() as call,):
            return not call.function.isidentifier()
    return False


def _find_aliases(triangle: Array, lengths: Array) -> tuple[list[int], dict[int, Array]]:
    """Gram-Schmidt from left to right, so that of two aliased columns the later one goes, as in R."""
    scales = np.where(lengths > 0, lengths, 1.0)
    columns = (triangle / scales).T
    basis = np.empty_like(columns)
    kept: list[int] = []
    for position, column in enumerate(columns):
        span = basis[: len(kept)]
        for _ in range(2):  # the second round removes what rounding left of the first
            column = column - span @ column @ span
        if (length := np.linalg.norm(column)) > NOT_ALIASED:
            basis[len(kept)] = column / length
            kept.append(position)
    dropped = sorted(set(range(len(columns))) - set(kept))
    combinations = np.zeros((len(dropped), len(columns)))
    combinations[:, kept] = -np.linalg.lstsq(columns[kept].T, columns[dropped].T, rcond=None)[0].T
    combinations[range(len(dropped)), dropped] = 1
    return kept, dict(zip(dropped, combinations / scales, strict=True))
