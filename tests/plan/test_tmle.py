"""TMLE and truncation, against stacks and weights written longhand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from delicatessen import MEstimator
from pytest import approx
from scipy.special import expit, logit

import dag2est
from dag2est.workflows.simulation.mechanism import draw_table
from tests.support.scripts import assert_agrees
from tests.support.studies import (
    CASE2,
    CONFOUNDED,
    GRAPHS,
    STANDARD,
    case2_table,
    confounded_table,
    fit,
    numbers,
    quiet_fit,
    standard_table,
    study,
)

MAIN = {"outcome": "main"}


def test_two_steps_longhand():
    table = case2_table()
    a, z, x, s, y = (table[name].fillna(0).to_numpy() for name in "AZXSY")
    one = np.ones(len(a))

    def psi(theta):
        treated, kept, inner, (first,), outer, (second,), (mean,) = np.split(theta, [2, 4, 8, 9, 12, 13])
        chance_a, chance_s = expit(treated @ [one, z]), expit(kept @ [one, x])
        pseudo = expit(inner @ [one, one, x, z] + first)
        final = expit(outer @ [one, one, z] + second)
        return np.vstack([
            (a - chance_a) * [one, z],
            (s - chance_s) * [one, x],
            s * (y - expit(inner @ [one, a, x, z])) * [one, a, x, z],
            a * s / (chance_a * chance_s) * (y - pseudo),
            (pseudo - expit(outer @ [one, a, z])) * [one, a, z],
            a / chance_a * (pseudo - final),
            final - mean,
        ])  # fmt: skip

    longhand = MEstimator(psi, np.zeros(14))
    longhand.estimate()
    expected = longhand.theta[-1], np.sqrt(longhand.variance[-1, -1])
    assert numbers(fit(CASE2, table, "tmle", models=MAIN))[0] == approx(expected, rel=1e-5)


def test_a_linear_model_cannot_take_it_out_of_the_outcomes_range():
    rng = np.random.default_rng(0)
    level = rng.normal(size=400)
    table = pd.DataFrame({"L": level, "A": rng.random(400) < expit(2 * level), "Y": 3 + np.exp(2 * level)})
    found = {m: quiet_fit(CONFOUNDED, table, m, models={"outcome": "stratified"}).params for m in ("gcomp", "tmle")}
    assert found["gcomp"]["mean[1]"] < table["Y"].min() < found["tmle"]["mean[1]"]


def test_it_answers_where_the_outcome_model_cannot_be_fitted():
    table = confounded_table().eval("Y = 1 * (L > 0.3)")
    with pytest.raises(dag2est.FitError, match="`tmle`"):
        fit(CONFOUNDED, table, "aipw")
    with pytest.warns(dag2est.StudyWarning, match="cut down to an intercept"):
        found = fit(CONFOUNDED, table, "tmle")
    assert numbers(found) == approx(numbers(fit(CONFOUNDED, table, "ipw")), rel=1e-5)


@pytest.mark.parametrize("name", ["missing_confounder", "survival", "subgroups"])
def test_scripts(name):
    keys = dag2est.load(GRAPHS / f"{name}.yaml").to_dict() | {"truncate": 0.04}
    keys |= {"visits": 2} if "visits" in keys else {}
    estimator, table = dag2est.compile(study(keys), "tmle"), draw_table(study(keys)._spec, 600, 1)
    assert_agrees(estimator, table, [estimator.to_python(table)], 1e-8)
    assert r"\epsilon" in estimator.to_latex()


def test_compare_shows_it_on_request():
    table = confounded_table()
    assert "tmle" not in set(dag2est.compare(study(CONFOUNDED), table).tidy()["estimator"])
    asked = dag2est.compare(study(CONFOUNDED), table, methods=["ipw", "tmle"]).tidy()
    assert list(dict.fromkeys(asked["estimator"])) == ["complete-case", "ipw", "tmle"]


def test_truncation_bounds_the_product_of_the_probabilities():
    table, least = standard_table(), 0.2
    chance = smf.logit("A ~ X", table).fit(disp=0).predict()
    chance *= smf.logit("S ~ A + X", table).fit(disp=0).predict(table.assign(A=1))
    follows, y = table["A"] * table["S"], table["Y"].fillna(0)
    weight, q = (
        follows / np.maximum(chance, least),
        smf.logit("Y ~ A + X", table).fit(disp=0).predict(table.assign(A=1)),
    )
    shift = MEstimator(lambda theta: np.array([weight * (y - expit(logit(q) + theta[0]))]), [0.0])
    shift.estimate()
    expected = {
        "ipw": np.average(y, weights=weight),
        "aipw": np.mean(q + weight * (y - q)),
        "tmle": np.mean(expit(logit(q) + shift.theta[0])),
    }
    touched = f"{(follows * (chance < least)).sum()} of {follows.sum()} weights"
    for method, mean in expected.items():
        found = quiet_fit(STANDARD, table, method, models=MAIN, truncate=least, regimes={"all": 1})
        assert found.params["mean[all]"] == approx(mean)
        assert touched in " ".join(found.notes + found.warnings)


@pytest.mark.parametrize("method", ["ipw", "aipw", "tmle"])
def test_a_bound_that_no_weight_reaches_changes_nothing(method):
    keys = dag2est.load(GRAPHS / "survival.yaml").to_dict() | {"visits": 3}
    table = draw_table(study(keys)._spec, 800, 0)
    found, plain = (numbers(quiet_fit(keys, table, method, truncate=least)) for least in (1e-9, None))
    assert found == approx(plain)
    assert numbers(quiet_fit(keys, table, method, truncate=0.3)) != approx(plain)
