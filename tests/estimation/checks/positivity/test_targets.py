"""Positivity is screened where the target needs it, and nowhere else."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import dag2est
from tests.support.studies import CONFOUNDED, METHODS, ROLES, fit, quiet_fit


def table(there, n=2000):
    """Above L = 1, everybody has A = `there`."""
    rng = np.random.default_rng(0)
    level = rng.uniform(-2, 2, n)
    treated = np.where(level > 1, there, rng.binomial(1, expit(0.3 * level)))
    return pd.DataFrame({"L": level, "old": 1 * (level > 1), "A": treated, "Y": rng.normal(level + treated)})


def doubts(*arguments, **changes):
    try:
        return [warning for warning in quiet_fit(*arguments, **changes).warnings if "Positivity" in warning]
    except dag2est.FitError as error:
        return [str(error)]


def regime(**how):
    return {"regimes": {"tailored": {"A": how}}}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "target, stranded",  # the value of A that it cannot bear a whole region to have
    [
        ({"among": {"A": 1}}, 1),
        ({"among": {"A": 0}}, 0),
        (regime(rule="L < 0"), 1),
        (regime(rule="L > 0"), 0),
        (regime(chance="0.5*(L < 1)"), 1),
        (regime(rule="A & (L < 0)"), 1),
        (regime(chance="0.5*A"), 1),
    ],
)
def test_a_region_with_one_treatment(target, stranded, method):
    assert "'L' above" in doubts(CONFOUNDED, table(stranded), method, **target)[0]
    assert doubts(CONFOUNDED, table(1 - stranded), method, **target) == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("target", [{"among": {"old": 0}}, {"among": {"A": 1}}, regime(rule="old == 0")])
def test_a_level_that_is_never_treated(target, method):
    keys = {**ROLES, "edges": ["old -> {A, Y}", "A -> Y"], "types": {"old": "categorical"}}
    data, column = table(0), "tailored" if "regimes" in target else 1
    means = data.groupby(["old", "A"])["Y"].mean()
    found = fit(keys, data, method, **target).params[f"mean[{column}]"]
    share = data["old"].mean() * (column == "tailored")
    assert found == approx((1 - share) * means[0, 1] + share * means[1, 0])
    with pytest.raises(dag2est.DataError, match="nobody in the group old=1 has A=1"):
        fit(keys, data, method, by="old")


@pytest.mark.parametrize("method", METHODS)
def test_a_trial_must_have_enrolled_people_like_those_outside_it(method):
    keys = {**ROLES, "edges": ["L -> {S, Y}", "A -> Y"], "selection": {"S": ["A", "Y"]}, "among": {"S": 0}}
    for there in (0, 1):
        trial = table(there).rename(columns={"A": "S"}).assign(A=np.arange(2000) % 2)
        assert bool(doubts(keys, trial, method)) == (there == 0)
