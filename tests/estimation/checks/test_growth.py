"""Default models gain the curves and products that the table asks for, and no other model does."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy.special import expit

import dag2est
from benchmarks import defaults
from dag2est.estimation.fitting import growth
from tests.support.follow_up import in_parts
from tests.support.scripts import assert_agrees
from tests.support.studies import difference, fit, numbers, quiet_fit, study


def drawn(name, n=3000, seed=0):
    keys, data, truth = defaults.TRUTHS[name][0](np.random.default_rng(seed), n)
    return keys, pd.DataFrame(data), truth


def gains(result):
    return next((note for note in result.notes if "models grew" in note), "")


@pytest.mark.filterwarnings("ignore:Some kinds of people so rarely")
@pytest.mark.parametrize(
    "name, method, words",
    [
        ("a U", "gcomp", "to step1, a curve in x"),
        ("a U", "ipw", "to Pr(A), a curve in x"),
        ("a logarithm", "tmle", "a curve in x"),
        ("a product", "aipw", "x:z"),
        ("a shifted dose", "gcomp", "a curve in A"),
        ("slopes that differ by group", "ipw", "g:x"),
        ("the front door by group", "gcomp", "M:g"),
        ("pooled, censored at one visit", "ipw", "a term for each visit"),
        ("† a U in a hazard, 4 visits", "gcomp", "to the outcome models, a curve in x"),
    ],
)
def test_the_truth_is_recovered_and_the_script_keeps_the_terms(name, method, words):
    keys, table, truth = drawn(name)
    estimator = dag2est.compile(study(keys), method)
    result = estimator.fit(table)
    row = result.tidy().query("measure == 'difference'").iloc[-1]
    assert words in gains(result)
    assert row.estimate == approx(truth, abs=3 * row.std_error)
    assert_agrees(estimator, table, [estimator.to_python(table)], atol=1e-8)


def test_the_estimate_is_the_larger_models_and_the_note_gives_both():
    keys, table, _ = drawn("a product")
    result, (before, _) = fit(keys, table), difference(fit(keys, table, models={"outcome": "interactions"}))
    larger = smf.ols("Y ~ A*(x + z + v) + x:z", table).fit()
    after = (larger.predict(table.assign(A=1)) - larger.predict(table.assign(A=0))).mean()
    assert difference(result)[0] == approx(after)
    assert f"moved from {before:.4g} to {after:.4g}" in gains(result)


@pytest.mark.parametrize("outcome", ["main", "A + x + z + v"])
def test_a_stated_model_never_changes_but_the_diagnostics_test_it(outcome):
    keys, table, _ = drawn("a U")
    result = fit(keys, table, models={"outcome": outcome})
    assert difference(result)[0] == approx(smf.ols("Y ~ A + x + z + v", table).fit().params["A"])
    checks = result.diagnostics()
    assert checks.terms.iloc[0][["model", "term", "flagged"]].tolist() == ["step1", "a curve in x", True]
    assert "may be biased" in " ".join(str(checks).split())
    assert not fit(keys, table).diagnostics().terms["flagged"].any()


def test_straight_truths_rarely_grow():
    tables = (drawn("straight lines", 300, seed)[:2] for seed in range(60))
    assert sum(bool(gains(quiet_fit(keys, table, "aipw"))) for keys, table in tables) <= 4


def test_refits_keep_the_chosen_terms():
    keys, table, _ = drawn("a product", 300)
    table["site"] = table.index % 50
    keys |= {"cluster": "site", "variance": "jackknife"}
    stated = fit(keys, table, models={"outcome": "A*(x + z + v) + x:z"})
    assert numbers(fit(keys, table)) == approx(numbers(stated))


def test_partitions_units_and_counts_change_no_choice():
    keys, table, _ = drawn("a U", 1000)
    expected = numbers(fit(keys, table, "tmle"))
    assert numbers(fit(keys, in_parts(table), "tmle")) == approx(expected, rel=1e-6)
    assert numbers(fit(keys, table.assign(x=1e4 * table["x"] - 5e4), "tmle")) == approx(expected, rel=1e-6)
    keys, table, _ = drawn("a product", 500)
    doubled = numbers(fit(keys, pd.concat([table, table], ignore_index=True)))
    assert numbers(fit(keys, table.assign(n=2), counts="n")) == approx(doubled)


def test_a_curve_in_a_weight_model():
    rng, n = np.random.default_rng(0), 5000
    x, a = rng.normal(size=n), rng.integers(0, 2, n)
    kept = rng.binomial(1, expit(1.5 - 0.6 * np.minimum(x * x, 4) * a))
    table = {"x": x, "A": a, "S": kept, "Y": np.where(kept, a + x * x + rng.normal(size=n), np.nan)}
    keys = {"edges": ["{x, A} -> {S, Y}"], "treatment": "A", "outcome": "Y", "selection": {"S": ["Y"]}}
    assert "to Pr(S), a curve in x" in gains(quiet_fit(keys, table, "ipw"))


@pytest.mark.parametrize("sizes", [[250] * 8, [500] * 3 + [10] * 50], ids=["few", "uneven"])
def test_few_clusters_still_show_a_curve(sizes):
    keys, table, _ = drawn("a U", 2000)
    table["site"] = np.repeat(range(len(sizes)), sizes)
    assert "a curve in x" in gains(quiet_fit(keys, table, cluster="site"))


def test_growth_that_runs_out_of_rounds_warns(monkeypatch):
    monkeypatch.setattr(growth, "ROUNDS", 0)
    with pytest.warns(dag2est.StudyWarning, match="still call for a curve in x"):
        fit(*drawn("a U")[:2])


@pytest.mark.filterwarnings("ignore::dag2est.StudyWarning")
@pytest.mark.parametrize("dose, term", [(5, "cr(log(A)"), (0, "cr(A"), ({"rule": "maximum(A - 3, 0)"}, "cr(A")])
def test_a_dose_is_logged_only_if_the_regimes_stay_in_range(dose, term):
    keys, table, _ = drawn("a shifted dose")
    assert term in fit(keys, table, regimes={"less": {"A": dose}, "natural": {}}).nodes()["model"][0]
