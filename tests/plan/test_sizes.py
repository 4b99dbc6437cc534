"""Studies that are deep or share parts, and products of sizes that are counted before they are built."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import dag2est
from dag2est.tables.passes.parcels import Sender, opened
from tests.support.scripts import assert_agrees
from tests.support.studies import CONFOUNDED, confounded_table, numbers, quiet_fit, study

FOLLOWED = {"edges": ["A -> Y(t)"], "treatment": "A", "outcome": "Y(t)", "survival": True}
DOUBLING = {"c0": "mean[1]", **{f"c{i}": f"c{i - 1} / 4 + c{i - 1} * 0.75 + 1" for i in range(1, 41)}}
NESTED = "(((mean[1]" + (" - 1" * 190 + ")") * 3 + " + mean[0] - mean[0]"


def events(visits, n=200):
    rng = np.random.default_rng(0)
    times = rng.integers(0, 2 * visits, n)
    return pd.DataFrame({"A": np.arange(n) % 2, **{f"Y_{t}": 1 * (times <= t) for t in range(visits)}})


@pytest.mark.parametrize("variance", ["sandwich", "jackknife"])
def test_contrasts_that_share_parts_or_nest(variance):
    found = quiet_fit(CONFOUNDED, confounded_table(60), contrasts=DOUBLING | {"deep": NESTED}, variance=variance)
    (mean, error), (last, deep) = numbers(found)[0], numbers(found)[-2:]
    assert last == approx([mean + 40, error]) and deep == approx([mean - 570, error])
    assert found.vcov.loc["c40", "deep"] == approx(error**2)
    assert found.contrast("c40 - c39 + c0")[3:5] == approx((mean + 1, error))
    assert pickle.loads(pickle.dumps(found)).tidy().equals(found.tidy())


@pytest.mark.parametrize("visits", [None, 3])
def test_such_contrasts_are_written_once(visits):
    keys, table = (FOLLOWED | {"visits": 3}, events(3)) if visits else (CONFOUNDED, confounded_table(200))
    estimator = dag2est.compile(study(keys, contrasts=DOUBLING | {"deep": NESTED, "same": "c40"}))
    script = estimator.to_python(table)
    assert_agrees(estimator, table, [script], atol=1e-6)
    assert max(len(script), len(estimator.to_latex()), len(estimator.plan)) < 80_000
    assert visits or "c40: c39 over 4 plus c39 times" in estimator.plan


def test_slopes_that_cancel_leave_no_variance():
    found = quiet_fit(CONFOUNDED, confounded_table(), contrasts={"none": "mean[1] * 0.1 * 3 - mean[1] * 0.3"})
    assert numbers(found)[-1, 1] == 0


def test_a_restricted_mean_over_every_visit():
    table = events(366)
    found = quiet_fit(FOLLOWED, table, visits=366, models={"hazard": "A + t"})
    risks = [found.params[f"mean[1, visit={t}]"] for t in range(365)]
    assert found.params["restricted_mean[1]"] == approx(366 - sum(risks))
    assert pickle.loads(pickle.dumps(found)).tidy().equals(found.tidy())


def test_a_long_chain_can_be_sent_to_a_worker():
    found = quiet_fit(FOLLOWED, events(200), visits=200, horizons=[199], edges=["A -> Y(t)", "Y(t-1) -> Y(t)"])
    assert pickle.loads(pickle.dumps(found)).tidy().equals(found.tidy())
    mean = found._solution.plan.means[0]
    sender = Sender()
    first, again = sender.packed(mean), sender.packed(mean)
    assert opened(first).name == mean.name and opened(again) is opened(first)
    assert len(again.own) < len(again.base) / 100


def test_groups_are_counted_first():
    names = [f"g{i}" for i in range(30)]
    estimator = dag2est.compile(study(CONFOUNDED, columns={"L": names}, by=names))
    with pytest.raises(dag2est.SpecError, match="30 variables of `by` make more than the limit of 100 groups"):
        estimator.to_python()


def test_means_are_counted_first():
    regimes = {f"r{i}": {"A": {"chance": str(i / 100)}} for i in range(100)}
    keys = FOLLOWED | {"edges": ["L -> A -> Y(t)"], "visits": 30, "regimes": regimes}
    estimator = dag2est.compile(study(keys, columns={"L": list("abcd")}, by=list("abcd")))
    with pytest.raises(dag2est.SpecError, match="100 regimes, 16 groups and 30 horizons make 48,000 means"):
        estimator.to_python()


def test_columns_and_edges_over_visits_are_counted_first():
    keys = FOLLOWED | {"edges": ["{A, L(t)} -> Y(t)"], "visits": 366}
    with pytest.raises(dag2est.SpecError, match="the blocks have 7,320,366 columns"):
        study(keys, columns={"L(t)": [f"x{i}" for i in range(20_000)]})
    with pytest.raises(dag2est.SpecError, match="limit of 200,000 edges"):
        study(keys, edges=["A -> Y(t)", "{K(<t), L(<t)} -> M(<t)"])
