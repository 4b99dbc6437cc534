"""Tipping points and benchmarks, against fits that state the bias or leave the covariate out."""

import math

import numpy as np
import pytest
from pytest import approx

import dag2est
from tests.support.studies import CASE2, CONFOUNDED, STANDARD, case2_table, confounded_table, fit, standard_table, study
from tests.support.visit_studies import SURVIVAL, drawn

MAIN = {"models": {"outcome": "main"}}
pytestmark = pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")


def under(keys, data, row, bias):
    """The row's difference in a fit with that bias, in the direction that shrinks it."""

    def difference(result):
        rows = result.tidy().query("measure == 'difference'")
        for name in rows.columns.intersection(["regime", "visit", "group"]):
            rows = rows[rows[name] == row[name]]
        return rows.iloc[0]

    sign = np.sign(difference(fit(keys, data))["estimate"])
    return difference(fit(keys, data, bias={row["node"]: {row["regime"]: -sign * bias, row["reference"]: sign * bias}}))


def cases():
    counts = standard_table().assign(Y=lambda table: table["Y"] * 3 + table["A"])
    grouped = standard_table(2000).assign(X=lambda table: 1 * (table["X"] > 0))
    yield CASE2 | MAIN, case2_table()
    yield STANDARD | {"models": {"outcome": "main", "family": "poisson"}}, counts
    yield STANDARD | {"by": "X", "regimes": {"all": 1, "half": {"A": {"chance": 0.5}}, "none": 0}}, grouped
    yield SURVIVAL | MAIN | {"horizons": [2]}, drawn(SURVIVAL, 1500)


@pytest.mark.parametrize("keys, data", list(cases()))
def test_a_fit_with_that_bias_is_at_zero(keys, data):
    rows = dag2est.sensitivity(study(keys), data).tidy().to_dict("records")
    assert any(math.isfinite(row["tipping_point"]) for row in rows)
    for row in rows:
        if math.isfinite(row["tipping_point"]):
            assert under(keys, data, row, row["tipping_point"])["estimate"] == approx(0, abs=1e-4)
        else:
            assert under(keys, data, row, 30)["estimate"] * under(keys, data, row, 0)["estimate"] > 0
        if 0 < row["tipping_point_ci"] < math.inf:
            assert under(keys, data, row, row["tipping_point_ci"])["p_value"] == approx(0.05, abs=1e-3)


def test_a_benchmark_moves_the_estimate_as_far_as_its_covariate():
    data = confounded_table().assign(K=np.random.default_rng(1).normal(size=800))
    keys = CONFOUNDED | MAIN | {"columns": {"L": ["L", "K"]}}
    row = dag2est.sensitivity(study(keys), data).benchmarks().iloc[0]
    whole, without = (fit(keys, data, columns={"L": own}).params["difference[1]"] for own in (["L", "K"], "K"))
    assert row["covariate"] == "L"
    assert whole - under(keys, data, row, row["bias"])["estimate"] == approx(abs(without - whole), abs=1e-5)


def test_few_who_are_lost_cannot_tip_it():
    data = confounded_table(3000).rename(columns={"L": "X"})
    data.loc[:20, "Y"] = np.nan
    found = dag2est.sensitivity(study(STANDARD), data, nodes=["S"])
    assert list(found.tidy().iloc[0][["tipping_point", "tipping_point_ci"]]) == [math.inf] * 2
    assert "cannot explain away" in found.sentences()[0]


def test_the_interval_is_that_of_the_study_own_variance():
    rng = np.random.default_rng(3)
    site = np.repeat(np.arange(8), [400, *[20] * 7])
    a = rng.integers(0, 2, len(site))
    data = {"site": site, "A": a, "Y": a * (3 + rng.normal(size=8)[site]) + rng.normal(size=len(site))}
    keys = {"edges": ["A -> Y"], "treatment": "A", "outcome": "Y", "cluster": "site", "variance": "jackknife"}
    bias = dag2est.sensitivity(dag2est.Study.from_dict(keys), data).tidy()["tipping_point_ci"].item()
    biased = dag2est.Study.from_dict(keys | {"bias": {"A": {"1": -bias, "0": bias}}})
    assert dag2est.compile(biased).fit(data).tidy()["conf_low"].iloc[-1] == pytest.approx(0, abs=1e-6)


def test_no_bias_goes_beyond_the_stated_range():
    rng = np.random.default_rng(0)
    a = rng.integers(0, 2, 1000)
    data = {"A": a, "Y": np.where(np.arange(1000) % 50, rng.uniform(0, 8, 1000) + 2 * a, np.nan)}
    keys = {"edges": ["A -> {S, Y}"], "treatment": "A", "outcome": "Y", "selection": {"S": ["Y"]}}
    found = dag2est.sensitivity(dag2est.Study.from_dict(keys | {"outcome_range": [0, 10]}), data).tidy()
    assert np.isinf(found["tipping_point"]).tolist() == [False, True]


def test_e_values_say_where_they_do_not_hold():
    data = confounded_table()
    regimes = {"all": 1, "rule": {"A": {"rule": "L > 0"}}, "none": 0}
    found = dag2est.sensitivity(study(CONFOUNDED, regimes=regimes), data).e_values()
    ratio = fit(CONFOUNDED, data).params["ratio[1]"]
    assert found["e_value"][0] == approx(ratio + (ratio * (ratio - 1)) ** 0.5)
    assert [caveat[:14] for caveat in found["caveat"]] == ["", "does not apply"]
    continuous = dag2est.sensitivity(study(CONFOUNDED), data.assign(Y=data["L"] + data["Y"]))
    assert continuous.e_values().empty
    assert continuous.sentences()[-1].startswith("There is no E-value")


def test_the_front_door_has_no_tipping_point():
    data = confounded_table().assign(M=lambda table: 1 * (table["L"] > 0))
    found = dag2est.sensitivity(study(CONFOUNDED, edges=["A -> M -> Y", "A <-> Y"]), data)
    assert found.tidy().empty
    assert any("A has no tipping point" in note for note in found.notes)
    with pytest.raises(dag2est.SpecError, match="no tipping point to draw"):
        found.plot()


def test_an_unknown_node_is_refused():
    with pytest.raises(dag2est.SpecError, match="Choose from A and S"):
        dag2est.sensitivity(study(STANDARD), standard_table(), nodes=["X"])
