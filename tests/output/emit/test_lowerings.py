"""Plans that no method makes: a script follows whatever the algebra allows."""

import pytest

import dag2est
from dag2est.plan import methods
from dag2est.plan.keys import Key
from dag2est.plan.nodes import EVERYONE, Design, Mean, Parameter, Prediction, Probability, Propensity, Regression
from tests.support.scripts import assert_agrees
from tests.support.studies import VISITS, study, visits_table
from tests.support.visit_studies import HAZARD, SURVIVAL, drawn

pytestmark = pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")


def targeted(build):
    """A fluctuation at every step; then arithmetic that is undefined outside its rows, on a mean of its own."""
    value, held = build.outcome(), build.chain.held
    for depth in reversed(range(1, build.depth + 1)):
        followers, rows = build.rows(held[depth]), build.predicted_rows(depth, depth == 1)
        initial = build.regression(depth, value)
        setting = build.setting_for(depth, initial, held[depth])
        offset = build.compute("logit", rows, build.shared(Prediction, initial, setting, rows))
        weight = build.weight(build.weigh(depth), followers)
        fields = value, build.shared(Design, ((),), EVERYONE), followers, "binomial", weight, offset
        step = build.model(Regression, build.model_key("epsilon", depth), held[depth], *fields)
        value = build.with_events(depth - 1, build.shared(Prediction, step, (), rows, offset), depth == 1)
    rows = build.rows(held[1])
    size = build.compute("log", rows, build.compute("sqrt", rows, value), key=Key("weight"))
    centre = build.shared(Parameter, build.shared(Mean, Key("centre"), size, rows), rows)
    return build.mean(value, rows, build.compute("/", rows, size, centre, key=Key("table")))


def weighted_hazard(build):
    """Weights, an offset and a computed response on pooled rows."""
    methods.pooled_hazard(build)
    plain = build.pool.made[build.chain, "hazard"]
    rows = plain.rows
    fitted = build.shared(Prediction, plain, (), rows)
    design = build.shared(Design, ((),), EVERYONE)
    treated = build.model(Probability, Key("Pr", "first"), None, build.spec.treatments[0], design, EVERYONE)
    person = build.compute("inverse", EVERYONE, build.shared(Propensity, treated, 1, EVERYONE))
    weights = build.compute("*", rows, person, build.compute("sqrt", rows, fitted), key=Key("ipw"))
    offset = build.compute("*", rows, 0.5, build.compute("logit", rows, fitted))
    response = build.compute("maximum", rows, plain.response, fitted)
    second = build.model(Regression, Key("second"), None, response, plain.design, rows, "binomial", weights, offset)
    setting = (*build.regime.setting, ("t", build.visit))
    overall = build.shared(Mean, Key("overall"), fitted, rows, weights)
    value = build.shared(Prediction, second, setting, EVERYONE)
    return build.mean(build.compute("*", EVERYONE, value, build.shared(Parameter, overall, EVERYONE)), EVERYONE)


def check(monkeypatch, lowering, keys, data):
    monkeypatch.setitem(methods.LOWERINGS, "gcomp", lowering)
    estimator = dag2est.compile(study(keys))
    assert_agrees(estimator, data, [estimator.to_python(data)], 1e-8)
    assert r"\operatorname{logit}" in estimator.to_latex()


def test_offsets_weights_and_parameters_without_visits(monkeypatch):
    data = visits_table(600)
    data["Y"] = (data["Y"] > data["Y"].mean()).astype(float).where(data["Y"].notna())
    check(monkeypatch, targeted, VISITS | {"models": {"outcome": "main"}}, data)


def test_offsets_weights_and_parameters_over_visits(monkeypatch):
    keys = SURVIVAL | {"visits": 2, "models": {"outcome": "main"}}
    check(monkeypatch, targeted, keys, drawn(keys))


def test_values_on_pooled_rows(monkeypatch):
    check(monkeypatch, weighted_hazard, HAZARD, drawn(HAZARD))
