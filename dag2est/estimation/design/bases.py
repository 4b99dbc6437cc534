"""How each factor becomes columns. Levels, knots and centres are learnt once and serve every counterfactual matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dag2est.base import limits
from dag2est.base.arrays import Array
from dag2est.errors import DataError
from dag2est.plan.nodes import Design, Rows
from dag2est.study.expressions.terms import BASES, STANDARDIZERS, factor_text
from dag2est.study.expressions.tree import Call, Column, Expression, parts
from dag2est.study.expressions.varying import VISIT, Varying
from dag2est.tables.cohort.coding import check_level_count
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.columns.raw import level_text
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.expressions import Scope
from dag2est.tables.passes.quantiles import Values, lowest_values, quantiles

MOST_SATURATED_LEVELS = 50
BENDS = "bends"  # a basis that is only tested, and never in a plan


@dataclass(frozen=True)
class Dummies:
    numbers: tuple[float, ...]
    names: tuple[str, ...]


@dataclass(frozen=True)
class Polynomial:
    centre: float
    spread: float
    coefficients: Array  # one row for each column, over the powers from 0 up

    def columns(self, values: Array) -> Array:
        return self.coefficients @ _powers(values, self.centre, self.spread, len(self.coefficients))


@dataclass(frozen=True)
class Spline:
    factor: Call
    options: Mapping[str, Any]  # for formulaic, with nothing left to learn

    def columns(self, values: Array) -> Array:
        from formulaic.transforms import basis_spline, natural_cubic_spline

        spline = basis_spline if self.factor.function == "bs" else natural_cubic_spline
        try:
            return np.array(list(spline(values, **self.options, _state={}).values()))
        except ValueError as error:
            reason = str(error).split(". ")[0].rstrip(".")
            raise DataError(
                f"{factor_text(self.factor)} cannot be built: {reason}. Use fewer knots, or bounds that hold every "
                "value in the table and in the regimes."
            ) from None


@dataclass(frozen=True)
class Bends:
    """What a restricted cubic spline adds to a straight line, in Harrell's form, which is quick to compute."""

    knots: tuple[float, ...]
    with_line: bool

    def columns(self, values: Array) -> Array:
        knots = np.array(self.knots)
        span = knots[-1] - knots[0]
        cubes = (values - knots[:, None]) / span
        np.maximum(cubes, 0, out=cubes)
        cubes *= cubes * cubes
        last = ((knots[-2] - knots[:-2]) / (knots[-1] - knots[-2]))[:, None]
        bends = cubes[:-2] - (1 + last) * cubes[-2] + last * cubes[-1]
        return np.vstack([values, bends]) if self.with_line else bends


def learn(cohort: Cohort, design: Design) -> dict[Expression, Any]:
    """A basis for each factor that has one, and a mean and deviation for each standardizer."""
    learnt: dict[Expression, Any] = {}
    for factor in design.factors:
        for part in parts(factor) if isinstance(factor, Call) else ():
            if isinstance(part, Call) and part.function in (*STANDARDIZERS, *BASES) and part not in learnt:
                rows = design.recorded
                if rows.parts and part.function == "C" and not any(isinstance(own, Varying) for own in parts(part)):
                    rows = rows.parts[0].rows  # a baseline column shows all its levels at the first visit
                values = partial(_values, part.arguments[0], rows, dict(learnt))
                learnt[part] = _learn_call(cohort, design, part, values)
        if isinstance(factor, Call) and factor.function == BENDS:
            learnt[factor] = Bends(dict(factor.options)["knots"], isinstance(factor.arguments[0], Call))  # type: ignore[arg-type]
        if isinstance(factor, Column) and factor.coded_like and _needs_dummies(cohort, factor.coded_like):
            coding = cohort.schema.coding_of(factor)
            learnt[factor] = Dummies(coding.numbers, coding.names)
    return learnt


def _needs_dummies(cohort: Cohort, column: str) -> bool:
    """A treatment of 0 and 1 is a number, as it is to formulaic and R: A:X is then one column, even without X."""
    coding = cohort.schema.codings[column]
    plain = coding.arithmetic and coding.numbers == (0, 1) and column in cohort.schema.treatments.values()
    return bool(coding.levels) and not (plain and column not in cohort.spec.types)


