"""Warnings go by what carries an estimate: its units' influence, and the weight that truncation removes."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import dag2est
from benchmarks import defaults
from tests.support.follow_up import in_parts
from tests.support.studies import CONFOUNDED, STANDARD, confounded_table, fit, quiet_fit, standard_table


def drawn(name, seed=0):
    world, n = defaults.TRUTHS[name]
    keys, data, _ = world(np.random.default_rng(seed), n)
    return keys, pd.DataFrame(data)


def test_the_effective_number_is_that_of_the_influence():
    _, table = drawn("3 large clusters among 60")
    totals = table.query("A == 1").assign(Y=lambda own: own["Y"] - own["Y"].mean()).groupby("site")["Y"].sum()
    solution = quiet_fit({"edges": ["A -> Y"], "treatment": "A", "outcome": "Y", "cluster": "site"}, table)._solution
    assert solution.effective_units[solution.plan.means[0]] == approx((totals**2).sum() ** 2 / (totals**4).sum())


@pytest.mark.parametrize(
    "name, words", [("3 large clusters among 60", "large clusters"), ("9 heavy sampling weights", "heavy sampling")]
)
def test_a_few_large_units(name, words):
    keys, table = drawn(name)
    for own in (table, in_parts(table)):
        with pytest.warns(dag2est.StudyWarning, match=words):
            fit(keys, own)


def test_the_jackknife_is_the_remedy_and_equal_clusters_need_none():
    assert not fit(*drawn("3 large clusters among 60"), variance="jackknife").warnings
    assert not any(quiet_fit(*drawn("60 equal clusters", seed)).warnings for seed in range(20))


@pytest.mark.parametrize("variance", ["sandwich", "jackknife"])
def test_one_treated_cluster_in_a_group(variance):
    keys, table = drawn("60 equal clusters")
    table = table.assign(L=1 * (table["site"] >= 40), A=np.where(table["site"] < 40, table["A"], table["site"] == 40))
    result = quiet_fit(keys, table, by="L", columns={}, variance=variance)
    assert any("group L=1 who follow the regime '1' are in one cluster" in warning for warning in result.warnings)


def test_one_mistyped_outcome():
    keys, data, _ = defaults.bent(np.random.default_rng(0), 500)
    data["Y"][0] = 123.4
    with pytest.warns(dag2est.StudyWarning, match="One row gives most of the variance"):
        fit(keys, data)


def test_truncation_is_judged_in_each_group():
    rng, n = np.random.default_rng(0), 20_000
    g = 1 * (rng.random(n) < 0.03)
    table = pd.DataFrame({"L": g, "A": rng.binomial(1, expit(-3 * g)), "Y": rng.normal(size=n)})
    share = 1 - 10 * table.query("L == 1")["A"].mean()
    with pytest.warns(dag2est.StudyWarning, match=rf"removes {share:.1%} of the weight behind mean\[1, L=1\]"):
        fit(CONFOUNDED, table, "ipw", by="L", truncate=0.1)


def test_truncation_says_when_it_changes_which_aipw_runs():
    two_steps = {**STANDARD, "edges": ["X -> {A, Z, Y}", "A -> Z -> {S, Y}"]}
    table = standard_table().assign(Z=lambda own: own.index % 2)
    assert any("sequentially" in note for note in fit(two_steps, table, "aipw", truncate=0.001).notes)
    assert not any("sequentially" in note for note in fit(CONFOUNDED, confounded_table(), "aipw", truncate=0.001).notes)


def test_ipw_warns_if_the_table_lacks_the_large_weights():
    keys, data, _ = defaults.bent(np.random.default_rng(0), 1000)
    table = pd.DataFrame(data)
    assert not fit(keys, table, "ipw").warnings
    table.loc[:4, ["x", "z", "v", "A"]] = [-5, -3, -3, 0]
    with pytest.warns(dag2est.StudyWarning, match="so rarely follow '1'"):
        fit(keys, table, "ipw")
