"""Families, styles, kinds of treatment and designs, each against an estimator written by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx
from scipy.special import expit, softmax

import dag2est
from tests.support import studies
from tests.support.longhand import assert_same_stack, columns, solve
from tests.support.studies import CONFOUNDED, METHODS, ROLES, VISITS, difference, fit, numbers, quiet_fit
from tests.support.worlds import World


def test_doubly_robust_over_two_visits():
    table = studies.visits_table()
    l0, a0, c1, l1, a1, c2, y = table.fillna(0).to_numpy().T
    first, second = 1 - c1, (1 - c1) * (1 - c2)
    designs = [columns(l0), columns(a0, l0), columns(a0, l1), columns(a1, l1), columns(a0, a1, l0, l1), columns(a0, l0)]

    def psi(theta):
        *coefficients, mean = np.split(theta, np.cumsum([design.shape[1] for design in designs]))
        p0, k1, p1, k2 = (expit(design @ b) for design, b in zip(designs[:4], coefficients[:4], strict=True))
        inner = columns(a0, 1, l0, l1) @ coefficients[4]
        inner = inner + a1 * (1 - c2) / (p1 * k2) * (y - inner)
        outer = columns(1, l0) @ coefficients[5]
        outer = outer + a0 * first / (p0 * k1) * (inner - outer)
        residuals = [a0 - p0, first - k1, first * (a1 - p1), first * (1 - c2 - k2)]
        residuals += [second * (y - designs[4] @ coefficients[4]), first * (inner - designs[5] @ coefficients[5])]
        return np.vstack([*(r * design.T for r, design in zip(residuals, designs, strict=True)), outer - mean])

    theta, variance = solve(psi, np.zeros(20))
    result = fit(VISITS, table, "aipw", models={"outcome": "main"})
    assert numbers(result)[0] == approx([theta[-1], np.sqrt(variance[-1, -1])], rel=1e-6)


@pytest.mark.parametrize("right", [("outcome", "propensity"), ("propensity", "outcome")])
def test_at_each_step_either_model_may_be_wrong(right):
    """One order is beyond an estimator that is only doubly robust as a whole."""
    edges = ["L0 -> A0", "L0 -> L1", "L0 -> Y", "A0 -> L1", "A0 -> A1", "A0 -> Y", "L1 -> A1", "L1 -> Y", "A1 -> Y"]
    keys = {"edges": edges, "treatment": ["A0", "A1"], "outcome": "Y", "regimes": {"on": {"A0": 1, "A1": 1}}}
    world = World(keys)
    outer, inner = (side == "outcome" for side in right)
    models = {
        "outcome": ["A0*A1*L0*L1" if inner else "A1", "A0*L0" if outer else "A0"],
        "propensity": {"A0": "1" if outer else "L0", "A1": "1" if inner else "A0*L1"},
    }
    estimates = {m: quiet_fit(keys, world.table, m, weights="w", models=models).params["mean[on]"] for m in METHODS}
    assert estimates.pop("aipw") == approx(world.truth("on"), abs=1e-10)
    assert all(abs(estimate - world.truth("on")) > 1e-4 for estimate in estimates.values())


def three_drugs(n=900):
    rng = np.random.default_rng(1)
    level = rng.normal(size=n)
    drug = (rng.random(n)[:, None] > softmax(np.outer(level, [0, 0.5, -0.5]), axis=1).cumsum(axis=1)).sum(axis=1)
    return pd.DataFrame({"L": level, "A": np.array(["a", "b", "c"])[drug], "Y": rng.normal(level + drug)})


def test_multinomial_weights():
    table = three_drugs()
    given, y, x = pd.get_dummies(table["A"]).to_numpy(float), table["Y"].to_numpy(), columns(table["L"].to_numpy())

    def psi(theta):
        chances = softmax(x @ np.vstack([[0, 0], np.reshape(theta[:4], (2, 2))]).T, axis=1)
        scores = [(given[:, level] - chances[:, level]) * x.T for level in (1, 2)]
        return np.vstack([*scores, (given / chances * (y[:, None] - theta[4:])).T])

    result = fit(CONFOUNDED, table, "ipw")
    assert_same_stack(result, psi, np.zeros(7))
    assert result.tidy().query("measure == 'difference'")[["regime", "reference"]].to_numpy().tolist() == [
        ["b", "a"],
        ["c", "a"],
    ]


@pytest.mark.parametrize("method", METHODS)
def test_categorical_treatments_over_time_recover_the_population(method):
    edges = ["L -> A0", "L -> Y", "A0 -> M", "M -> A1", "M -> Y", "A0 -> Y", "A1 -> Y", "A1 -> S", "M -> S"]
    keys = {"edges": edges, "treatment": ["A0", "A1"], "outcome": "Y", "selection": {"S": ["Y"]}}
    keys["regimes"] = {"up": {"A0": 0, "A1": 2}, "down": {"A0": 2, "A1": 1}, "flat": {"A0": 1, "A1": 0}}
    world = World(keys, sizes={"A0": 3, "A1": 3, "L": 3})
    result = quiet_fit(
        keys, world.table, method, weights="w", models={"outcome": "saturated", "propensity": "saturated"}
    )
    assert numbers(result)[:3, 0] == approx([world.truth(regime) for regime in keys["regimes"]], abs=1e-10)


def doses(n=600):
    rng = np.random.default_rng(2)
    level = rng.normal(size=n)
    dose = rng.normal(5 + level)
    return pd.DataFrame({"L": level, "A": dose, "Y": rng.poisson(np.exp(0.2 * dose + 0.3 * level))})


def test_a_continuous_treatment_with_counts():
    table = doses()
    level, a, y = table.to_numpy().T

    def psi(theta):
        beta, (high, low) = theta[:4], theta[4:]
        x = columns(a, a**2, level)
        means = [np.exp(columns(dose, dose**2, level) @ beta) for dose in (6, 4.5)]
        return np.vstack([(y - np.exp(x @ beta)) * x.T, means[0] - high, means[1] - low])

    models = {"outcome": ["A + I(A**2) + L"], "family": "poisson"}
    result = fit(CONFOUNDED, table, regimes={"high": 6, "low": 4.5}, models=models)
    assert_same_stack(result, psi, [0, 0.2, 0, 0.3, 3, 3])
    assert result.tidy()["measure"].tolist() == ["mean", "mean", "difference", "ratio"]


def test_a_randomized_dose_still_takes_a_regression():
    table = doses()
    line = smf.ols("Y ~ A", table).fit(cov_type="HC0")
    result = fit(ROLES, table, edges=["A -> Y"], regimes={"high": 6, "low": 5}, models={"outcome": "main"})
    assert difference(result) == approx((line.params["A"], line.bse["A"]))


@pytest.mark.parametrize(
    "method, changes, error, words",
    [
        ("ipw", {}, dag2est.SpecError, "A is continuous"),
        ("aipw", {}, dag2est.SpecError, "A is continuous"),
        ("gcomp", {"models": {"outcome": "stratified"}}, dag2est.SpecError, "A is continuous"),
        ("gcomp", {"regimes": None}, dag2est.DataError, "must say which values"),
        ("tmle", {}, dag2est.SpecError, "A is continuous"),
        ("matching", {}, dag2est.SpecError, "not one of gcomp, ipw, aipw or tmle"),
    ],
)
def test_what_a_continuous_treatment_rules_out(method, changes, error, words):
    with pytest.raises(error, match=words):
        fit({**CONFOUNDED, "regimes": {"high": 6, "low": 5}}, doses(), method, **changes)


def test_stratified_is_one_model_in_each_arm():
    table = studies.confounded_table()
    arms = [smf.glm("Y ~ L", table[table["A"] == arm], family=sm.families.Binomial()).fit() for arm in (1, 0)]
    stratified = fit(CONFOUNDED, table, models={"outcome": "stratified"})
    assert numbers(stratified)[:2, 0] == approx([arm.predict(table).mean() for arm in arms])
    assert numbers(stratified) == approx(numbers(fit(CONFOUNDED, table)))


def test_weights_and_clusters_match_statsmodels():
    table = doses().assign(w=lambda frame: 1 + frame.index % 7, id=lambda frame: frame.index % 60)
    line = smf.wls("Y ~ A + L", table, weights=table["w"])
    line = line.fit(cov_type="cluster", cov_kwds={"groups": table["id"], "use_correction": False})
    keys = {**CONFOUNDED, "regimes": {"high": 6, "low": 5}, "models": {"outcome": "main"}}
    assert difference(fit(keys, table, weights="w", cluster="id")) == approx((line.params["A"], line.bse["A"]))


@pytest.mark.parametrize("method", METHODS)
def test_copies_in_one_cluster_are_a_weight(method):
    table = studies.visits_table(800).assign(
        w=lambda frame: frame.index % 3, id=lambda frame: "p" + frame.index.astype(str)
    )
    copied = table.loc[table.index.repeat(table["w"])]
    weighted = fit(VISITS, table.assign(w=table["w"] * 1e6), method, weights="w")
    assert numbers(weighted) == approx(numbers(fit(VISITS, copied, method, cluster="id")))
    assert weighted.n == (table["w"] > 0).sum()


def test_few_clusters_warn():
    with pytest.warns(dag2est.StudyWarning, match="'id' has only 8 clusters"):
        fit(CONFOUNDED, studies.confounded_table().assign(id=lambda frame: frame.index % 8), cluster="id")


@pytest.mark.parametrize("method", METHODS)
def test_a_table_of_selected_rows_is_analysed_as_it_is(method):
    table = studies.confounded_table()
    selected = fit(CONFOUNDED, table, method, edges=[*CONFOUNDED["edges"], "S"], selection={"S": {"hides": "all"}})
    assert numbers(selected) == approx(numbers(fit(CONFOUNDED, table, method)))
