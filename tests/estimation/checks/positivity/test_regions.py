"""Regions in which nobody follows a regime are named, and sound tables pass."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.support.studies import CONFOUNDED, METHODS, quiet_fit

COLUMNS = {"L": ["age", "x", "u", "v", "w"]}
HOLES = {
    "age > 78": "'age' above 7",
    "u * v == 1": "'u' = 1",
    "u * v * w == 1": "'w' = 1",
    "age > 74 and u == 0": "'u' = 0",
    "(age - 62) / 13 + x > 1.5": "'age'",
}


def people(n, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(dict(zip("uvwAS", rng.binomial(1, 0.45, (5, n)), strict=True)))
    return table.assign(age=rng.uniform(40, 85, n), x=rng.normal(size=n), Y=rng.normal(size=n))


def doubts(keys, table, method="gcomp", **changes):
    found = quiet_fit(keys, table, method, columns=COLUMNS, **changes).warnings
    return " ".join(warning for warning in found if warning.startswith("Positivity"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hole", HOLES)
def test_a_region_that_is_never_treated(method, hole):
    table = people(2500)
    found = doubts(CONFOUNDED, table.assign(A=table["A"] * ~table.eval(hole)), method)
    assert "for A=1" in found and HOLES[hole] in found and "for A=0" not in found


@pytest.mark.parametrize("method", METHODS)
def test_a_region_that_is_never_retained(method):
    table = people(3000)
    keys = {**CONFOUNDED, "edges": ["L -> {A, S, Y}", "A -> Y"], "selection": {"S": ["Y"]}}
    assert "for S=1" in doubts(keys, table.assign(S=table["S"] * (table["age"] < 78)), method)


def test_a_few_exceptions_do_not_hide_a_region():
    table = people(3000)
    assert "'age' above" in doubts(CONFOUNDED, table.assign(A=table["A"] * table.eval("age < 78 or index < 40")))


def test_a_table_of_several_blocks_with_few_treated():
    table = people(45_000).sort_values("age")
    assert "'age' above" in doubts(CONFOUNDED, table.assign(A=table["A"] * table.eval("age < 82 and index < 3000")))


@pytest.mark.parametrize("strength", [0.3, 1.0])
def test_false_alarms_are_rare(strength):
    alarms = 0
    for seed in range(100):
        table = people(1000, seed)
        table["A"] = np.random.default_rng(seed + 1000).binomial(1, expit(strength * table.eval("x + u - v")))
        alarms += bool(doubts(CONFOUNDED, table))
    assert alarms < 2


def test_rows_of_a_cluster_are_not_separate_evidence():
    for seed in range(20):
        table = people(80, seed).assign(id=range(80)).iloc[np.arange(2400) % 80]
        assert not doubts(CONFOUNDED, table, cluster="id")
