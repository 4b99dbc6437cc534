"""Tests a graph's claim of independence on a table."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from dag2est.base.arrays import Array, or_one
from dag2est.base.messages import Messages
from dag2est.errors import DataError, FitError, SpecError
from dag2est.estimation.engine.sandwich import covariance
from dag2est.estimation.engine.solver import solve_nodes
from dag2est.identification.implications import Claim, Independence
from dag2est.plan.columns import columns_of
from dag2est.plan.nodes import EVERYONE, Design, Number, Padded, Recorded, Rows, Value
from dag2est.plan.pool import narrowed, rows_with
from dag2est.plan.products import curve, curve_freedom
from dag2est.plan.residual_products import Part, Response, plan_for, residual_products
from dag2est.plan.styles import style_terms
from dag2est.plan.values import without_implied
from dag2est.study.expressions.terms import Term
from dag2est.study.expressions.tree import Call, Column
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.columns.levels import plain
from dag2est.tables.passes.block import Block

FEWEST_ROWS = 30
ROWS_PER_TERM, LEAST_PER_TERM, EVENTS_PER_TERM = 15, 4, 5  # for further terms, for main effects, and for a logistic fit
WIDEST, MOST_CELLS, MOST_RESPONSES = 120, 256, 20
CURVES = ((10_000, 8), (1_000, 5), (0, 3))  # from so many rows, so many degrees of freedom
SECOND_LOOK = 0.05
FINE_CURVES, FINE_WIDEST, FINE_ROWS_PER_TERM = (
    (64, 40, 24, 12),
    320,
    8,
)  # a column may have too few values for the first


class Detail(NamedTuple):
    is_plain: bool = False
    finest: int = 0  # on a second look, the most degrees of freedom in a column's own curve


def p_value(cohort: Cohort, claim: Claim) -> float:
    """NaN if the table has too few rows, or if one of the two never varies there."""
    members = [member for member in claim.members if _is_read(cohort, member)]
    sides = [[_responses(cohort, node, _rows(cohort, own)) for node in own[:2]] for own in members]
    counts = cohort.source.gather(partial(_counts, sides)) if sides else []

    def tested(detail: Detail) -> float | None:
        each = (_part(cohort, *own, detail) for own in zip(members, sides, counts, strict=True))
        try:
            return _tested(cohort, [part for part in each if part])
        except (DataError, FitError, SpecError):
            return None
        finally:
            cohort.source.release()

    if (found := tested(Detail())) is None:  # a logistic model or a curve may fail where a linear model cannot
        found = tested(Detail(is_plain=True))
    if found is None or not found < SECOND_LOOK:
        return math.nan if found is None else found
    # What a smooth curve misses of a step or a logarithm is in both residuals, and looks like a missing arrow.
    again = (tested(Detail(finest=freedom)) for freedom in FINE_CURVES)
    return max(found, next((own for own in again if own is not None), 0))


def holm(p_values: Sequence[float]) -> list[float]:
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return list(np.minimum(adjusted, 1).tolist())


def _tested(cohort: Cohort, parts: Sequence[Part]) -> float:
    if not parts:
        return math.nan
    products, spreads = residual_products(parts)
    plan = plan_for([*products, *spreads])
    cohort, system, solved = solve_nodes(cohort, plan, Messages(), lambda _: None)
    matrix, clusters, _ = covariance(cohort, plan_for(products), system, solved, products, again=False)
    values, expected = (np.array([system.coefficients[mean].item() for mean in own]) for own in (products, spreads))
    # Two rare events that never meet have a product with almost no spread, and would seem to repel each other.
    variances = np.maximum(matrix.diagonal(), expected / cohort.people * _unevenness(cohort))
    used = sum(len(system.coordinates[model].kept) for model in plan.models)
    variances /= 1 - used / sum(solved[model].rows for model in plan.models)
    sizes = [math.prod(solved[model].scale for model in pair) for pair in _pairs_of(parts, plan.models)]
    varies = variances * cohort.people > 1e-12 * np.square(sizes)
    if not varies.any():
        return math.nan
    largest = float(np.max(np.abs(values[varies]) / np.sqrt(variances[varies])))
    return min(1.0, 2 * int(varies.sum()) * float(stdtr(clusters - 1, -largest) if clusters else ndtr(-largest)))


def _unevenness(cohort: Cohort) -> float:
    """Kish's factor, by which sampling weights raise a variance."""
    people, total, squares = cohort.source.gather(_weight_sums)
    return float(people * squares / total**2)


def _weight_sums(block: Block) -> Array:
    ones = np.ones(block.count(EVERYONE))
    weights, copies = ones * or_one(block.weights(EVERYONE)), ones * or_one(block.frequencies(EVERYONE))
    return np.array([copies.sum(), weights.sum(), (weights**2 / copies).sum()])


def _pairs_of(parts: Sequence[Part], models: Sequence) -> Iterator[tuple]:
    """For each product, the first visit's two regressions."""
    by_response = {model.response: model for model in models}
    return ((by_response[x.value], by_response[y.value]) for x in parts[0].x for y in parts[0].y)


