"""Small trials with many visits fit, and what a table cannot estimate costs nothing else."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import dag2est
from benchmarks import defaults
from tests.support.follow_up import FEEDBACK, TIMES, crude, kaplan_meier, last_risks, long_table, trial
from tests.support.scripts import assert_agrees
from tests.support.studies import fit, quiet_fit, study


def small_trial(n, **keys):
    own, data, _ = defaults.trial(np.random.default_rng(1), n)
    return own | keys, pd.DataFrame(data)


def cut_short(table, time):
    return table.assign(time=np.minimum(table["time"], time), status=table["status"] * (table["time"] < time))


@pytest.mark.parametrize("method", ["gcomp", "ipw", "aipw", "tmle"])
def test_a_small_trial_with_many_visits(method):
    keys, table = small_trial(300)
    result = fit(keys, table, method)
    assert last_risks(result) == approx(kaplan_meier(table.rename(columns={"A": "arm"}), 1, 24), abs=0.03)
    assert any("share one Pr(C(t))" in note for note in result.notes) == (method != "gcomp")
    assert result.diagnostics().steps["min_probability"].min() > 0.3


def test_a_script_keeps_the_shared_model():
    keys, table = small_trial(300, visits=6, horizons=[5])
    estimator = dag2est.compile(study(keys), "ipw")
    assert_agrees(estimator, table, [estimator.to_python(table)], atol=1e-7)


def test_one_rare_value_at_a_late_visit():
    table = long_table(500)
    table["R"] = 1 * ((table.index % 9 == 0) & (table["visit"] < 3))
    keys = FEEDBACK | {"columns": {"L(t)": ["L", "R"]}, "models": {}}
    expected = last_risks(quiet_fit(keys, table))
    table.loc[table.query("visit == 3 and C == 1").index[0], "R"] = 1
    result = quiet_fit(keys, table)
    assert last_risks(result) == approx(expected, abs=0.01)
    assert any("goes without R_3" in note for note in result.notes)


@pytest.mark.parametrize("method", ["gcomp", "ipw", "tmle"])
def test_an_arm_that_ends_early_has_no_later_risk(method, tmp_path):
    table, keys = trial(), crude(TIMES, regimes={"new": 1, "natural": {}, "old": 0})
    table = cut_short(table, np.where(table["arm"] == 1, 7.9, 100))
    with pytest.warns(dag2est.StudyWarning) as said:
        result = dag2est.report(study(keys), table, tmp_path / "report.html", method)
    assert any("no estimate for 'new' from visit 3 on" in str(own.message) for own in said)
    risks = result.tidy().query("measure == 'mean'").pivot(index="visit", columns="regime", values="estimate")
    assert risks.isna().sum().to_dict() == {"natural": 3, "new": 3, "old": 0}
    assert risks.loc[2, ["new", "old"]].tolist() == approx(kaplan_meier(table, 2, 3))
    assert risks.loc[5, "old"] == approx(kaplan_meier(table.query("arm == 0"), 2, 6)[0])
    assert "no estimate" in str(result).partition("Warnings")[0]
    assert f"estimated {100 * risks.loc[2, 'new']:.1f}%" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(dag2est.FitError, match="no estimate of mean"):
        result.contrast("difference[new, visit=5]")


@pytest.mark.filterwarnings("ignore::dag2est.StudyWarning")
def test_a_script_leaves_out_what_has_no_estimate():
    table = trial()
    table, estimator = cut_short(table, np.where(table["arm"] == 1, 7.9, 100)), dag2est.compile(study(crude(TIMES)))
    assert_agrees(estimator, table, [estimator.to_python(table)], atol=1e-7)


def test_a_hazard_must_have_the_events_at_the_right_times():
    keys, data, _ = defaults.censored_at_once(np.random.default_rng(0), 1000)
    with pytest.warns(dag2est.StudyWarning, match="misses the events at each visit"):
        fit(keys, data, models={"hazard": "A"})
    assert not fit(keys, data, models={"hazard": "A + C(t)"}).warnings
    assert not any(quiet_fit(crude(TIMES), trial(300, seed), models={"hazard": "arm"}).warnings for seed in range(20))


def test_a_risk_that_falls_is_warned_of():
    """The events come first. Then a wrong model of censoring gives the others too much weight."""
    rng, n = np.random.default_rng(0), 4000
    x = rng.normal(size=n)
    death = np.where(rng.random(n) < 0.3, 0.5, np.where(rng.random(n) < 0.002, 2.5, 9))
    loss = np.where(rng.random(n) < np.maximum(0.15, expit(3 * x)), 3, 1.5)
    table = {"arm": rng.integers(0, 2, n), "x": x, "time": np.minimum(death, loss), "status": 1 * (death < loss)}
    keys = crude({"time": "time", "status": "status"}, 3, models={"propensity": "main"})
    keys["edges"] = [*keys["edges"], "x -> {C(t), Y(t)}"]
    assert any("A risk cannot fall" in warning for warning in quiet_fit(keys, table, "ipw").warnings)


def two_sites(end):
    table = trial(2000).assign(site=lambda own: own.index % 2)
    keys = crude(TIMES, 3)
    keys["edges"] = [*keys["edges"], "site -> {C(t), Y(t)}"]
    return keys, cut_short(table, np.where(table["site"], end, 100))


@pytest.mark.parametrize("method", ["gcomp", "ipw", "aipw", "tmle"])
def test_a_site_that_ends_early_costs_only_the_later_horizons(method):
    keys, table = two_sites(4)
    found = quiet_fit(keys, table, method).tidy().query("measure == 'mean'")
    assert found.query("visit == 1")["estimate"].tolist() == approx(kaplan_meier(table, 2, 2), abs=0.005)
    assert found.query("visit == 2")["estimate"].isna().all()


def test_a_site_that_ends_within_a_visit_is_warned_of():
    assert any("nobody with site=1" in warning for warning in quiet_fit(*two_sites(5.9)).warnings)


def test_a_term_that_many_rows_need_is_not_dropped_in_silence():
    table = long_table(3000)
    table["L"] = np.maximum(table["L"] - 1.5, 0)
    table.loc[(table["L"] > 0) & (table["visit"] == 1), "A"] = 0
    found = quiet_fit(FEEDBACK | {"models": {}, "horizons": [0, 1]}, table).warnings
    assert any("Positivity is doubtful: the default model" in warning and "A_1:L_1" in warning for warning in found)


@pytest.mark.filterwarnings("ignore::dag2est.StudyWarning")
def test_a_report_of_a_contrast_with_no_estimate(tmp_path):
    table, keys = trial(), crude(TIMES, contrasts={"late": "mean[1, visit=5] - mean[0, visit=5]"})
    result = dag2est.report(study(keys), cut_short(table, np.where(table["arm"], 7.9, 100)), tmp_path / "report.html")
    assert result.tidy().query("measure == 'late'")["estimate"].isna().tolist() == [True]
