"""A marginal structural model: the regression of a grid's means on its names, the visit and the groups."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.wording import listing
from dag2est.errors import SpecError
from dag2est.plan.keys import STRUCTURAL, Key, Target
from dag2est.plan.nodes import Coefficient, Computed, Mean, Parameter, Projection
from dag2est.plan.plan import Choices
from dag2est.study.expressions.operations import evaluate
from dag2est.study.expressions.right_hand_sides import parse_rhs
from dag2est.study.expressions.terms import STANDARDIZERS, Term, columns_of_terms, factor_text, is_offset, terms_text
from dag2est.study.expressions.tree import Call, Column, Expression
from dag2est.study.spec import Spec

INTERCEPT = "Intercept"
ALIASED = 1e-9  # what is left of a column beside the earlier ones, as a share of its length

Variables = Mapping[str, Array]  # a value for each mean
Columns = list[tuple[str, Array]]


def structural_terms(spec: Spec) -> tuple[Term, ...]:
    estimand = spec.estimand
    names = [*estimand.grid.values, *(["t"] if estimand.horizons else []), *estimand.by]
    try:
        terms = parse_rhs(str(estimand.grid.msm), names, unknown=f"is none of {listing(names)}, which it may use.")
        if any(map(is_offset, terms)):
            raise SpecError("it takes no offset(). Remove that.")
        for regime, values in estimand.grid.points.values():
            if lacking := [name for name in columns_of_terms(terms) if name in estimand.grid.values.keys() - values]:
                raise SpecError(f"it uses {lacking[0]}, which the regime '{regime}' does not read. Remove one of them.")
    except SpecError as error:
        raise _refusal(spec, str(error)) from None
    return terms


def coefficients_of(spec: Spec, means: Sequence[Mean], choices: Choices) -> list[Coefficient]:
    grid = spec.estimand.grid
    if not (grid.msm and (means := [mean for mean in means if mean.regime in grid.points])):
        return []
    terms = structural_terms(spec)
    variables = {name: _variable(spec, name, means, choices) for name in columns_of_terms(terms)}
    try:
        names, columns = zip(*_design(terms, variables, len(means)), strict=True)
    except SpecError as error:
        raise _refusal(spec, str(error)) from None
    projection = Projection(names, np.transpose(columns), tuple(means), choices.family)
    words = f"in the regression of the grid's {len(means):,} means on {terms_text(terms)}"
    read = tuple(map(Parameter, means))
    return [
        Coefficient(
            Key(STRUCTURAL, target=Target(name)),
            None,
            Computed(STRUCTURAL, read, words=f"the coefficient of {name} {words}"),
            projection=projection,
            place=place,
        )
        for place, name in enumerate(names)
    ]


def _variable(spec: Spec, name: str, means: Sequence[Mean], choices: Choices) -> Array:
    """A group's levels are text, and so get a coefficient each. Its first is the reference."""
    if name in spec.estimand.grid.values:
        return np.array([spec.estimand.grid.points[mean.regime].values[name] for mean in means], dtype=float)
    if name not in spec.estimand.by:
        return np.array([mean.visit for mean in means], dtype=float)
    place = spec.estimand.by.index(name)
    labels = {group.name: group.labels[place] for group in choices.groups}
    return np.array([labels[mean.target.group] for mean in means])


def _design(terms: Sequence[Term], variables: Variables, size: int) -> Iterator[tuple[str, Array]]:
    """Each term's columns, without those that the earlier ones already give."""
    basis = np.empty((0, size))
    for term in terms:
        before = len(basis)
        for parts in product(*(_columns(factor, variables) for factor in term)):
            column = reduce(np.multiply, (values for _, values in parts), np.ones(size))
            if not np.isfinite(column).all():
                raise SpecError(f"{terms_text(((), term))} is undefined at some value. Change it, or the grid.")
            left = column - basis.T @ (basis @ column)
            left -= basis.T @ (basis @ left)
            if (length := np.linalg.norm(left)) > ALIASED * np.linalg.norm(column):
                basis = np.vstack([basis, left / length])
                yield ":".join(name for name, _ in parts) or INTERCEPT, column
        if len(basis) == before:
            raise SpecError(
                f"{terms_text(((), term))} cannot be told apart from the terms before it. "
                "Remove it, or give the grid more values."
            )


@np.errstate(all="ignore")
def _columns(factor: Expression, variables: Variables) -> Columns:
    name, function = factor_text(factor), getattr(factor, "function", None)
    argument = factor.arguments[0] if isinstance(factor, Call) and function in ("C", "bs", "cr", "poly") else factor
    values = variables[argument.name] if isinstance(argument, Column) else _numbers(argument, variables)
    if function == "C" or (argument is factor and values.dtype.kind == "U"):
        first, *later = dict.fromkeys(values.tolist())
        spelt = (f"{level:g}" if isinstance(level, float) else level for level in (*later, first))
        return [(f"{name}[{own}]", 1.0 * (values == level)) for own, level in zip(spelt, (*later, first), strict=True)]
    if argument is factor:
        return [(name, values)]
    assert isinstance(factor, Call)
    return [(f"{name}[{place}]", own) for place, own in enumerate(_basis(factor, _numbers(argument, variables)), 1)]


def _basis(call: Call, values: Array) -> Array:
    from formulaic.transforms import TRANSFORMS

    with suppress(ValueError, np.linalg.LinAlgError):
        found = TRANSFORMS[call.function](values, **dict(call.options))
        columns = np.array(list(found.values())) if isinstance(found, dict) else np.asarray(found).T
        if len(columns) <= len(set(values)):
            return columns
    raise SpecError(f"the grid has too few values for {factor_text(call)}. Use a simpler term.")


def _numbers(expression: Expression, variables: Variables) -> Array:
    def leaf(part: Column | Call) -> Any:
        if isinstance(part, Column):
            try:
                return variables[part.name].astype(float)
            except ValueError:
                raise SpecError(f"the levels of {part.name} are not numbers. Use it as it is.") from None
        if part.function in STANDARDIZERS:
            values = _numbers(part.arguments[0], variables)
            return (values - values.mean()) / (values.std(ddof=1) if part.function == "scale" else 1)
        if part.function in ("==", "!=") and isinstance(level := getattr(part.arguments[1], "value", 0), str):
            raise SpecError(f"it compares with the text '{level}'. Use the variable as it is.")
        return None

    return np.asarray(evaluate(expression, leaf), dtype=float)


def _refusal(spec: Spec, reason: str) -> SpecError:
    return spec.origin.error(("msm",), f"in `msm`: {reason}")
