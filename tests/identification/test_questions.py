"""Rules, chances and groups: exact on random populations, refused where they open a path, and checked."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import dag2est
from dag2est.identification.checker import check
from dag2est.identification.derivation import derive
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.proof import Step
from dag2est.study import spec_from_dict
from dag2est.study.spec import Variant
from tests.support.questions import WAYS, Question
from tests.support.saturated import SIDES
from tests.support.studies import ROLES, STANDARD, quiet_fit, study
from tests.support.worlds import World

M_BIAS = {**ROLES, "edges": ["A -> Y", "A <- U1 -> marker <- U2 -> Y"], "latent": ["U1", "U2"]}


@pytest.mark.filterwarnings("ignore:No path leads:dag2est.StudyWarning")
@pytest.mark.parametrize("visits, count", [(False, 50), (True, 30)])
def test_random_populations(visits, count):
    answered, count = [], int(os.environ.get("RANDOM_GRAPHS", count))
    for seed in range(count):
        question = Question(seed, visits)
        truth = question.truth()
        try:
            found = dag2est.identify(study(question.keys))
            formulas = [found.for_regime(name).formula for name in question.chances]
            is_chain = not any(formula.general or formula.spec.selection_weights for formula in formulas)
            for method, outcome, propensity in SIDES if is_chain else [("gcomp", "saturated", "saturated")]:
                models = {"outcome": outcome, "propensity": propensity}
                found = quiet_fit(question.keys, question.table, method, models=models)
                assert found.params[list(truth)].to_dict() == approx(truth, abs=1e-7), (seed, method)
        except dag2est.NotIdentified:
            continue
        answered.append({question.kind, *question.keys})
    assert len(answered) > count / 2
    assert set().union(*answered) >= {*WAYS, "natural course", "by", "among"}


@pytest.mark.parametrize(
    "change",
    [
        {"regimes": {"tailored": {"A": {"rule": "marker > 0"}}, "none": 0}},
        {"regimes": {"tailored": {"A": {"chance": "expit(marker)"}}, "none": 0}},
        {"by": "marker"},
        {"among": {"marker": 1}},
    ],
)
def test_a_collider_may_not_be_read_or_define_a_group(change):
    assert str(dag2est.identify(study(M_BIAS)).formula) == "E[Y | A=a]"
    with pytest.raises(dag2est.NotIdentified, match="marker") as refusal:
        dag2est.identify(study(M_BIAS, **change))
    assert "marker" in refusal.value.path


def test_a_static_regime_is_identified_where_a_dynamic_one_is_not():
    """L shares a cause with A0, and reaches Y only through the rule."""
    edges = ["A0 <- U -> L", "A0 -> L -> A1 -> Y", "A0 -> Y"]
    keys = {"edges": edges, "latent": ["U"], "treatment": ["A0", "A1"], "outcome": "Y"}
    assert dag2est.identify(study(keys)).justified
    with pytest.raises(dag2est.NotIdentified, match="tailored") as refusal:
        dag2est.identify(study(keys, regimes={"none": 0, "tailored": {"A0": 1, "A1": {"rule": "L"}}}))
    assert {"A0", "U", "L"} <= set(refusal.value.path)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"regimes": {"r": {"A": {"rule": "U > 0"}}}}, "U, which is latent"),
        ({"regimes": {"r": {"A": {"rule": "M > 0"}}}}, "M, which is not known until after A"),
        ({"regimes": {"r": {"A": {"chance": "expit(Y)"}}}}, "Y, which is not known until after A"),
        ({"by": "U"}, "it is latent"),
        ({"among": {"M": 1}}, "affected by the treatment A"),
        ({"by": "Y"}, "it is the outcome"),
    ],
)
def test_what_is_latent_or_not_yet_known_is_refused_without_data(change, words):
    with pytest.raises(dag2est.SpecError, match=words):
        dag2est.identify(study({**ROLES, "edges": ["A -> M -> Y <- U"], "latent": ["U"]}, **change))


@pytest.mark.parametrize("change", [{"regimes": {"r": {"A": {"rule": "V > 0"}}}}, {"by": "V"}])
def test_the_checker_wants_what_a_rule_or_a_group_reads(change):
    """In a trial every independence holds without V, so nothing else could be objected to."""
    found = derive(spec_from_dict({**ROLES, "edges": ["{A, V} -> Y"], **change}), Variant())
    assert check(found.spec, found.formula, found.proof) is None
    struck = Layer(covariates=frozenset("V"))
    proof = [replace(step, layers=tuple(layer - struck for layer in step.layers)) for step in found.proof]
    assert check(found.spec, Formula.of(found.spec, proof[-1].layers), proof)


def test_the_checker_wants_the_event_of_a_group_first():
    edges = ["X -> {A, S, Y}", "A -> Y"]
    found = derive(spec_from_dict({**STANDARD, "edges": edges, "among": {"A": 1}, "regimes": {"none": 0}}), Variant())

    def flaw(first):
        layers = [(Layer(), Layer(frozenset(events), frozenset("X"))) for events in ("", first, "AS", "AS")]
        rules = ["iterated expectation", "exchangeability", "exchangeability", "consistency"]
        return check(found.spec, Formula.of(found.spec, layers[-1]), list(map(Step, rules, layers)))

    assert flaw("A") is None
    assert flaw("S")


def test_each_regime_has_its_own_formula():
    keys = {**STANDARD, "edges": [*STANDARD["edges"], "V"], "adjust": "minimal"}
    found = dag2est.identify(study(keys, regimes={"all": 1, "some": {"A": {"rule": "V > 0"}}, "natural": {}}))
    assert {name: str(found.for_regime(name).formula) for name in ("all", "some", "natural")} == {
        "all": "E[E[Y | A=a, X, S=1]]",
        "some": "E[E[Y | A=g, V, X, S=1]]",
        "natural": "E[E[Y | A, X, S=1]]",
    }
    assert not any("A" in item.symbols.split("|")[0] for item in found.for_regime("natural").assumptions)
    with pytest.raises(dag2est.SpecError, match="no regime 'al'"):
        found.for_regime("al")


def means_by_each_method(keys, table):
    models = {"outcome": "saturated", "propensity": "saturated"}
    fits = (quiet_fit(keys, table, method, models=models) for method in ("gcomp", "ipw", "aipw"))
    return [fit.tidy().query("measure == 'mean'")["estimate"].tolist() for fit in fits]


def test_an_event_may_come_before_the_treatment_that_defines_the_group():
    keys = {"visits": 2, "edges": ["A_0 <-> Y_0", "A(t-1) -> Y(t)"], "treatment": "A(t)", "outcome": "Y(t)"}
    keys |= {"survival": True, "among": {"A_0": 0}, "regimes": {"always": 1}}
    table = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (500, 4)), columns=["A_0", "Y_0", "A_1", "Y_1"])
    first, second = table.query("A_0 == 0")["Y_0"].mean(), table.query("A_0 == 1 and Y_0 == 0")["Y_1"].mean()
    assert means_by_each_method(keys, table) == [approx([first, first + (1 - first) * second])] * 3


def test_a_rule_on_the_natural_value_may_read_a_hidden_treatment():
    keys = {"edges": ["A0 -> Y", "A1 -> Y", "L -> A1", "L -> Y", "L -> S"], "treatment": ["A0", "A1"], "outcome": "Y"}
    keys |= {"selection": {"S": ["A0", "Y"]}, "regimes": {"all": {"A0": 1, "A1": 1}}}
    world = World(keys)
    ruled = keys | {"regimes": {"ruled": {"A0": 1, "A1": {"rule": "A1 | A0"}}}, "weights": "w"}
    assert means_by_each_method(ruled, world.table) == [approx([world.truth("all")])] * 3


def test_a_dose_is_modelled_within_groups_that_only_the_retained_show():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"A": rng.uniform(0, 2, 800), "G": rng.integers(0, 2, 800), "S": rng.random(800) < 0.8})
    table["Y"] = table["A"] * (1 + table["G"])
    keys = {"edges": ["{A, G} -> Y", "A -> S"], "treatment": "A", "outcome": "Y", "selection": {"S": ["G", "Y"]}}
    found = quiet_fit(keys, table, by="G", regimes={"high": 1.5}).tidy()
    assert found["estimate"].tolist() == approx([1.5, 3])
