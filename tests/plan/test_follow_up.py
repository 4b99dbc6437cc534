"""Risk curves against stacks written longhand, and the models that one right-hand side gives at each visit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from delicatessen import MEstimator
from pytest import approx
from scipy.special import expit

import dag2est
from tests.support.studies import METHODS, fit, numbers, study
from tests.support.wide_survival import BASELINE, KEYS, cohort


def long_form(table):
    long = (
        pd.wide_to_long(table.reset_index(), list("LACY"), "index", "t", "_").reset_index().sort_values(["index", "t"])
    )
    return long.assign(total=long.groupby("index")["A"].cumsum(), before=long.groupby("index")["A"].shift(fill_value=0))


def last_risk(result):
    return result.tidy().query("measure == 'mean' and regime == '1'").iloc[-1][["estimate", "std_error"]].tolist()


def solved(psi, size):
    longhand = MEstimator(psi, [0.0] * (size - 1) + [0.3])
    longhand.estimate()
    return [longhand.theta[-1], np.sqrt(longhand.variance[-1, -1])]


def test_g_computation_longhand():
    table = cohort()
    known = table.fillna(0)

    def psi(theta):
        functions, later = [], 0
        for t in (2, 1, 0):
            x, beta = (
                np.array([np.ones(len(table)), known["W"], known[f"L_{t}"], known[f"A_{t}"]]),
                theta[4 * t : 4 * t + 4],
            )
            response = np.where(known[f"Y_{t}"], 1, later)
            functions[:0] = list((table[f"C_{t}"] == 0).to_numpy() * (response - expit(beta @ x)) * x)
            later = expit(beta[:3] @ x[:3] + beta[3])
        return np.array([*functions, later - theta[-1]])

    assert last_risk(fit(KEYS, table)) == approx(solved(psi, 13), rel=1e-5)


def test_the_pooled_hazard_longhand():
    table = cohort()
    known = table.fillna(0)

    def design(t, treated, total):
        return np.array(np.broadcast_arrays(1.0, known["W"], t, treated, total))

    def psi(theta):
        scores, free = 0, 1
        for t in range(3):
            x = design(t, known[f"A_{t}"], known[[f"A_{k}" for k in range(t + 1)]].sum(axis=1))
            scores += (table[f"C_{t}"] == 0).to_numpy() * (known[f"Y_{t}"].to_numpy() - expit(theta[:5] @ x)) * x
            free *= 1 - expit(theta[:5] @ design(t, 1, t + 1))
        return np.vstack([scores, 1 - free - theta[-1]])

    result = fit(BASELINE, table, models={"hazard": "W + t + A + cumsum(A)"})
    assert last_risk(result) == approx(solved(psi, 6), rel=1e-5)


def test_a_hazard_with_a_term_for_each_visit_and_arm_is_the_iterated_one():
    table = cohort().assign(A=lambda d: d["A_0"])
    table = table.assign(**{f"D_{t}": table[f"Y_{t}"] * (table["W"] > 0.5) for t in range(3)})
    table = table.assign(**{f"Y_{t}": table[f"Y_{t}"] - table[f"D_{t}"] for t in range(3)})
    keys = {**KEYS, "edges": ["A -> {C(t), D(t), Y(t)}"], "treatment": "A", "competing": "D(t)"}
    assert numbers(fit(keys, table, models={"hazard": "A * C(t)"})) == approx(numbers(fit(keys, table, models={})))


def test_splines_of_time_are_learnt_on_the_rows_at_risk():
    table = cohort(visits=8)
    model = smf.logit("Y ~ W + A + bs(t, df=4)", long_form(table).query("C == 0")).fit(disp=0)
    free = np.prod([1 - model.predict(table.assign(A=1, t=t)) for t in range(8)], axis=0)
    result = fit(BASELINE, table, visits=8, models={"hazard": "W + A + bs(t, df=4)"})
    assert last_risk(result)[0] == approx(1 - free.mean())


@pytest.mark.parametrize("propensity", ["main", {"A(t)": "W + L + lag(A)", "C(t)": "L + A"}])
def test_pooled_probabilities(propensity):
    table = cohort()
    long = long_form(table).dropna(subset="A")
    treated, lost = (smf.logit(terms, long).fit(disp=0).predict() for terms in ("A ~ W + L + before", "C ~ L + A"))
    weights = (long["A"] * (1 - long["C"]) / treated / (1 - lost)).groupby(long["index"]).prod()
    estimator = dag2est.compile(study(KEYS, models={"pooled": True, "propensity": propensity}), "ipw")
    longhand = MEstimator(*estimator.stack(table)[:2])
    longhand.estimate()
    result = estimator.fit(table)
    assert last_risk(result)[0] == approx(np.average(long.groupby("index")["Y"].sum(), weights=weights))
    assert result.vcov.to_numpy() == approx(longhand.variance, abs=1e-5)


def test_one_right_hand_side_at_each_visit():
    plan = dag2est.compile(study(KEYS, horizons=[2], models={"outcome": "W + L + A + lag(L) + t + A:cumsum(L)"})).plan
    assert "on W + L_0 + A_0 + A_0:L_0 (" in plan
    assert "on W + L_2 + A_2 + L_1 + A_2:I((L_0 + L_1) + L_2) (" in plan


def test_default_models_keep_their_size_on_a_markov_graph():
    models = fit(KEYS, cohort(4000, 5), visits=5, models={"outcome": "main"}).nodes()["model"]
    assert set(models) == {"", *(f"A_{t} + L_{t} + W" for t in range(5))}


@pytest.mark.parametrize("outcome, message", [("W + A", "leaves out 'L_0'.*2 more like this"), ("W + L", "'A_0'")])
def test_a_model_that_leaves_out_what_is_needed(outcome, message):
    with pytest.warns(dag2est.StudyWarning, match=message):
        fit(KEYS, cohort(), models={"outcome": outcome})


@pytest.mark.parametrize(
    "models, method, message",
    [
        ({"hazard": "W + A + t"}, "gcomp", r"would need L\(t\)"),
        ({"hazard": "W + L + A"}, "gcomp", r"would need L\(t\)"),
        ({"hazard": "W + A"}, "ipw", "serves only `gcomp`"),
        ({"outcome": "W + L + A + lag(Y)"}, "gcomp", "ends follow-up"),
        ({"outcome": "W + L + A + lag(W)"}, "gcomp", "changes over visits"),
        ({"outcome": "W + L + A + L_2"}, "gcomp", "forbids 'L_2'"),
        ({"propensity": {"A(t)": "L + cumsum(A)"}}, "ipw", "cannot use 'A_0'"),
        ({"propensity": {"A_0": "W + L"}, "pooled": True}, "ipw", "one model for all visits"),
    ],
)
def test_models_that_cannot_be(models, method, message):
    with pytest.raises(dag2est.SpecError, match=message):
        dag2est.compile(study(KEYS, models=models), method)


@pytest.mark.parametrize("method", METHODS)
def test_visits_where_nothing_happens_are_ordinary(method):
    table = cohort(3000).query("Y_0 != 1 and C_1 != 1 and not A_1 * A_2 + (1 - A_1) * (1 - A_2) == 0")
    result = fit(KEYS, table, method, models={})
    first = result.tidy().query("visit == 0 and measure == 'mean'")
    assert first[["estimate", "std_error"]].to_numpy().tolist() == [[0, 0]] * 2 and first["conf_high"].isna().all()
    assert sum("no events" in note for note in result.notes) == 1 and 0 < last_risk(result)[1] < 0.03


def test_the_restricted_mean_is_the_area_under_the_curve():
    result = fit(KEYS, cohort())
    names = ["mean[1, visit=0]", "mean[1, visit=1]"]
    row = result.tidy().query("measure == 'restricted_mean'").iloc[0]
    assert row["estimate"] == approx(3 - result.params[names].sum())
    assert row["std_error"] == approx(np.sqrt(result.vcov.loc[names, names].to_numpy().sum()))


def test_bands_hold_at_every_visit_at_once():
    result = fit(KEYS, cohort())
    row, names = result.tidy(bands=True).iloc[2], [f"mean[1, visit={t}]" for t in range(3)]
    covariance = result.vcov.loc[names, names].to_numpy()
    errors = np.random.default_rng(1).multivariate_normal(np.zeros(3), covariance, 100_000) / np.sqrt(
        np.diag(covariance)
    )
    reach = (row["conf_high"] - row["estimate"]) / row["std_error"]
    assert (np.abs(errors) < reach).all(axis=1).mean() == approx(0.95, abs=0.005)


def test_a_curve_with_few_events_is_warned_of():
    table = cohort(80)
    events = table.query("A_0 == 1 and (Y_0 == 1 or A_1 == 1 and Y_1 == 1)")
    with pytest.warns(dag2est.StudyWarning) as caught:
        fit(KEYS, table, "ipw", horizons=[1])
    assert any(f"under '1' rests on only {len(events)} events" in str(warning.message) for warning in caught)
