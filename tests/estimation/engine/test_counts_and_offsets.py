"""Frequencies against the repeated table, and offsets against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

import dag2est
from dag2est.tables.passes import frequencies
from dag2est.workflows.simulation.mechanism import draw_table
from tests.support.scripts import assert_agrees
from tests.support.studies import CASE2, CONFOUNDED, GRAPHS, case2_table, fit, numbers, quiet_fit, study

RATES = {**CONFOUNDED, "columns": {"L": ["x", "years"]}}
RATES["models"] = {"family": "poisson", "outcome": "A + x + offset(log(years))"}


def tabulated():
    rows = case2_table().round({"X": 0})
    cells = rows.groupby(list(rows), dropna=False).size().reset_index(name="N")
    return rows, pd.concat([cells, pd.DataFrame({"A": [7], "N": [0]})])


@pytest.mark.parametrize("method", ["gcomp", "ipw", "aipw", "tmle"])
@pytest.mark.parametrize("most", [frequencies.MOST_ROWS, 600])
def test_counts_give_the_repeated_table(method, most, monkeypatch):
    monkeypatch.setattr(frequencies, "MOST_ROWS", most)
    rows, cells = tabulated()
    found = quiet_fit(CASE2, cells, method, counts="N")
    assert numbers(found) == approx(numbers(fit(CASE2, rows, method)))
    assert found.n == len(rows)


@pytest.mark.filterwarnings("ignore:Positivity is doubtful")
def test_a_census_is_not_repeated():
    cells = tabulated()[1].eval("N = N * 10**9")
    named = CASE2 | {"models": {"outcome": "interactions"}}  # with so many people, a default model would grow
    found, small = quiet_fit(named, cells, counts="N"), fit(named, tabulated()[0])
    assert numbers(found) == approx(numbers(small) * [1, 10**-4.5])
    with pytest.raises(dag2est.DataError, match="too many people"):
        dag2est.compile(study(CASE2, counts="N")).stack(cells)


def test_counts_in_a_long_table_and_in_scripts():
    keys = dag2est.load(GRAPHS / "survival.yaml").to_dict() | {"visits": 2}
    long, person = draw_table(study(keys)._spec, 500, 0), keys["table"]["id"]
    twice = pd.concat([long, long.assign(**{person: -long[person]})])
    estimator = dag2est.compile(study(keys, counts="N"))
    assert numbers(estimator.fit(long.assign(N=2))) == approx(numbers(fit(keys, twice)))
    assert_agrees(estimator, long.assign(N=2), [estimator.to_python()], 1e-8)
    estimator = dag2est.compile(study(CASE2, counts="N", models={"outcome": "main"}))
    assert_agrees(estimator, tabulated()[1], [estimator.to_python()])


@pytest.mark.parametrize("count", [-1, 0.5, np.nan])
def test_a_count_is_a_whole_number(count):
    with pytest.raises(dag2est.DataError, match="whole numbers"):
        fit(CASE2, tabulated()[1].replace({"N": {0: count}}), counts="N")


def rates():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=500), "years": rng.uniform(1e3, 5e4, 500), "A": rng.integers(0, 2, 500)})
    return table.assign(Y=rng.poisson(1e-4 * table["years"] * np.exp(0.3 * table["x"] - 0.5 * table["A"])))


def test_a_rate_ratio():
    table = rates()
    model = smf.poisson("Y ~ A + x", table, offset=np.log(table["years"])).fit(disp=0, cov_type="HC0")
    ratio = fit(RATES, table).tidy().set_index("measure").loc["ratio"]
    assert (ratio["estimate"], ratio["std_error"]) == approx((np.exp(model.params["A"]), model.bse["A"]))
    estimator = dag2est.compile(study(RATES))
    assert_agrees(estimator, table, [estimator.to_python(table)])


@pytest.mark.parametrize("key, method", [("hazard", "gcomp"), ("outcome", "tmle"), ("propensity", "ipw")])
def test_an_offset_of_a_column_that_is_in_the_model_changes_nothing(key, method):
    keys = {
        "visits": 2,
        "edges": ["W -> {A, Y(t)}", "A -> Y(t)"],
        "treatment": "A",
        "outcome": "Y(t)",
        "survival": True,
    }
    table = draw_table(study(keys)._spec, 600, 0)
    sides = ["A + W", "A + W + offset(W/2 + A)"] if key != "propensity" else [{"A": "W"}, {"A": "W + offset(W/2)"}]
    plain, shifted = (dag2est.compile(study(keys, models={key: side}), method) for side in sides)
    assert numbers(shifted.fit(table)) == approx(numbers(plain.fit(table)), rel=1e-5)
    assert_agrees(shifted, table, [shifted.to_python(table)], 1e-8)


@pytest.mark.parametrize("term", ["A:offset(x)", "log(offset(years))", "offset(center(x))"])
def test_an_offset_is_a_whole_term(term):
    with pytest.raises(dag2est.SpecError, match="whole term"):
        dag2est.compile(study(RATES, models={"outcome": f"A + x + years + {term}"}))
