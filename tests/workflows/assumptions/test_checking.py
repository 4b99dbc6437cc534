"""The tests of a graph: what they claim, how they are computed, and what follows from a failure."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy.special import ndtr
from statsmodels.stats.multitest import multipletests

import dag2est
from benchmarks.assumptions import cohort, point, rare_flags
from dag2est.api.study import spec_of
from dag2est.workflows.assumptions.checking import selected
from tests.support.studies import CONFOUNDED, confounded_table, fit, study
from tests.support.worlds import World, graph_of, random_study


@pytest.mark.parametrize("seed", range(40))
def test_each_claim_holds_in_the_rows_that_show_it(seed):
    keys = random_study(seed)
    table = World(keys, seed).table
    for claim in selected(spec_of(study(keys))).claims:
        ((x, y, given, gates),) = claim.members
        assert nx.is_d_separator(graph_of(keys), x, y, {*given, *gates})
        assert table.loc[(table[list(gates)] == 1).all(axis=1), [x, y, *given]].notna().all(axis=None)


def test_the_statistic_and_its_adjustment():
    rng = np.random.default_rng(0)
    g, (k, y, a) = rng.integers(0, 2, 2000), rng.normal(size=(3, 2000))
    data = pd.DataFrame({"G": g, "K": g + k * (1 + g), "Y": g + y + 0.04 * k, "A": 1 * (a > 0)})
    found = dag2est.check(study(CONFOUNDED, edges=["G -> {K, Y}", "A"]), data).tidy()
    product = np.prod([sm.OLS(data[name], sm.add_constant(g)).fit().resid for name in "KY"], axis=0)
    z = product.mean() / np.sqrt(np.mean(product**2) / 1998)
    assert found.query("x == 'K' and y == 'Y'")["p_value"].item() == approx(2 * ndtr(-abs(z)))
    assert list(found["p_adjusted"]) == approx(multipletests(found["p_value"], method="holm")[1])


@pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")
@pytest.mark.parametrize(
    "world, options", [(point, {"shape": "curved"}), (point, {"clusters": True}), (rare_flags, {})]
)
def test_a_true_graph_seldom_fails(world, options):
    rng = np.random.default_rng(0)
    drawn = (world(rng, 600, **options) for _ in range(12))
    assert sum(dag2est.check(study(keys), data).tidy()["p_adjusted"].min() < 0.05 for keys, data in drawn) <= 2


def test_a_failure_gives_the_arrow_and_the_estimate_with_it():
    keys, data = {**CONFOUNDED, "edges": ["L -> A -> Y"]}, confounded_table()
    with pytest.warns(dag2est.StudyWarning, match="`L -> Y` may be missing.*That matters.*puts the difference"):
        found = dag2est.check(study(keys), data)
    expected = [fit(own, data).params["difference[1]"] for own in (keys, CONFOUNDED)]
    assert list(found.estimates()["estimate"]) == approx(expected)


def test_a_complete_graph_has_nothing_to_test():
    found = dag2est.check(study(CONFOUNDED), confounded_table())
    assert found.tidy().empty
    assert "no sign that it is right" in str(found)
    assert "share no cause but those drawn" in found.untestable[0]


@pytest.mark.parametrize("method, arrow", [("gcomp", "Y"), ("ipw", "A")])
def test_a_fit_tests_the_past_that_its_default_models_drop(method, arrow):
    keys, data = cohort(np.random.default_rng(0), 3000, missing=0.6)
    with pytest.warns(dag2est.StudyWarning, match=rf"Add `L\(t-1\) -> {arrow}\(t\)`"):
        fit(keys, data, method)
    assert not fit(keys, data, method, edges=[*keys["edges"], "L(t-1) -> {A(t), Y(t)}"]).warnings


def test_a_large_graph_says_at_once_what_it_leaves_out(capsys):
    names = [f"V{number}" for number in range(90)]
    keys = {**CONFOUNDED, "edges": ["A -> Y", *names]}
    with pytest.raises(dag2est.DataError):
        dag2est.check(study(keys), {"A": [0, 1], "Y": [0, 1]})
    assert "The graph lacks 4,185 arrows. Only 801 are looked at" in capsys.readouterr().err
    assert all({"A", "Y"}.intersection(claim.gap[:2]) for claim in selected(spec_of(study(keys))).claims[:180])
