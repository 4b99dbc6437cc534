"""Studies over visits: exact on random populations, and written once for a general visit."""

import os

import pytest
from pytest import approx

import dag2est
from dag2est.identification.checker import check
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.proof import write_proof
from tests.support.cohorts import Cohort, random_cohort
from tests.support.saturated import SIDES
from tests.support.studies import GRAPHS, quiet_fit, study

SURVIVAL = dag2est.load(GRAPHS / "survival.yaml").to_dict() | {"mechanism": None, "table": None}


def test_random_populations():
    answered, count = 0, int(os.environ.get("RANDOM_GRAPHS", 60))
    for seed in range(count):
        keys, order = random_cohort(seed)
        cohort = Cohort(keys, order, seed)
        table, truth = cohort.table(), cohort.truth()
        try:
            for method, outcome, propensity in SIDES:
                found = quiet_fit(
                    keys, table, method, weights="w", models={"outcome": outcome, "propensity": propensity}
                )
                assert found.params[list(truth)].to_dict() == approx(truth, abs=1e-7), (seed, method)
            answered += 1
        except dag2est.NotIdentified:
            continue
    assert answered > count / 2


def test_the_text_does_not_grow_with_the_visits():
    few, many = (dag2est.identify(study(SURVIVAL, visits=count)) for count in (5, 40))
    assert str(many.formula) == (
        "E[Q(0)], where Q(t) = E[Q(t+1) | A(≤t)=a, L(≤t), W, C(≤t)=0, Y(<t)=0] for t = 0 … h; Q(h+1) = Y(h); "
        "Q = 1 after the event"
    )
    assert (len(many.assumptions), len(many.proof)) == (len(few.assumptions), len(few.proof))
    assert many.assumptions[1].symbols == "Pr(A(t)=a | A(<t)=a, L(≤t), W, C(<t)=0, Y(<t)=0) > 0 for t = 0 … 39"


def test_a_visit_that_differs_is_written_apart():
    formula = str(dag2est.identify(study(SURVIVAL, edges=[*SURVIVAL["edges"], "A_2 -> X -> {A_3, Y_3}"])).formula)
    assert "Y(<t)=0] for t = 0 … 2" in formula and "W, X, C(≤t)=0, Y(<t)=0] for t = 3 … h" in formula


def test_the_checker_rejects_a_fault_at_one_visit():
    derivation = dag2est.identify(study(SURVIVAL))._derivation
    for left_out in ("L_3", "Y_2"):
        layers = [layer - Layer(covariates=frozenset([left_out])) for layer in derivation.formula.layers]
        formula = Formula.of(derivation.spec, layers)
        assert check(derivation.spec, formula, write_proof(derivation.swig, formula)).kind == "dependent"


def test_the_checker_holds_every_horizon():
    keys = {"visits": 2, "edges": ["W -> {A, Y_0}", "A -> Y(t)"], "treatment": "A", "outcome": "Y(t)"}
    swig = dag2est.identify(study(keys))._derivation.swig
    crude = Formula.of(swig.spec, [Layer(frozenset("A"))])
    last_alone = swig.spec.asking(horizons=(1,))
    assert check(last_alone, crude, write_proof(swig, crude)) is None
    assert check(swig.spec, crude, write_proof(swig, crude)).kind == "dependent"


def test_a_refusal_offers_no_change_to_what_an_event_ends():
    with pytest.raises(dag2est.NotIdentified) as caught:
        dag2est.identify(study(SURVIVAL, edges=[*SURVIVAL["edges"], "A_1 <- U -> Y_1"], latent=["U"]))
    assert caught.value.verdict == "not identifiable"
    assert "measuring U" in caught.value.remedies
    assert not any("arrow Y_" in remedy for remedy in caught.value.remedies)


def test_an_early_horizon_needs_nothing_of_later_visits():
    keys = {**SURVIVAL, "edges": [*SURVIVAL["edges"], "A_3 <- U -> Y_3"], "latent": ["U"]}
    assert dag2est.identify(study(keys, horizons=[2])).justified
