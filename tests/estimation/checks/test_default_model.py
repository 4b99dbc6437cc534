"""The default outcome model holds the products that the rows allow, and tests for the rest."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy.special import expit

import dag2est
from tests.support.studies import CONFOUNDED, confounded_table, difference, fit, numbers, quiet_fit, study


def wide_table(n, columns, treated, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, columns))).add_prefix("x")
    keys = {**CONFOUNDED, "columns": {"L": list(table)}}
    return keys, table.assign(A=1 * (np.arange(n) < treated), Y=rng.normal(size=n))


@pytest.mark.parametrize("method", ["gcomp", "aipw"])
def test_a_factorial_trial(method):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"A": rng.integers(0, 2, 2000), "B": rng.integers(0, 2, 2000), "X": rng.normal(size=2000)})
    table["Y"] = table.eval("A + B + A*B + X") + rng.normal(size=2000)
    keys = {"edges": ["{A, B, X} -> Y"], "treatment": ["A", "B"], "outcome": "Y"}
    estimate, error = difference(fit(keys, table, method, regimes={"a": {"A": 1, "B": 0}, "none": 0}))
    full = smf.ols("Y ~ A*B*X", table).fit()
    assert estimate == approx((full.predict(table.assign(A=1, B=0)) - full.predict(table.assign(A=0, B=0))).mean())
    assert estimate == approx(1, abs=3 * error)


def test_a_baseline_modifier_of_every_visit():
    rng, n = np.random.default_rng(0), 20_000
    table = pd.DataFrame({"V": rng.integers(0, 2, n), "Y": rng.normal(size=n)})
    level, treated, edges = np.zeros(n), np.zeros(n), ["A0 -> {L1, A1}", "A1 -> {L2, A2}"]
    for t in range(3):
        table[f"L{t}"] = level = 0.5 * treated + rng.normal(size=n)
        table[f"A{t}"] = treated = rng.binomial(1, expit(-1.5 + 0.5 * level + table["V"] + treated))
        table["Y"] += treated * (0.5 + table["V"]) + 0.5 * level
        edges += [f"{{V, L{t}}} -> {{A{t}, Y}}", f"A{t} -> Y"]
    estimate, error = difference(fit({"edges": edges, "treatment": ["A0", "A1", "A2"], "outcome": "Y"}, table))
    assert estimate == approx(3.5, abs=3 * error)


def test_with_one_treatment_and_enough_rows_it_is_the_style_interactions():
    table = confounded_table()
    assert numbers(fit(CONFOUNDED, table)) == approx(
        numbers(fit(CONFOUNDED, table, models={"outcome": "interactions"}))
    )


def test_a_rare_level_loses_only_its_own_product():
    table = confounded_table(200).assign(site=lambda d: np.array(list("abc"))[d.index % 3])
    table.loc[table.index[table["A"] == 0][:2], ["site", "Y"]] = [["rare", 0], ["rare", 1]]
    result = fit(CONFOUNDED, table, columns={"L": ["L", "site"]})
    assert "A:L + A:I(site == 'a') + A:I(site == 'c')" in result.nodes()["model"][0]  # b is the commonest
    assert any("leaves out A:site" in note for note in result.notes)


def test_the_names_of_levels_do_not_change_the_estimate():
    table = confounded_table(300).assign(site=lambda d: np.array(list("abbbcc"))[d.index % 6])
    table.loc[table.index[table["A"] == 0][:2], ["site", "Y"]] = [["rare", 0], ["rare", 1]]
    first, second = (
        fit(CONFOUNDED, own, columns={"L": ["L", "site"]}) for own in (table, table.replace({"site": {"a": "z"}}))
    )
    assert any("leaves out A:site" in note for note in first.notes)
    assert numbers(first) == approx(numbers(second), rel=1e-7)


def test_a_small_arm_gets_main_effects_and_a_named_style_gets_a_warning():
    keys, table = wide_table(500, 20, 45)
    assert numbers(fit(keys, table)) == approx(numbers(fit(keys, table, models={"outcome": "main"})))
    with pytest.warns(dag2est.StudyWarning, match="step1 rests 21 parameters on only 45 rows among rows with A=1"):
        fit(keys, table, models={"outcome": "interactions"})


def test_few_events_in_an_arm():
    keys, table = wide_table(2000, 8, 1000)
    table["Y"] = 1 * (table.index % np.where(table["A"], 100, 4) == 0)
    with pytest.warns(dag2est.StudyWarning, match="9 parameters on only 10 events among rows with A=1"):
        fit(keys, table, models={"outcome": "stratified"})


def test_an_omitted_product_that_matters_is_added():
    keys, table = wide_table(600, 20, 70)
    table["x3"] += 0.7 * table["A"]
    table["Y"] += 2 * table["A"] * table["x3"]
    result, stated = fit(keys, table), " + ".join(["A*x3", *keys["columns"]["L"]])
    assert any("to step1, A:x3" in note for note in result.notes)
    assert numbers(result) == approx(numbers(fit(keys, table, models={"outcome": stated})))


def test_omitted_products_that_do_not_matter_are_rarely_warned_of():
    assert sum(bool(quiet_fit(*wide_table(500, 20, 60, seed)).warnings) for seed in range(100)) < 2


def test_a_model_that_omits_a_needed_variable_is_not_justified():
    entries = {
        "whole": {},
        "no confounder": {"models": {"outcome": "A"}},
        "no treatment": {"models": {"outcome": "L"}},
        "no weights": {"method": "ipw", "models": {"propensity": {"A": "1"}}},
    }
    with pytest.warns(dag2est.StudyWarning, match="leaves out"):
        table = dag2est.compare(study(CONFOUNDED, compare=entries), confounded_table()).tidy()
    assert set(table.query("justified")["estimator"]) == {"whole"}
