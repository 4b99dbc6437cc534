"""A test of independence as a plan: the mean product of two regressions' residuals (Shah and Peters 2020)."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from dag2est.plan.keys import AVERAGE, PROPENSITY, STEP, Key
from dag2est.plan.nodes import (
    EVERYONE,
    Computed,
    Design,
    Item,
    Mean,
    Padded,
    Prediction,
    Regression,
    Value,
    in_order,
    inputs,
)
from dag2est.plan.plan import Choices, Plan


class Response(NamedTuple):
    value: Value
    is_binary: bool
    is_logistic: bool


class Part(NamedTuple):
    """One visit's share of the test. Each side has a response for each of its columns or levels."""

    design: Design
    x: Sequence[Response]
    y: Sequence[Response]


class Products(NamedTuple):
    """For each pair of responses."""

    means: list[Mean]  # 0 if the two are independent
    spreads: list[Mean]  # the variance that each person's product would then have


class _Residual(NamedTuple):
    value: Value
    variance: Value


def residual_products(parts: Sequence[Part]) -> Products:
    sides = [[[_residual(part.design, own) for own in side] for side in (part.x, part.y)] for part in parts]
    products, spreads = [], []
    for one in range(len(parts[0].x)):
        for other in range(len(parts[0].y)):
            products.append(_mean_product([(x[one].value, y[other].value) for x, y in sides]))
            spreads.append(_mean_product([(x[one].variance, y[other].variance) for x, y in sides]))
    return Products(products, spreads)


def plan_for(means: Sequence[Mean]) -> Plan:
    items: dict[Item, None] = {item: None for mean in means for item in in_order(mean, inputs)}
    return Plan(tuple(items), (), (), Choices((), ""), {}, {}, ())


def _residual(design: Design, response: Response) -> _Residual:
    rows = response.value.rows
    role, family = (PROPENSITY, "binomial") if response.is_logistic else (STEP, "gaussian")
    fitted = Prediction(Regression(Key(role), response.value, design, rows, family), (), rows)  # type: ignore[arg-type]
    residual = Computed("-", (response.value, fitted), rows)
    if not response.is_binary:
        return _Residual(residual, Computed("*", (residual, residual), rows))
    variance = Computed("*", (fitted, Computed("-", (1, fitted), rows)), rows)
    return _Residual(residual, Computed("maximum", (variance, 0), rows))


def _mean_product(pairs: Sequence[tuple[Value, Value]]) -> Mean:
    """Each person's products add up over their visits."""
    each: list[Value] = [Padded(Computed("*", pair, pair[0].rows), EVERYONE) for pair in pairs]
    return Mean(Key(AVERAGE), reduce(lambda left, right: Computed("+", (left, right)), each), EVERYONE)
