"""The paper's three estimators and its IPW, against its estimating functions written out longhand."""

import numpy as np
import pytest
from causaldata import nhefs
from pytest import approx
from scipy.special import expit, logit

import dag2est
from tests.support import studies
from tests.support.longhand import assert_same_stack, columns, solve
from tests.support.studies import CASE1, CASE2, GRAPHS, STANDARD, difference, fit


def arrays(table, names):
    return [table[name].fillna(0).to_numpy(float) for name in names]


def test_g1():
    table = studies.standard_table()
    a, x, s, y = arrays(table, "AXSY")

    def g1(theta):
        beta, (mu1, mu0, psi) = theta[:4], theta[4:]
        design = columns(a, x, a * x)
        return np.vstack([
            s * (y - expit(design @ beta)) * design.T,
            expit(columns(1, x, x) @ beta) - mu1,
            expit(columns(0, x, 0 * x) @ beta) - mu0,
            np.full(len(y), mu1 - mu0 - psi),
        ])  # fmt: skip

    assert_same_stack(fit(STANDARD, table), g1, [0, 0, 0, 0, 0.5, 0.5, 0])


def test_g2():
    table = studies.case1_table()
    a, x, s, y = arrays(table, "AXSY")

    def g2(theta):
        beta, (mu1, mu0, psi) = theta[:4], theta[4:]
        design = columns(a, x, a * x)
        return np.vstack([
            s * (y - expit(design @ beta)) * design.T,
            a * (expit(columns(1, x, x) @ beta) - mu1),
            (1 - a) * (expit(columns(0, x, 0 * x) @ beta) - mu0),
            np.full(len(y), mu1 - mu0 - psi),
        ])  # fmt: skip

    assert_same_stack(fit(CASE1, table), g2, [0, 0, 0, 0, 0.5, 0.5, 0])


def test_g3():
    table = studies.case2_table()
    a, z, x, s, y = arrays(table, "AZXSY")

    def g3(theta):
        beta, gamma1, mu1, gamma0, mu0, psi = np.split(theta, [4, 7, 8, 11, 12])
        w, v = columns(a, x, z), columns(a, z)
        return np.vstack([
            s * (y - expit(w @ beta)) * w.T,
            (expit(columns(1, x, z) @ beta) - expit(v @ gamma1)) * v.T,
            expit(columns(1, z) @ gamma1) - mu1,
            (expit(columns(0, x, z) @ beta) - expit(v @ gamma0)) * v.T,
            expit(columns(0, z) @ gamma0) - mu0,
            np.full(len(y), mu1 - mu0 - psi),
        ])  # fmt: skip

    result = fit(CASE2, table, models={"outcome": "main"})
    assert_same_stack(result, g3, np.zeros(13))
    assert result.nodes()["rows"].tolist() == [s.sum(), *[len(y)] * 4]


def test_the_papers_ipw_for_case_2():
    table = studies.case2_table()
    a, z, x, s, y = arrays(table, "AZXSY")

    def hajek(theta):
        delta, alpha, (mu1, mu0, psi) = np.split(theta, [2, 4])
        treated, kept = expit(columns(z) @ delta), expit(columns(x) @ alpha)
        return np.vstack([
            (a - treated) * columns(z).T,
            (s - kept) * columns(x).T,
            s / kept * a / treated * (y - mu1),
            s / kept * (1 - a) / (1 - treated) * (y - mu0),
            np.full(len(y), mu1 - mu0 - psi),
        ])  # fmt: skip

    assert_same_stack(fit(CASE2, table, "ipw"), hajek, np.zeros(7))


def test_ratios_are_inferred_on_the_log_scale():
    table = studies.confounded_table()
    a, y = arrays(table, "AY")

    def psi(theta):
        mu1, mu0, log_ratio, log_odds_ratio = theta
        contrasts = [np.log(mu1 / mu0) - log_ratio, logit(mu1) - logit(mu0) - log_odds_ratio]
        return np.vstack([a * (y - mu1), (1 - a) * (y - mu0), np.outer(contrasts, np.ones(len(y)))])

    theta, variance = solve(psi, [0.5, 0.5, 0, 0])
    errors = np.sqrt(np.diag(variance))[2:]
    rows = fit(studies.ROLES, table, edges=["A -> Y"]).tidy(level=0.9).set_index("measure").loc[["ratio", "odds_ratio"]]
    assert rows["estimate"].to_numpy() == approx(np.exp(theta[2:]))
    assert rows["std_error"].to_numpy() == approx(errors)
    assert rows["conf_low"].to_numpy() == approx(np.exp(theta[2:] - 1.6448536 * errors))


@pytest.mark.parametrize("method, expected", [("gcomp", 3.5186), ("ipw", 3.4965)])
def test_nhefs(method, expected):
    """Hernán and Robins report 3.5 kg for both; the further digits come from statsmodels."""
    result = dag2est.compile(dag2est.load(GRAPHS / "nhefs.yaml"), method).fit(nhefs.load_pandas().data)
    assert difference(result)[0] == approx(expected, abs=5e-5)


@pytest.mark.parametrize("method", studies.METHODS)
@pytest.mark.parametrize("design", [{}, {"weights": "w", "cluster": "site"}])
def test_the_stack_runs_in_delicatessen_from_a_cold_start(method, design):
    table = studies.case2_table().assign(w=lambda frame: 1 + frame.index % 3, site=lambda frame: frame.index // 4)
    estimator = dag2est.compile(studies.study(CASE2, models={"outcome": "main"}, **design), method)
    psi, init, names = estimator.stack(table)
    result = estimator.fit(table)
    assert names == result.params.index.tolist()
    assert_same_stack(result, psi, 0.7 * np.array(init))