def _is_read(cohort: Cohort, member: Independence) -> bool:
    spec, schema, nodes = cohort.spec, cohort.schema, (member.x, member.y, *member.given, *member.gates)
    columns = columns_of(spec, (node for node in nodes if node not in spec.indicators))
    gates = (node for node in nodes if node in spec.indicators)
    return all(column in schema.hiders for column in columns) and all(gate in schema.retentions for gate in gates)


def _rows(cohort: Cohort, member: Independence) -> Rows:
    return rows_with(without_implied(cohort.spec, member.gates), ())


def _responses(cohort: Cohort, node: str, rows: Rows) -> list[Value]:
    """Each continuous column, and an indicator of each level."""
    if node in cohort.spec.indicators:
        return [Padded(Number(1, rows_with((*rows.retained, node), ())), rows)]
    found: list[Value] = []
    for column in cohort.spec.columns_of(node):
        levels, name = cohort.schema.codings[column].levels, node if node in cohort.spec.treatments else column
        at_level = (narrowed(rows, ((name, plain(level)),)) for level in levels[len(levels) <= 2 :])
        found += [Padded(Number(1, own), rows) for own in at_level] if levels else [Recorded(column, rows)]
    return found[:MOST_RESPONSES]


def _counts(sides: list[list[list[Value]]], block: Block) -> list[list[list[int]]]:
    """For each side of each member: its rows, and then those in which each indicator is 1."""

    def ones(value: Value) -> int:
        return block.count(value.value.rows) if isinstance(value, Padded) else 0

    return [[[block.count(side[0].rows) if side else 0, *map(ones, side)] for side in own] for own in sides]


def _part(cohort: Cohort, member: Independence, sides: list, counts: list, detail: Detail) -> Part | None:
    size, columns = counts[0][0], columns_of(cohort.spec, member.given)
    if size < FEWEST_ROWS or not all(sides) or not (found := _terms(cohort, columns, size, detail)):
        return None
    terms, width, is_saturated = found
    responses = []
    for side, (_, *ones) in zip(sides, counts, strict=True):
        events = [min(count, size - count) for count in ones]
        is_binary = [isinstance(value, Padded) for value in side]
        if all(is_binary) and not any(events):
            return None
        may_be_logistic = detail == Detail() and not is_saturated
        is_logistic = [may_be_logistic and count >= EVENTS_PER_TERM * width for count in events]
        responses.append(list(map(Response, side, is_binary, is_logistic)))
    return Part(Design(terms, sides[0][0].rows, is_saturated and bool(columns)), *responses)


def _terms(
    cohort: Cohort, columns: Sequence[str], size: int, detail: Detail
) -> tuple[tuple[Term, ...], int, bool] | None:
    """As many as the rows can bear, so that a wrong model does not look like a missing arrow. With their width."""
    codings = cohort.schema.codings
    cells = math.prod(len(codings[name].levels) or math.inf for name in columns)
    if cells <= min(MOST_CELLS, size / LEAST_PER_TERM):
        return style_terms("saturated" if columns else "main", (), (), columns), int(cells), True
    terms, width = [*style_terms("main", (), (), columns)], 1 + sum(codings[name].width for name in columns)
    if size < LEAST_PER_TERM * width:
        return None
    mains = width
    for tier, added in _tiers(cohort, columns, size, detail.is_plain):
        if width + added <= min(WIDEST, size / ROWS_PER_TERM):
            terms, width = terms + tier, width + added
    if detail.finest:
        terms = _refined(terms, detail.finest, min(FINE_WIDEST, size / FINE_ROWS_PER_TERM) - (width + mains) / 2)
    return tuple(terms), width, False


def _refined(terms: Sequence[Term], finest: int, room: float) -> list[Term]:
    """With as many knots in each column's own curve as there is room for."""
    curves = [term[0] for term in terms if len(term) == 1 and isinstance(term[0], Call) and curve_freedom(term[0])]
    freedom = int(min(finest, room / max(len(curves), 1)))
    finer: dict[Term, Term] = {(own,): (curve(own.arguments[0], max(freedom, curve_freedom(own))),) for own in curves}
    return [finer.get(term, term) for term in terms]


def _tiers(cohort: Cohort, columns: Sequence[str], size: int, is_plain: bool) -> Iterator[tuple[list[Term], int]]:
    """Curves, products of two columns, and then each curve times each other column; each with its width."""
    if len(columns) > WIDEST:
        return
    codings = cohort.schema.codings
    widths = {Column(name): codings[name].width for name in columns}
    bending = [] if is_plain else [Column(name) for name in columns if not codings[name].levels]
    room = (min(WIDEST, size / ROWS_PER_TERM) - len(columns)) / max(len(bending), 1)
    freedom = next((own for rows, own in CURVES if size >= rows and own <= room), CURVES[-1][1])
    yield [(curve(column, freedom),) for column in bending], (freedom - 1) * len(bending)
    pairs = list(combinations(widths, 2))
    yield list(pairs), sum(widths[one] * widths[other] for one, other in pairs)
    crossed = [(other, curve(column, CURVES[-1][1])) for column in bending for other in widths if other != column]
    yield list(crossed), sum((CURVES[-1][1] - 1) * widths[other] for other, _ in crossed)
