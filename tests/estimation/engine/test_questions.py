"""The effect in the treated and the mean under a rule, against stacks written longhand."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit

from tests.support.longhand import columns, solve
from tests.support.studies import CONFOUNDED, METHODS, confounded_table, fit, numbers

TABLE = confounded_table(600)
L, A, Y = TABLE.to_numpy().T


def by_hand(equations, weights=1):
    """The last of two means and its standard error. `equations` takes the propensity, predictions and those means."""

    def psi(theta):
        def predict(a):
            return expit(columns(a, L, a * L) @ theta[2:6])

        chance = expit(columns(L) @ theta[:2])
        scores = (A - chance) * columns(L).T, (Y - predict(A)) * columns(A, L, A * L).T
        return weights * np.vstack([*scores, equations(chance, predict, theta[6])])

    theta, variance = solve(psi, [0] * 6 + [0.5])
    return [theta[6], np.sqrt(variance[6, 6])]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_the_treated_had_they_not_been(method, weighted):
    equations = {
        "gcomp": lambda p, predict, mean: A * (predict(0) - mean),
        "ipw": lambda p, predict, mean: (1 - A) * p / (1 - p) * (Y - mean),
        "aipw": lambda p, predict, mean: A * (predict(0) - mean) + (1 - A) * p / (1 - p) * (Y - predict(0)),
    }
    w = np.linspace(0.5, 2, len(A)) if weighted else np.ones(len(A))
    found = fit(CONFOUNDED, TABLE.assign(w=w), method, among={"A": 1}, weights="w" if weighted else None)
    assert numbers(found)[1] == approx(by_hand(equations[method], w), rel=1e-6)
    assert numbers(found)[0] == approx(by_hand(lambda p, predict, mean: A * (Y - mean), w), rel=1e-6)


@pytest.mark.parametrize("how, given", [({"rule": "L > 0.2"}, 1.0 * (L > 0.2)), ({"chance": "expit(L)"}, expit(L))])
@pytest.mark.parametrize("method", METHODS)
def test_a_rule_or_a_chance(method, how, given):
    def equation(p, predict, mean):
        weight, averaged = (
            A * given / p + (1 - A) * (1 - given) / (1 - p),
            given * predict(1) + (1 - given) * predict(0),
        )
        if method == "ipw":
            return weight * (Y - mean)
        return averaged - mean + (method == "aipw") * weight * (Y - predict(A))

    found = fit(CONFOUNDED, TABLE, method, regimes={"tailored": {"A": how}})
    assert numbers(found)[0] == approx(by_hand(equation), rel=1e-6)
