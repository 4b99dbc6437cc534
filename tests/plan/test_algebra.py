"""A new estimator is a lowering alone: the engine, the stack and the emitters follow."""

import numpy as np
import pytest
import statsmodels.api as sm
from delicatessen import MEstimator
from pytest import approx
from scipy.special import expit, logit

import dag2est
from dag2est.base.messages import Messages
from dag2est.estimation.engine import solver
from dag2est.estimation.engine.solution import solve
from dag2est.estimation.fitting.compiled import reader_for
from dag2est.plan import methods
from dag2est.plan.chain import build_chain
from dag2est.plan.lowering import lower_targets
from dag2est.plan.nodes import EVERYONE, Design, Parameter, Prediction, Regression
from dag2est.plan.plan import Choices, Regime
from dag2est.study.spec import Models, Variant
from dag2est.tables.passes import block
from tests.support.mathematics import assert_mathematics_agrees
from tests.support.studies import CONFOUNDED, VISITS, confounded_table, fit, numbers, study, visits_table

MAIN = {**CONFOUNDED, "models": {"outcome": "main"}}


def targeted(build):
    """One fluctuation with an offset and weights; then its squared distance from another mean, to use a parameter."""
    followers, initial = build.rows(["A"]), build.regression(1, build.outcome())
    prediction = build.shared(Prediction, initial, build.regime.setting, EVERYONE)
    offset = build.compute("logit", EVERYONE, prediction, key=build.key("offset", 1))
    weight, intercept = build.weight(build.weigh(1), followers), build.shared(Design, ((),), EVERYONE)
    step = build.model(
        Regression,
        build.model_key("epsilon", 1),
        ["A"],
        build.outcome(),
        intercept,
        followers,
        "binomial",
        weight,
        offset,
    )
    return build.mean(build.shared(Prediction, step, (), EVERYONE, offset), EVERYONE)


def squared(build):
    inner = targeted(build)
    inner.name = f"inner({build.regime.name})"
    centre = build.shared(Parameter, inner, EVERYONE)
    return build.mean(build.compute("*", EVERYONE, centre, centre), EVERYONE)


def test_offsets_and_weights_against_statsmodels(monkeypatch):
    monkeypatch.setitem(methods.LOWERINGS, "aipw", targeted)
    table = confounded_table()
    treated, design = table["A"] == 1, sm.add_constant(table[["A", "L"]])
    offset = logit(sm.Logit(table["Y"], design).fit(disp=0).predict(design.assign(A=1)))
    chance = sm.Logit(table["A"], design[["const", "L"]]).fit(disp=0).predict()
    step = sm.GLM(table["Y"], design["const"], sm.families.Binomial(), offset, var_weights=treated / chance + 1e-12)
    assert fit(MAIN, table, "aipw").params["mean[1]"] == approx(expit(offset + step.fit().params["const"]).mean())


def test_the_sandwich_the_script_and_the_mathematics_follow(monkeypatch):
    monkeypatch.setitem(methods.LOWERINGS, "aipw", targeted)
    table = confounded_table(300).assign(w=np.linspace(0.5, 2, 300))
    assert_mathematics_agrees(MAIN, table, "aipw", weights="w")
    estimator, script = dag2est.compile(study(MAIN, weights="w"), "aipw"), {"__name__": "emitted"}
    exec(estimator.to_python(table), script)
    found = script["estimate"](*script["stack"](table))[["estimate", "std_error"]].to_numpy()
    assert found == approx(numbers(estimator.fit(table)), rel=1e-5)
    assert "with the offset logit(the prediction of step1 under A=1), weighted by 1/Pr(A=1)" in estimator.plan


def test_a_parameter_in_a_row(monkeypatch):
    monkeypatch.setitem(methods.LOWERINGS, "aipw", squared)
    estimator = dag2est.compile(study(MAIN), "aipw")
    cohort = estimator._compiled.reader.read(confounded_table())
    solution = solve(cohort, estimator._compiled.plan_for(cohort, Messages()), Messages(), print)
    inner, outer = solution.plan.means[:2]
    assert solution.estimates[outer] == approx(solution.estimates[inner] ** 2)
    assert solution.std_error(outer) == approx(2 * solution.estimates[inner] * solution.std_error(inner))


def test_chains_of_one_plan_share_what_they_can():
    spec, table = study(CONFOUNDED)._spec, confounded_table()
    chains = [build_chain(spec, Variant("aipw", models=Models(style))) for style in ("main", "interactions")]
    regimes = tuple(Regime(str(level), (("A", level),)) for level in (1, 0))
    plan = lower_targets(zip(chains, regimes, strict=True), Choices(regimes, "0", "binomial", True))
    assert [model.name for model in plan.models] == ["Pr(A)", "step1(1)", "step1(0)"]
    solution = solve(reader_for(chains).read(table), plan, Messages(), print)
    for place, style in enumerate(["main", "interactions"]):
        mean, alone = plan.means[place], fit(CONFOUNDED, table, "aipw", models={"outcome": style})
        assert [solution.estimates[mean], solution.std_error(mean)] == approx(numbers(alone)[place])


def test_the_whole_covariance_against_delicatessen():
    estimator, table = dag2est.compile(study(VISITS, models={"outcome": "main"}), "aipw"), visits_table(800)
    longhand = MEstimator(*estimator.stack(table)[:2])
    longhand.estimate()
    assert estimator.fit(table).vcov.to_numpy() == approx(longhand.variance, abs=1e-6)


@pytest.mark.parametrize("method", ["gcomp", "aipw"])
def test_a_fit_with_no_room_to_remember_gives_the_same(method, monkeypatch):
    expected = numbers(fit(VISITS, visits_table(), method))
    monkeypatch.setattr(block, "MOST_BYTES", 100_000)
    monkeypatch.setattr(solver, "MOST_KEPT", 20)
    monkeypatch.setattr("dag2est.plan.plan.LARGEST_WAVE", 2)
    assert numbers(fit(VISITS, visits_table(), method)) == approx(expected, rel=1e-6)
