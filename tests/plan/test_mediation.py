"""Direct and indirect effects, against structural equations whose crossed mean is summed exactly."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import dag2est
from benchmarks.mechanisms import mediated, mediated_over_visits
from dag2est.api.study import spec_of
from dag2est.output.pictures.drawing import diagram_of
from dag2est.study.spec import Variant
from tests.support.scripts import assert_agrees
from tests.support.studies import fit, quiet_fit, study

METHODS = ["gcomp", "ipw", "aipw", "tmle"]
SATURATED = {"outcome": "saturated", "propensity": "saturated"}
EDGES = ["X -> {A, L, M, Y}", "A -> {L, M, Y, S}", "L -> {M, Y}", "M -> {Y, S}"]
KEYS = {"edges": EDGES, "treatment": "A", "outcome": "Y", "selection": {"S": ["Y"]}, "weights": "w"}
PLAIN = {"edges": ["A -> M -> Y", "A -> Y"], "treatment": "A", "outcome": "Y", "mediator": "M"}


def chance(value, predictor):
    return expit(predictor) if value else expit(-predictor)


def of_l(value, x, a):
    return chance(value, a - x / 2)


def of_m(value, x, a, el):
    return chance(value, 1.2 * a + el - x - 0.5)


def of_y(value, x, a, el, m):
    return chance(value, 0.4 * a + m * (0.5 + a) - 0.7 * el + x - 1)


def population():
    rows = []
    for x, a, el, m, s, y in product((0, 1), repeat=6):
        share = chance(a, x - 0.3) * of_l(el, x, a) * of_m(m, x, a, el) * chance(s, 1 + m - a) * of_y(y, x, a, el, m)
        rows += [(x, a, el, m, s, y if s else np.nan, share)] * 20
    return pd.DataFrame(rows, columns=[*"XALMSY", "w"])


def mean_with(for_l, for_m, for_y, xs=(0, 1)):
    terms = (
        of_l(el, x, for_l) * of_m(m, x, for_m, el) * of_y(1, x, for_y, el, m)
        for x in xs
        for el in (0, 1)
        for m in (0, 1)
    )
    return sum(terms) / len(xs)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mediator, crossed", [("M", (1, 0, 1)), (["L", "M"], (0, 0, 1))])
def test_the_parts_of_an_exact_population(method, mediator, crossed):
    found = quiet_fit(KEYS, population(), method, mediator=mediator, models=SATURATED)
    treated, middle, untreated = mean_with(1, 1, 1), mean_with(*crossed), mean_with(0, 0, 0)
    expected = {"direct": middle - untreated, "indirect": treated - middle, "indirect_ratio": treated / middle}
    expected["share_mediated"] = (treated - middle) / (treated - untreated)
    assert {name: found.params[f"{name}[1]"] for name in expected} == pytest.approx(expected)
    assert any("L" in warning and "direct" in warning for warning in found.warnings) == (mediator == "M")


def test_within_groups():
    found = quiet_fit(KEYS, population(), "aipw", mediator=["L", "M"], models=SATURATED, by="X")
    expected = [mean_with(1, 1, 1, [x]) - mean_with(0, 0, 1, [x]) for x in (0, 1)]
    assert found.tidy().query("measure == 'indirect'")["estimate"].tolist() == pytest.approx(expected)


def test_a_risk_curve_through_a_mediator_that_changes():
    keys, data, _ = mediated_over_visits(np.random.default_rng(1), 20_000)
    ((name, truth),) = mediated_over_visits(np.random.default_rng(0), 400_000)[2].items()
    found = fit(keys, data).contrast(name)
    assert found.estimate == pytest.approx(truth, abs=3 * found.std_error)
    with pytest.raises(dag2est.SpecError, match="gcomp"):
        dag2est.compile(study(keys), "ipw")


@pytest.mark.parametrize("method", METHODS)
def test_the_scripts_follow(method):
    keys, data, _ = mediated(np.random.default_rng(0), 800)
    estimator, table = dag2est.compile(study(keys), method), pd.DataFrame(data)
    assert_agrees(estimator, table, [estimator.to_python(table)])


def test_a_latent_cause_of_the_mediator_and_the_outcome_is_named():
    with pytest.raises(dag2est.NotIdentified, match="U"):
        dag2est.identify(study(PLAIN, edges=[*PLAIN["edges"], "M <- U -> Y"], latent=["U"]))


@pytest.mark.parametrize("on_m, on_y, words", [(3, 1, "hardly overlap"), (0, 0, "is unstable")])
def test_warnings(on_m, on_y, words):
    rng = np.random.default_rng(0)
    a = rng.integers(0, 2, 1000)
    m = on_m * a + rng.normal(size=1000)
    (warning,) = quiet_fit(PLAIN, {"A": a, "M": m, "Y": on_y * a + m + rng.normal(size=1000)}).warnings
    assert words in warning


@pytest.mark.parametrize("method", ["gcomp", "ipw"])
def test_a_value_that_one_arm_never_has(method):
    rng = np.random.default_rng(0)
    a = rng.integers(0, 2, 4000)
    m = np.where((a == 0) & (rng.random(4000) < 0.15), 0, rng.uniform(1, 2, 4000))
    found = quiet_fit(PLAIN, {"A": a, "M": m, "Y": a + 3 * (m == 0) + m + rng.normal(size=4000)}, method)
    assert "nobody with '1' has" in " ".join(found.warnings)


def test_a_case_control_sample_is_described():
    keys = PLAIN | {"edges": [*PLAIN["edges"], "Y -> S"], "selection": {"S": {"hides": "all", "prevalence": 0.1}}}
    assert "a*" in str(dag2est.identify(study(keys)))


def test_the_picture_parts_the_two_levels():
    diagram, _ = diagram_of(spec_of(study(PLAIN)), Variant())
    shown = {(diagram.vertices[arrow.tail].label.name, arrow.head) for arrow in diagram.arrows}
    assert shown == {("a*", "M"), ("A", "Y"), ("M", "Y")}


def test_a_simulation_knows_the_indirect_effect():
    mechanism = {"A": "bernoulli(0.5)", "M": "normal(2 * A, 3)", "Y": "normal(A + M + A * M / 2, 1)"}
    found = dag2est.simulate(
        study(PLAIN, mechanism=mechanism), n=300, reps=4, measure="indirect", progress=False
    ).tidy()
    assert found["truth"].tolist() == pytest.approx([3] * 3)
    assert found["failures"].sum() == 0


def test_the_other_analyses_take_the_total_effect():
    keys, data, _ = mediated(np.random.default_rng(0), 800)
    total = {key: value for key, value in keys.items() if key != "mediator"}
    with_it, without = (dag2est.sensitivity(study(own), data).tidy() for own in (keys, total))
    pd.testing.assert_frame_equal(with_it, without)
