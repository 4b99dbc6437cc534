"""A pooled hazard, groups of a treatment and the natural course, in samples that weights must undo."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import dag2est
from tests.support.longhand import columns, solve
from tests.support.scripts import assert_agrees
from tests.support.studies import CONFOUNDED, fit, numbers, quiet_fit, study

COHORT = {
    "visits": 2,
    "edges": ["{x, g} -> {A, Y(t)}", "A -> Y(t)"],
    "treatment": "A",
    "outcome": "Y(t)",
    "survival": True,
    "table": {"time": "time", "status": "status"},
    "models": {"hazard": "A + x + g + t"},
    "regimes": {"all": 1, "natural": {}, "none": 0},
}
SAMPLED_BY = {"case": "Y(t) -> case -> S", "g": "g -> S"}
CASE_CONTROL = CONFOUNDED | {"edges": [*CONFOUNDED["edges"], "Y -> S"]}
METHODS = ["gcomp", "ipw", "aipw", "tmle"]


def sampled_by(intervention, **keys):
    return COHORT | {"edges": [*COHORT["edges"], SAMPLED_BY[intervention]], "selection": {"S": ["x"]}} | keys


def hazard(a, x, g, t):
    return expit(-1.5 - 0.7 * a + 0.8 * x + 0.3 * g + 0.2 * t)


def risk(a, x, g):
    return 1 - (1 - hazard(a, x, g, 0)) * (1 - hazard(a, x, g, 1))


def chance(p, value):
    return np.where(value, p, 1 - p)


def population(intervention):
    """Every possible row with its probability, w. `end` is the visit of the event, or 2 for none."""
    rows = pd.DataFrame(product([0, 1], [0, 1], [0, 1], [0, 1], range(3)), columns=["g", "x", "A", "S", "end"])
    g, x, a, s, end = rows.to_numpy().T
    rows = rows.assign(case=1 * (end < 2), status=1 * (end < 2), time=np.minimum(end + 1, 2))
    first, second = hazard(a, x, g, 0), hazard(a, x, g, 1)
    follow_up = np.choose(end, [first, (1 - first) * second, (1 - first) * (1 - second)])
    w = (
        chance(0.4, g)
        * chance(0.3, x)
        * chance(expit(x - g), a)
        * follow_up
        * chance(0.2 + 0.6 * rows[intervention], s)
    )
    return rows.assign(w=w)


def sample(intervention, n=1500):
    rows = population(intervention)
    return hidden(rows.sample(n, replace=True, weights="w", random_state=0).drop(columns="w").reset_index(drop=True))


def hidden(rows):
    return rows.assign(x=rows["x"].where(rows["S"] == 1))


def last_means(result):
    return result.tidy().query("measure == 'mean' and visit == visit.max()")


@pytest.mark.parametrize("among", [{}, {"A": 1}, {"g": 0}])
@pytest.mark.parametrize("intervention", SAMPLED_BY)
def test_a_hazard_with_a_hidden_baseline_gives_the_population_risks(intervention, among):
    rows = population(intervention)
    result = quiet_fit(sampled_by(intervention, weights="w", among=among), hidden(rows))
    group = rows[(rows[list(among)] == list(among.values())).all(axis=1)]
    expected = [np.average(risk(a, group["x"], group["g"]), weights=group["w"]) for a in (1, group["A"], 0)]
    assert last_means(result)["estimate"].tolist() == approx(expected, rel=1e-7)


@pytest.mark.parametrize("intervention", SAMPLED_BY)
def test_a_weighted_hazard_longhand(intervention):
    table = sample(intervention)
    g, x, a, s, end, c = table[["g", "x", "A", "S", "end", intervention]].fillna(0).to_numpy(float).T

    def psi(theta):
        alpha, beta, means = np.split(theta, [2, 7])
        retained = expit(columns(c) @ alpha)

        def fitted(a, t):
            return expit(columns(a, x, g, t) @ beta)

        score = sum((end >= t) * ((end == t) - fitted(a, t)) * columns(a, x, g, t).T for t in (0, 1))
        risks = np.array([1 - (1 - fitted(own, 0)) * (1 - fitted(own, 1)) for own in (1, a, 0)])
        return np.vstack([(s - retained) * columns(c).T, s / retained * score, s / retained * (risks - means[:, None])])

    theta, variance = solve(psi, np.zeros(10))
    found = last_means(fit(sampled_by(intervention), table))
    assert found["estimate"].tolist() == approx(theta[7:], rel=1e-7)
    assert found["std_error"].tolist() == approx(np.sqrt(variance.diagonal()[7:]), rel=1e-5)


def test_a_weighted_hazard_where_some_rows_take_no_part():
    table = sample("case").assign(w=lambda rows: 1 * (rows.index % 7 > 0))
    keys = sampled_by("case")
    assert numbers(fit(keys, table, weights="w")) == approx(numbers(fit(keys, table.query("w > 0"))))
    estimator = dag2est.compile(study(keys, weights="w"))
    assert_agrees(estimator, table, [estimator.to_python(table), estimator.to_python()])


def test_the_natural_course_of_a_changing_treatment_stands_beside_a_hazard():
    rng, n = np.random.default_rng(0), 1500
    a = rng.integers(0, 2, (2, n))
    y = rng.binomial(1, expit(-1 - a))
    table = pd.DataFrame({"A_0": a[0], "Y_0": y[0], "A_1": a[1], "Y_1": y[1]}, dtype=float)
    table.loc[y[0] == 1, ["A_1", "Y_1"]] = np.nan
    keys = COHORT | {"edges": ["A(t) -> Y(t)"], "treatment": "A(t)", "table": None, "models": {"hazard": "A + t"}}
    result, share = fit(keys, table), y.max(axis=0).mean()
    means = last_means(result).set_index("regime")[["estimate", "std_error"]]
    assert means.loc["natural"].tolist() == approx([share, np.sqrt(share * (1 - share) / n)])
    alone = last_means(fit(keys, table, regimes={"all": 1, "none": 0}))
    assert means.drop("natural").to_numpy() == approx(alone[["estimate", "std_error"]].to_numpy())
    assert any("under 'natural' do not use `hazard`" in note for note in result.notes)


def test_a_hazard_in_a_changing_covariate_is_refused_for_the_natural_course_too():
    keys = COHORT | {"edges": ["{A, L(t)} -> Y(t)"], "models": {"hazard": "A + L"}, "regimes": {"natural": {}}}
    with pytest.raises(dag2est.SpecError, match=r"would need L\(t\)"):
        dag2est.compile(study(keys))


def test_the_observed_risk_in_groups_that_only_the_sample_shows():
    rows = population("case")
    found = quiet_fit(sampled_by("case", weights="w", by="x"), hidden(rows)).natural_course().query("visit == 1")
    expected = [np.average(group["case"], weights=group["w"]) for _, group in rows.groupby("x")]
    assert found["observed"].tolist() == approx(expected)


def test_a_risk_is_not_regressed_on_being_a_case():
    """Censoring needs the hidden x, and a chain could reach that through `case`, which is 0 for all the censored."""
    rows = population("g").query("S == 1").assign(w=lambda rows: rows["w"] / (0.2 + 0.6 * rows["g"]))
    lost = 0.1 + 0.4 * rows["x"]
    followed, censored = (
        rows.assign(w=rows["w"] * (1 - lost)),
        rows.assign(w=rows["w"] * lost, time=0, status=0, case=0),
    )
    cohort = pd.concat([followed, censored])
    table = pd.concat(cohort.assign(S=s, w=cohort["w"] * chance(0.2 + 0.6 * cohort["case"], s)) for s in (0, 1))
    keys = sampled_by("case", censoring="C(t)", weights="w", models={}, regimes={"natural": {}})
    result = quiet_fit(keys, hidden(table), "ipw", edges=[*keys["edges"], "x -> C(t)"])
    assert last_means(result)["estimate"].item() == approx(np.average(rows["case"], weights=rows["w"]), rel=1e-6)


def test_one_right_hand_side_serves_the_step_that_comes_before_a_hidden_baseline():
    table, keys = sample("g"), sampled_by("g", regimes={"all": 1, "none": 0})
    stated, styled = (fit(keys, table, models={"outcome": model}) for model in ("A + x + g", "main"))
    assert numbers(stated) == approx(numbers(styled))


def test_truncation_leaves_the_weights_of_the_design_under_gcomp():
    table, keys = sample("case"), sampled_by("case", models={})
    assert numbers(fit(keys, table, truncate=0.4)) == approx(numbers(fit(keys, table)))


def cases_and_controls():
    """The population, with each row's probability; and the keys and the table of an exact sample from it."""
    rows = pd.DataFrame(product([0, 1], repeat=3), columns=["L", "A", "Y"])
    level, a, y = rows.to_numpy().T
    rows["w"] = chance(0.3, level) * chance(expit(2 * level - 1), a) * chance(expit(-3 + level + a), y)
    selection = {"S": {"hides": "all", "prevalence": float(rows["w"] @ y)}}
    return rows, CASE_CONTROL | {"selection": selection}, rows.assign(w=rows["w"] * np.where(y, 1, 0.1))


