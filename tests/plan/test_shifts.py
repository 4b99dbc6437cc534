"""Weights for a shifted dose."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from delicatessen import MEstimator
from scipy.special import expit

import dag2est
from benchmarks.mechanisms import POPULATION, shifted
from tests.support.scripts import assert_agrees
from tests.support.studies import difference, fit, quiet_fit, study

WEIGHTED = ["ipw", "aipw", "tmle"]
KEYS, DATA, _ = shifted(np.random.default_rng(0), 2000, "U", "A - 0.5")


def by_rule(rule, node="A"):
    return {"less": {node: {"rule": rule}}, "natural": {}}


def test_against_a_stack_by_hand():
    observed = np.column_stack([np.ones(2000), DATA["A"], DATA["X"], DATA["G"]])
    copies = observed - [0, 0.5, 0, 0]

    def psi(theta):
        beta, mean = theta[:4], theta[4]
        scores = copies.T * (1 - expit(copies @ beta)) - observed.T * expit(observed @ beta)
        return np.vstack([scores, np.exp(observed @ beta) * (DATA["Y"] - mean)])

    start = sm.Logit(np.repeat([0, 1], 2000), np.vstack([observed, copies])).fit(disp=False).params
    by_hand = MEstimator(psi, init=[*start, 1.0])
    by_hand.estimate()
    found = fit(KEYS, DATA, "ipw", models={"propensity": "main"}).contrast("mean[less]")
    assert (found.estimate, found.std_error**2) == pytest.approx((by_hand.theta[4], by_hand.variance[4, 4]), rel=1e-5)


@pytest.mark.parametrize("method", WEIGHTED)
@pytest.mark.parametrize("rule", ["A - 0.5", "0.8 * A"])
def test_the_weights_make_up_for_a_wrong_outcome_model(method, rule):
    keys, data, _ = shifted(np.random.default_rng(1), 10_000, "U", rule)
    (truth,) = shifted(np.random.default_rng(0), POPULATION // 4, "U", rule)[2].values()
    estimate, error = difference(fit(keys, data, method, models={"outcome": "main"}))
    assert error < 0.02 and estimate == pytest.approx(truth, abs=3 * error)


def follow_up(n, shift=0.0):
    """The table, and the risk with nobody censored."""
    rng, data = np.random.default_rng(0), {}
    level, dose, followed, free = np.zeros(n), np.zeros(n), np.ones(n, bool), np.ones(n)
    for t in range(2):
        level = 0.5 * level - 0.3 * dose + rng.normal(size=n)
        dose = 0.5 * level + 0.3 * dose + rng.normal(size=n) + shift
        hazard, lost = expit(-1.5 + 0.5 * level - 0.5 * dose), rng.random(n) < expit(-2.5 + 0.4 * dose)
        event, free = ~lost & (rng.random(n) < hazard), free * (1 - hazard)
        own = {"L": level, "A": dose, "C": lost, "Y": np.where(lost, np.nan, event)}
        data |= {f"{name}_{t}": np.where(followed, values, np.nan) for name, values in own.items()}
        followed &= ~lost & ~event
    return pd.DataFrame(data), 1 - free.mean()


@pytest.mark.parametrize("method", WEIGHTED)
def test_over_visits_with_censoring(method):
    edges = ["{L(t-1), A(t-1)} -> L(t)", "{L(t), A(t-1)} -> A(t)", "{L(t), A(t)} -> {C(t), Y(t)}"]
    keys = {"visits": 2, "edges": edges, "treatment": "A(t)", "outcome": "Y(t)", "survival": True, "censoring": "C(t)"}
    estimator, (data, _) = dag2est.compile(study(keys, regimes=by_rule("A + 0.5", "A(t)")), method), follow_up(6000)
    found = estimator.fit(data).contrast("mean[less, visit=1]")
    assert found.estimate == pytest.approx(follow_up(300_000, 0.5)[1], abs=3 * found.std_error)
    assert_agrees(estimator, data, [estimator.to_python(data)])


def test_with_learners():
    learnt = fit(KEYS, DATA, "aipw", learners={"outcome": "splines", "propensity": "splines", "folds": 2})
    estimate, error = difference(learnt)
    assert estimate == pytest.approx(difference(fit(KEYS, DATA, "aipw"))[0], abs=error)


@pytest.mark.parametrize("rule, words", [("minimum(A, 1)", "very same dose"), ("A + 4", "effective sample size")])
def test_positivity(rule, words):
    assert words in " ".join(quiet_fit(KEYS, DATA, "tmle", regimes=by_rule(rule)).warnings)


@pytest.mark.parametrize("regimes", [{"one": 1, "none": 0}, by_rule("X + 1")])
def test_a_dose_that_is_not_shifted_is_refused(regimes):
    with pytest.raises(dag2est.SpecError, match="Use the method `gcomp`"):
        fit(KEYS, DATA, "ipw", regimes=regimes)
