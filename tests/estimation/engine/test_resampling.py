"""The jackknife and the bootstrap, against refits made by hand."""

import dask.dataframe as dd
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import dag2est
from dag2est.base import cores
from tests.support.studies import CONFOUNDED, confounded_table, fit, numbers, quiet_fit, study

SITES = {**CONFOUNDED, "cluster": "site", "models": {"outcome": "main"}}


def sites(count=8):
    return confounded_table(400).assign(site=[f"s{row % count}" for row in range(400)])


def test_the_jackknife_of_every_measure():
    table, keys = sites(), SITES | {"contrasts": {"saved": "1 - mean[0] / mean[1]"}}
    refits = [quiet_fit(keys, table[table["site"] != site], "tmle") for site in set(table["site"])]
    each = np.array([own.tidy()["estimate"] for own in refits])
    each[:, 3:5] = np.log(each[:, 3:5])
    found = fit(keys, table, "tmle", variance="jackknife")
    tidy, errors = found.tidy(), np.sqrt(7 * each.var(axis=0))
    assert tidy["std_error"].tolist() == approx(errors.tolist())
    row = tidy.iloc[2]
    assert row["conf_high"] - row["estimate"] == approx(stats.t.ppf(0.975, 7) * errors[2])
    assert row["p_value"] == approx(2 * stats.t.sf(row["estimate"] / errors[2], 7))
    assert found.contrast("1 - mean[0] / mean[1]").conf_low == approx(tidy["conf_low"].iloc[-1])
    assert found.vcov.loc["step1[L]", "step1[L]"] == approx(7 * np.var([own.params["step1[L]"] for own in refits]))
    assert numbers(fit(keys, dd.from_pandas(table, 3), "tmle", variance="jackknife")) == approx(numbers(found))


def test_many_people_are_left_out_in_groups():
    table = confounded_table(1500)
    found = fit(CONFOUNDED, table, variance="jackknife")
    assert numbers(found) == approx(numbers(fit(CONFOUNDED, table)), rel=0.1)
    assert "500 random groups" in found.notes[-1]


def test_the_bootstrap_is_seeded_and_the_same_on_every_core(monkeypatch):
    table, variance = confounded_table(400), {"method": "bootstrap", "resamples": 200}
    found = numbers(fit(CONFOUNDED, table, variance=variance))
    assert found == approx(numbers(fit(CONFOUNDED, table)), rel=0.15)
    assert (numbers(fit(CONFOUNDED, table, variance=variance | {"seed": 1}))[:, 1] != found[:, 1]).all()
    monkeypatch.setattr(cores, "TRIAL_SECONDS", 0.01)
    monkeypatch.setattr(cores, "WORTH_SHARING", 0)
    assert (numbers(fit(CONFOUNDED, table, variance=variance)) == found).all()


def test_the_bootstrap_draws_whole_clusters():
    table = confounded_table(100)
    copies = table.loc[table.index.repeat(4)].reset_index(names="site")
    keys = SITES | {"variance": {"method": "bootstrap", "resamples": 50}}
    assert numbers(fit(keys, copies)) == approx(numbers(fit(keys, table.reset_index(names="site"))))


def test_failed_refits_are_counted():
    table = sites().assign(
        L=lambda own: np.where((own["site"] == "s0") | own.eval("A == 0 and L > 1"), "rare", "usual")
    )
    with pytest.warns(dag2est.StudyWarning, match="1 of the jackknife's 8 refits failed.*cannot predict"):
        fit(SITES, table, variance="jackknife", models={"outcome": "interactions"})


def test_few_clusters_name_the_remedy():
    with pytest.warns(dag2est.StudyWarning, match="only 8 clusters.*`variance: jackknife`"):
        fit(SITES, sites())


def test_a_simulation_draws_clusters_and_judges_t_intervals():
    mechanism = {
        "L": "normal(0, 1)",
        "A": "per_cluster(bernoulli(0.5))",
        "Y": "normal(A + per_cluster(normal(0, 1)), 1)",
    }
    options = {"n": 240, "reps": 60, "jobs": 1, "progress": False, "methods": ["gcomp"], "clusters": 16}
    right = dag2est.simulate(study(SITES, mechanism=mechanism, variance="jackknife"), **options).tidy().iloc[-1]
    blind = dag2est.simulate(study(CONFOUNDED, mechanism=mechanism), **options).tidy().iloc[-1]
    assert right["truth"] == approx(1) and blind["coverage"] < 0.7 and right["coverage"] > 0.88
    with pytest.raises(dag2est.SpecError, match="'L', which differs within a cluster"):
        dag2est.simulate(study(SITES, mechanism=mechanism | {"A": "per_cluster(bernoulli(expit(L)))"}))


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"variance": "jacknife"}, "jackknife"),
        ({"variance": {"resamples": 100}}, "needs a `method`"),
        ({"variance": {"method": "bootstrap", "resamples": 2.5}}, "whole number"),
        ({"truncate": 1}, "between 0 and 1"),
        ({"counts": "w", "weights": "w"}, "both"),
        ({"learners": {"folds": 3}}, "names none"),
        ({"learners": {"outcome": "forrest"}}, "forest"),
        ({"learners": {"outcome": "forest", "folds": 1}}, "from 2 to"),
    ],
)
def test_slips_in_the_keys(keys, words):
    with pytest.raises(dag2est.SpecError, match=words):
        study(CONFOUNDED | keys)