@pytest.mark.parametrize("method", METHODS)
def test_groups_of_the_treatment_in_a_case_control_sample_are_the_populations(method):
    rows, keys, table = cases_and_controls()
    keys |= {"weights": "w", "regimes": COHORT["regimes"]}
    table = pd.concat([table] * 20, ignore_index=True)
    by, among = (quiet_fit(keys, table, method, **group) for group in ({"by": "A"}, {"among": {"A": 1}}))
    expected = [
        [np.average(expit(-3 + group["L"] + a), weights=group["w"]) for a in (1, own, 0)]
        for own, group in rows.groupby("A")
    ]
    means = by.tidy().query("measure == 'mean'").pivot(index="group", columns="regime", values="estimate")
    assert means[["all", "natural", "none"]].to_numpy() == approx(np.array(expected), rel=1e-6)
    assert among.tidy()["estimate"][:3].tolist() == approx(expected[1], rel=1e-6)
    assert by.natural_course()["observed"].tolist() == approx([expected[0][1], expected[1][1]])


@pytest.mark.parametrize("method", METHODS)
def test_the_treated_in_a_case_control_sample_longhand(method):
    """With one binary confounder and saturated models, the methods agree, in their standard errors too."""
    _, keys, rows = cases_and_controls()
    table = rows.sample(2000, replace=True, weights="w", random_state=0).reset_index(drop=True)
    (level, a, y), prevalence = table[["L", "A", "Y"]].to_numpy().T, keys["selection"]["S"]["prevalence"]

    def psi(theta):
        share, low, high, treated, difference = theta
        w = y * prevalence / share + (1 - y) * (1 - prevalence) / (1 - share)
        cells = [w * (1 - a) * (1 - level) * (y - low), w * (1 - a) * level * (y - high)]
        effect = w * a * (treated - np.where(level, high, low) - difference)
        return np.vstack([y - share, *cells, w * a * (y - treated), effect])

    theta, variance = solve(psi, [0.5, 0.1, 0.1, 0.1, 0])
    found = fit(keys, table, method, among={"A": 1}).contrast("difference[1]")
    assert [found.estimate, found.std_error] == approx([theta[-1], np.sqrt(variance[-1, -1])], rel=1e-5)


def test_the_observed_mean_of_a_case_control_sample_is_the_prevalence():
    _, keys, rows = cases_and_controls()
    table = rows.sample(2000, replace=True, weights="w", random_state=0)
    result = fit(keys, table, regimes=COHORT["regimes"])
    assert result.natural_course()["observed"].tolist() == approx([keys["selection"]["S"]["prevalence"]])
    assert "weighted to undo the selection by S" in " ".join(str(result).split())
