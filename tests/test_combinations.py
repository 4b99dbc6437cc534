"""Any mixture of keys fits or is refused in our own words, and its script agrees. Set RANDOM_STUDIES for more."""

import os
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import dag2est
from dag2est.output.emit.scripts.about import PREPARED
from tests.support.combinations import Draw, fill
from tests.support.scripts import HAS_R, estimates_in_r, loaded
from tests.support.studies import study

SEEDS = range(int(os.environ.get("RANDOM_STUDIES", 45)))
OUR_FAULT = re.compile(r"\bfault\b|\bnan\b")
FEW_PARAMETERS = 50  # beyond that, a script's numerical derivatives are slow

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of the fits, and of the scripts


@cache
def attempt(seed):
    """The draw, with its estimator and fit, or with the refusal."""
    draw = Draw()
    try:
        fill(draw, seed)
        estimator = dag2est.compile(study(draw.keys), draw.method)
        return draw, estimator, estimator.fit(draw.table, progress=False)
    except dag2est.Error as error:
        return draw, None, error


def results_of(fit):
    plan = fit._solution.plan
    table = pd.concat([fit.tidy(), fit.msm()]) if plan.coefficients else fit.tidy()
    return table.set_axis([node.name for node in (*plan.listed, *plan.coefficients)])


def assert_finite(fit):
    """A ratio is undefined where a risk is not between 0 and 1."""
    results = results_of(fit)
    if any("no estimate for" in warning for warning in fit.warnings):
        results = results.dropna(subset="estimate")
    means = results.query("measure == 'mean'")["estimate"]
    if not means.between(0, 1, inclusive="neither").all():
        results = results.query("measure not in ['ratio', 'odds_ratio']")
    assert np.isfinite(results[["estimate", "std_error"]]).all(axis=None), results
    assert str(fit)


def assert_script_agrees(draw, estimator, fit):
    source, table = estimator.to_python(draw.table), draw.table
    if PREPARED in " ".join(source.split()):
        table = dag2est.prepare(study(draw.keys), table, method=draw.method)
    script, expected = loaded(source), results_of(fit).dropna(subset="estimate")
    psi, init, names = script["stack"](table)
    found = dict(zip(names, init, strict=True))
    assert {name: found.get(name) for name in expected.index} == approx(expected["estimate"].to_dict(), 1e-5, 1e-7)
    if HAS_R:
        found = estimates_in_r(estimator, draw.table).loc[expected.index]
        assert found["estimate"].to_dict() == approx(expected["estimate"].to_dict(), 1e-5, 1e-7)
        if "variance" not in draw.keys:
            assert found["std_error"].to_dict() == approx(expected["std_error"].to_dict(), 1e-4, 1e-7)
    if len(init) <= FEW_PARAMETERS and "variance" not in draw.keys:
        errors = script["estimate"](psi, init, names)["std_error"]
        assert errors[expected.index].to_dict() == approx(expected["std_error"].to_dict(), 1e-3, 1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_study_fits_or_is_refused_and_its_script_agrees(seed):
    draw, estimator, result = attempt(seed)
    print(draw.method, draw.keys)
    if isinstance(result, dag2est.Error):
        assert not OUR_FAULT.search(str(result)), result
        return
    assert_finite(result)
    if draw.has("natural course"):
        assert np.isfinite(result.natural_course()["observed"]).all()
    assert_script_agrees(draw, estimator, result)
    assert estimator.to_latex(draw.table)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_its_assumptions_can_be_questioned(seed):
    draw, estimator, _ = attempt(seed)
    if estimator is None:
        return
    own, confounded = study(draw.keys), [*draw.keys["edges"], f"{draw.treatment} <-> {draw.outcome}"]
    assert dag2est.check(own, draw.table).tidy()["p_value"].between(0, 1).all()
    try:
        found = dag2est.sensitivity(own, draw.table, progress=False)
        ranges = dag2est.bounds(study(draw.keys, edges=confounded, outcome_range=[-9, 9]), draw.table, progress=False)
    except dag2est.Error as error:
        assert not OUR_FAULT.search(str(error)), error
        return
    points, limits = found.tidy().dropna(subset="tipping_point"), ranges.tidy().dropna(subset="lower")
    assert (points["tipping_point_ci"] <= points["tipping_point"]).all()
    assert (np.diff(limits[["conf_low", "lower", "upper", "conf_high"]].dropna()) >= 0).all()
    assert not OUR_FAULT.search(f"{found} {ranges}")


def test_most_studies_fit():
    """Or else the test above would pass by refusing everything."""
    assert sum(attempt(seed)[1] is not None for seed in SEEDS) >= 0.7 * len(SEEDS)


@pytest.mark.parametrize("seed", [455, 457, 504])
def test_studies_that_once_failed(seed):
    draw, estimator, result = attempt(seed)
    assert_finite(result)
    assert_script_agrees(draw, estimator, result)


def test_censoring_that_only_an_unused_column_shows_can_be_prepared():
    keys = {
        "visits": 2,
        "edges": ["A -> {Y, C(t)}", "A -> M(t)"],
        "treatment": "A",
        "outcome": "Y",
        "censoring": "C(t)",
    }
    table = {
        "A": [0, 1] * 3,
        "M_0": [1, 2, 3, 4, 5, None],
        "M_1": [1, 2, 3, 4, None, None],
        "Y": [1, 2, 3, 5, None, None],
    }
    assert dag2est.prepare(study(keys), table)["Y"].count() == 4
