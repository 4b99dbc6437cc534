"""The engine's hand-written derivatives against sympy's, through the stack that the LaTeX prints."""

import numpy as np
import pytest
import sympy

import dag2est
from dag2est.estimation.engine.links import LINKS, Softmax
from dag2est.output.emit.algebra import INVERSE_LINKS, dot, softmax
from dag2est.output.emit.symbolic import SymbolicStack
from dag2est.study.expressions.operations import evaluate
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.tree import Column
from tests.support.studies import (
    CASE1,
    CASE2,
    CONFOUNDED,
    METHODS,
    STANDARD,
    VISITS,
    case1_table,
    case2_table,
    confounded_table,
    standard_table,
    study,
    visits_table,
)
from tests.support.visit_studies import COMPETING, drawn

pytestmark = pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")


def worked_out(expression, table):
    return evaluate(expression, lambda part: table[part.name].to_numpy() if isinstance(part, Column) else None)


def under(data, setting):
    table = data.fillna(0)
    for node, how in setting:
        table = table.assign(**{node: worked_out(how.value, table) if isinstance(how, Rule) else how})
    return table


def assigned(data, rule, level, setting):
    table, wanted = under(data, setting), data[rule.column].to_numpy() if level is None else level
    if rule.value:
        return 1.0 * (worked_out(rule.value, table) == wanted)
    return sum((own == wanted) * worked_out(chance, table) for own, chance in rule.chances)


def design_columns(stack, data, design, setting):
    """For designs that are products of numeric columns. Hidden cells are 0, and an indicator removes them."""
    table = under(data, setting)
    columns = []
    for term in design.terms:
        products = [np.ones(len(table))]
        for factor in term:
            levels = stack.levels(factor.name) if factor.name in stack.spec.treatments else ()
            own = [table[factor.name] == level for level in levels[1:]] or [table[factor.name]]
            products = [product * np.asarray(column, float) for product in products for column in own]
        columns += products
    return columns


def datum(stack, data, kind, name=None, level=None):
    if kind == "retained":
        level = 1 if stack.spec.indicators[name].retained is None else stack.spec.indicators[name].retained
    if level is not None:
        return np.asarray(data[name] == level, float)
    return data[name or stack.spec.weights].fillna(0).to_numpy(float)


def written_out(stack, data):
    """Scalar estimating functions, their parameters, and the column of numbers for every other symbol."""
    values, vectors = {}, {}
    for key, symbol in stack.data.items():
        if key[0] == "design":
            columns = {sympy.Dummy(): column for column in design_columns(stack, data, *key[1:])}
            vectors[symbol] = list(columns)
            values |= columns
        elif key[0] == "assigned":
            values[symbol] = assigned(data, *key[1:])
        else:
            values[symbol] = datum(stack, data, *key)
    for row in stack.equations:
        vectors[row.parameter] = [sympy.Dummy() for _ in vectors[row.design]] if row.design else [row.parameter]

    def expanded(expression):
        if expression in known:
            return expanded(known[expression])
        if isinstance(expression, dot):
            return sum(x * b for x, b in zip(*map(vectors.get, expression.args), strict=True))
        if expression.func.__name__ == "logit":
            return sympy.log(1 / (1 / expanded(expression.args[0]) - 1))
        if expression.func.__name__ == "/":
            return expanded(expression.args[0]) / expanded(expression.args[1])
        if not expression.args:
            return expression
        return sympy.expand_func(expression.func(*map(expanded, expression.args)), deep=False)

    known = stack.definitions | stack.fits
    functions = [expanded(row.function) * x for row in stack.equations for x in vectors.get(row.design, [1])]
    return functions, [symbol for row in stack.equations for symbol in vectors[row.parameter]], values


def assert_sandwich_agrees(keys, data, method, **changes):
    estimator = dag2est.compile(study(keys, **changes), method)
    fit = estimator.fit(data)
    functions, theta, values = written_out(SymbolicStack(fit._solution.plan, fit._solution.cohort.schema), data)

    def evaluated(expressions):
        compute = sympy.lambdify([*theta, *values], expressions, "numpy", cse=True, docstring_limit=0)
        return np.array([np.broadcast_to(row, len(data)) for row in compute(*fit.params, *values.values())])

    psi = evaluated(functions)
    jacobian = evaluated([function.diff(symbol) for function in functions for symbol in theta]).sum(axis=1)
    influence = np.linalg.solve(jacobian.reshape(len(theta), -1), psi)
    errors = np.sqrt(np.diag(fit.vcov))
    np.testing.assert_allclose(influence.sum(axis=1) / errors, 0, atol=1e-7)
    np.testing.assert_allclose((influence @ influence.T - fit.vcov) / np.outer(errors, errors), 0, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_case_2(method):
    assert_sandwich_agrees(CASE2, case2_table(600), method, models={"outcome": "main"})


def test_case_1():
    assert_sandwich_agrees(CASE1, case1_table(200), "gcomp")


@pytest.mark.parametrize("method", METHODS)
def test_sampling_weights(method):
    data = standard_table(200).assign(w=np.random.default_rng(2).uniform(1, 9, 200))
    assert_sandwich_agrees(STANDARD, data, method, weights="w", models={"outcome": "main"})


@pytest.mark.parametrize("method", METHODS)
def test_three_arms_and_counts(method):
    data, rng = confounded_table(200), np.random.default_rng(4)
    data = data.assign(A=data["A"] + rng.binomial(1, 0.5, 200), Y=rng.poisson(np.exp(0.5 * data["L"] + data["A"])))
    assert_sandwich_agrees(CONFOUNDED, data, method, models={"outcome": "main", "family": "poisson"})


@pytest.mark.parametrize("method", ["gcomp", "ipw"])
def test_two_visits(method):
    regimes = {name: VISITS["regimes"][name] for name in ("late", "never")}
    assert_sandwich_agrees(VISITS, visits_table(400), method, regimes=regimes, models={"outcome": "main"})


@pytest.mark.parametrize("method", METHODS)
def test_survival_with_a_competing_event(method):
    keys = {**COMPETING, "visits": 2, "models": {"outcome": "main"}}
    assert_sandwich_agrees(keys, drawn(keys, 500), method)


@pytest.mark.parametrize("family", LINKS)
def test_links(family):
    eta, points, link = sympy.Symbol("eta"), np.linspace(-4, 4, 9), LINKS[family]
    mean = sympy.expand_func(INVERSE_LINKS[family](eta))
    slope = link.slope(link.mean(points))
    np.testing.assert_allclose(link.mean(points), sympy.lambdify(eta, mean)(points))
    np.testing.assert_allclose(1 if slope is None else slope, sympy.lambdify(eta, mean.diff(eta))(points))


def test_the_multinomial_link():
    etas, point = sympy.symbols("eta:3"), np.array([0.3, -1.2, 2.0])
    means = sympy.Matrix(softmax(etas)[1:])
    fitted = Softmax().mean(point[:, None])
    np.testing.assert_allclose(fitted, sympy.lambdify(etas, means)(*point))
    information = Softmax().information(np.ones((1, 1)), fitted, None)
    np.testing.assert_allclose(information, sympy.lambdify(etas, means.jacobian(etas))(*point))