def _values(expression: Expression, rows: Rows, learnt: Mapping[Expression, Any], block: Block) -> Array:
    if rows.parts:
        return np.concatenate([Scope(block, p.rows, learnt, {VISIT: p.visit}).array(expression) for p in rows.parts])
    return Scope(block, rows, learnt, {}).array(expression)


def _learn_call(cohort: Cohort, design: Design, call: Call, values: Values) -> Any:
    (argument,), options = call.arguments, dict(call.options)
    coding = cohort.schema.coding_of(argument) if isinstance(argument, Column) else None
    if call.function == "C":
        return (
            Dummies(coding.numbers, coding.names) if coding and coding.levels else _levels(cohort, design, call, values)
        )
    if coding and not coding.arithmetic:
        raise DataError(f"{factor_text(call)} needs numbers, but {factor_text(argument)} is text. Use it as it is.")
    if call.function in ("bs", "cr"):
        return _spline(cohort, call, values)
    count, total = cohort.source.gather(partial(_power_sums, values, 0.0, 1.0, 1))
    degree = int(options.get("degree", 1))  # type: ignore[arg-type]
    squares = cohort.source.gather(partial(_power_sums, values, total / count, 1.0, 2))[2]
    centre, spread = total / count, float(np.sqrt(squares / max(count - 1, 1))) or 1.0
    if call.function in STANDARDIZERS:
        return centre, spread
    if options.get("raw"):
        return Polynomial(0.0, 1.0, np.eye(degree + 1)[1:])
    sums = cohort.source.gather(partial(_power_sums, values, centre, spread, 2 * degree))
    try:
        factor = np.linalg.cholesky(sums[np.add.outer(np.arange(degree + 1), np.arange(degree + 1))])
    except np.linalg.LinAlgError:
        raise DataError(
            f"{factor_text(call)} needs more distinct values than the table has. Lower its degree."
        ) from None
    return Polynomial(centre, spread, np.linalg.inv(factor)[1:])


def _powers(values: Array, centre: float, spread: float, highest: int) -> Array:
    return np.vander((values - centre) / spread, highest + 1, increasing=True).T


def _power_sums(values: Values, centre: float, spread: float, highest: int, block: Block) -> Array:
    return _powers(values(block), centre, spread, highest).sum(axis=1)


def _levels(cohort: Cohort, design: Design, call: Call, values: Values) -> Dummies:
    name = factor_text(call.arguments[0], str)
    distinct, counts = lowest_values(cohort.source, values, limits.LEVELS + 1)
    if design.saturated and (len(distinct) > MOST_SATURATED_LEVELS or cohort.spec.types.get(name) == "continuous"):
        raise DataError(
            f"the style `saturated` fits one parameter for each cell, but '{name}' is continuous. "
            "Use `interactions`, `main` or a right-hand side, or group its values."
        )
    check_level_count(name, len(distinct) if len(distinct) <= limits.LEVELS else None, int(counts.sum()))
    return Dummies(tuple(distinct.tolist()), tuple(map(level_text, distinct.tolist())))


def _spline(cohort: Cohort, call: Call, values: Values) -> Spline:
    """The knots that formulaic would choose if it saw the whole table at once."""
    options: dict[str, Any] = dict(call.options)
    natural, centred = call.function == "cr", options.pop("constraints", None) is not None
    inner = 0
    if "df" in options:
        spent = 2 - centred if natural else options.get("degree", 3) + options.get("include_intercept", False)
        inner = options.pop("df") - spent
        if inner < 0:
            raise DataError(f"{factor_text(call)} needs df of at least {spent}. Raise it.")
    low, *knots, high = quantiles(cohort.source, values, np.linspace(0, 1, inner + 2), natural).tolist()
    if natural and {"lower_bound", "upper_bound"} & set(options) and inner:
        within = partial(_within, values, options.get("lower_bound", low), options.get("upper_bound", high))
        knots = quantiles(cohort.source, within, np.linspace(0, 1, inner + 2)[1:-1], natural).tolist()
    spline = Spline(call, {"knots": knots, "lower_bound": low, "upper_bound": high, **options})
    if centred:
        sums = cohort.source.gather(partial(_column_sums, spline, values))
        spline = Spline(call, {**spline.options, "constraints": sums[None, :]})
    return spline


def _within(values: Values, low: float, high: float, block: Block) -> Array:
    found = values(block)
    return found[(low <= found) & (found <= high)]


def _column_sums(spline: Spline, values: Values, block: Block) -> Array:
    return spline.columns(values(block)).sum(axis=1)
