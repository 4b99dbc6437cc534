"""A stated bias, against stacks written by hand and against truths that have one."""

import json

import numpy as np
import pandas as pd
import pytest
from delicatessen import MEstimator
from pytest import approx
from scipy.special import expit, logit

import dag2est
from tests.support.scripts import assert_agrees
from tests.support.studies import (
    CONFOUNDED,
    STANDARD,
    confounded_table,
    difference,
    fit,
    quiet_fit,
    standard_table,
    study,
)
from tests.support.visit_studies import SURVIVAL, drawn

TRIAL = {"edges": ["A -> {S, Y}"], "treatment": "A", "outcome": "Y", "selection": {"S": ["Y"]}}


def test_the_stack_with_a_bias_at_both_events():
    data = standard_table()
    x, a, s, y = (data[name].fillna(0).to_numpy() for name in "XASY")
    design, treated = (np.column_stack([np.ones(len(x)), own, x]) for own in (a, np.ones(len(x))))

    def psi(theta):
        kept = expit(design @ theta[:3] + 0.8 * (1 - s))
        before = expit(treated @ theta[3:6] - 0.4 * (1 - a))
        scores = s * (y - expit(design @ theta[:3])), kept - expit(design @ theta[3:6])
        return np.vstack([*(score * design.T for score in scores), before - theta[6]])

    by_hand = MEstimator(psi, [0] * 7)
    by_hand.estimate()
    found = fit(STANDARD, data, bias={"S": 0.8, "A": -0.4}, models={"outcome": "main"}).contrast("mean[1]")
    assert (found.estimate, found.std_error) == approx((by_hand.theta[6], by_hand.variance[6, 6] ** 0.5), rel=1e-5)


@pytest.mark.parametrize(
    "family, shift", [("gaussian", lambda mean: mean + 0.5), ("poisson", lambda mean: mean * np.exp(0.5))]
)
def test_a_bias_is_on_the_links_scale(family, shift):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"A": rng.integers(0, 2, 600), "Y": np.where(rng.random(600) < 0.3, np.nan, rng.poisson(3, 600))}
    )
    own = data.query("A == 1")["Y"]
    expected = own.fillna(shift(own.mean())).mean()
    assert fit(TRIAL, data, bias={"S": 0.5}, models={"family": family}).params["mean[1]"] == approx(expected)


def test_a_bias_gives_a_formula_where_there_is_none():
    keys, data = {**CONFOUNDED, "edges": [*CONFOUNDED["edges"], "A <-> Y"]}, confounded_table()
    with pytest.raises(dag2est.NotIdentified, match=r"`bounds`.*`bias: \{A: 0.5\}`"):
        fit(keys, data)
    assert difference(fit(keys, data, bias={"A": 0.5})) == approx(difference(fit(CONFOUNDED, data, bias={"A": 0.5})))
    found = dag2est.identify(study(keys, bias={"A": {"1": -0.3}}, event=1))
    assert str(found.formula) == "E[E[Y | A=a, L]], with the stated bias at A"
    assert [one.kind for one in found.assumptions] == ["bias", "positivity", "consistency"]
    assert "under '1', a mean outcome 0.3 lower in log odds" in found.assumptions[0].words


def test_a_hazard_takes_a_bias_at_its_treatment():
    keys = {"visits": 3, "edges": ["A -> Y(t)"], "treatment": "A", "outcome": "Y(t)", "survival": True}
    data, models = drawn(keys, 800), {"hazard": "A * C(t)"}
    risk = quiet_fit(keys, data, models=models).params["mean[1, visit=2]"]
    found = quiet_fit(keys, data, models=models, bias={"A": 1})
    expected = np.where(data["A"] == 1, risk, expit(logit(risk) + 1)).mean()
    assert found.params["mean[1, visit=2]"] == approx(expected)
    assert "hazard" in found.nodes()["node"].tolist()


@pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")
@pytest.mark.parametrize("bias", [{"C(t)": 0.5, "A(t)": {"1": -0.5}}, {"C(t)": np.inf}])
def test_scripts_carry_it(bias):
    keys = {key: value for key, value in SURVIVAL.items() if key != "regimes"}
    estimator, data = dag2est.compile(study(keys, bias=bias)), drawn(keys, 600)
    assert_agrees(estimator, data, [estimator.to_python(data)], atol=1e-8)
    assert r"\check{Y}" in estimator.to_latex()


def test_simulate_judges_it_against_the_mechanism():
    mechanism = {"A": "bernoulli(0.5)", "S": "bernoulli(0.9 - 0.4*A)", "Y": "normal(A + 2*(1 - S), 1)"}
    keys = {**TRIAL, "edges": ["A -> {S, Y}", "U -> {S, Y}"], "latent": "U", "bias": {"S": 2}}
    mechanism |= {"U": "bernoulli(0.3)", "S": "1 - U*A", "Y": "normal(A + 2*U*A, 1)"}
    found = dag2est.simulate(study(keys, mechanism=mechanism), n=400, reps=40, jobs=1, progress=False).tidy()
    assert found.set_index("estimator")["bias"].to_dict() == approx({"complete-case": -0.6, "gcomp": 0}, abs=0.06)


def test_an_infinite_bias_without_a_range_warns():
    data = standard_table().assign(Y=lambda table: table["Y"] + table["X"])
    with pytest.warns(dag2est.StudyWarning, match="outcome_range"):
        within = fit(STANDARD, data, bias={"S": np.inf})
    assert fit(STANDARD, data, bias={"S": "inf"}, outcome_range=[-9, 9]).params["mean[1]"] > within.params["mean[1]"]
    with pytest.raises(dag2est.DataError, match="`outcome_range` is 0 to 1, but"):
        fit(STANDARD, data, outcome_range=[0, 1])


def test_it_is_saved():
    own = study(STANDARD, bias={"S": -np.inf, "A": {"1": 0.5}}, outcome_range=[0, 5])
    assert dag2est.Study.from_dict(json.loads(json.dumps(own.to_dict()))).to_dict()["bias"] == {
        "S": -np.inf,
        "A": {"1": 0.5},
    }


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"bias": {"X": 1}}, "no treatment or indicator"),
        ({"bias": {"S": "much"}}, "must be a number"),
        ({"bias": {"S": float("nan")}}, "must be a number"),
        ({"bias": {"S": {"treatd": 1}}, "regimes": {"treated": 1, "none": 0}}, "Did you mean 'treated'"),
        ({"bias": {"S": {"2": 1}}}, "no regime"),
        ({"bias": {"S": 1}, "selection": {"S": "all"}}, "has no row for them"),
        ({"bias": {"S": 1}, "selection": {"S": ["A", "Y"]}}, "each need the other"),
        ({"outcome_range": [1, 0]}, "least outcome and then the greatest"),
    ],
)
def test_a_bias_that_cannot_be_carried_is_refused(changes, words):
    with pytest.raises(dag2est.SpecError, match=words):
        fit(STANDARD, standard_table(), **changes)


def test_the_weighting_methods_refuse_it_but_still_check_positivity():
    with pytest.raises(dag2est.SpecError, match="Use `gcomp`"):
        dag2est.compile(study(STANDARD, bias={"S": 1}), "aipw")
    assert len(fit(STANDARD, standard_table(), bias={"S": 1}).diagnostics().steps) == 4


def test_a_bias_that_does_nothing_warns():
    keys = {**STANDARD, "edges": [*STANDARD["edges"], "R -> K"], "selection": {"S": ["Y"], "R": ["K"]}}
    with pytest.warns(dag2est.StudyWarning, match="`bias` of R changes nothing"):
        fit(keys, standard_table().assign(K=1.0), bias={"R": 1})
