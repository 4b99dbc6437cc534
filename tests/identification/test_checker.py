from dataclasses import replace

import pytest

import dag2est
from dag2est.identification import derivation as stage
from dag2est.identification import routes
from dag2est.identification.checker import check
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.problem import Problem
from dag2est.identification.proof import Step
from dag2est.study import spec_from_dict
from dag2est.study.spec import Variant
from tests.support.studies import CASE1, CASE2, STANDARD, VISITS, study


def derived(keys):
    return stage.derive(spec_from_dict(keys), Variant())


@pytest.mark.parametrize("keys", [STANDARD, CASE1, CASE2, VISITS])
def test_no_step_can_be_dropped_or_moved(keys):
    found = derived(keys)
    proof = list(found.proof)
    assert check(found.spec, found.formula, proof) is None
    for place, step in enumerate(proof):
        # Two exchangeability steps in a row may be taken as one.
        if not step.rule == proof[(place + 1) % len(proof)].rule == "exchangeability":
            assert check(found.spec, found.formula, proof[:place] + proof[place + 1 :])
    assert check(found.spec, found.formula, proof[::-1])
    assert check(found.spec, found.formula, [])


@pytest.mark.parametrize("keys", [STANDARD, CASE1, CASE2, VISITS])
def test_no_covariate_can_be_struck_from_a_whole_proof(keys):
    found = derived(keys)
    for name in found.formula.layers[-1].covariates:
        struck = Layer(covariates=frozenset([name]))
        proof = [replace(step, layers=tuple(layer - struck for layer in step.layers)) for step in found.proof]
        assert check(found.spec, Formula.of(found.spec, proof[-1].layers), proof).kind == "dependent"


def test_a_proof_holds_only_for_its_own_graph_and_formula():
    found = derived(CASE2)
    other = Problem.of(spec_from_dict({**CASE2, "edges": [*CASE2["edges"], "U2 -> S"]}))
    assert check(other, found.formula, found.proof)
    assert check(found.spec, Formula.of(found.spec, found.formula.layers[::2]), found.proof).kind == "malformed"


def test_latent_variables_cannot_be_smuggled_in():
    found = derived(CASE1)
    extra = Layer(covariates=frozenset(["U"]))
    proof = [
        replace(step, layers=(step.layers[0], *(layer | extra for layer in step.layers[1:]))) for step in found.proof
    ]
    assert check(found.spec, Formula.of(found.spec, proof[-1].layers), proof).kind == "malformed"


def test_consistency_is_checked_where_a_covariate_is_averaged():
    """Every independence here holds, but the outer mean is over X as observed, not X under the regime."""
    spec = Problem.of(spec_from_dict(CASE1))
    x, everything = Layer(covariates=frozenset("X")), Layer(frozenset("AS"), frozenset("X"))
    proof = [
        Step("iterated expectation", (Layer(), x)),
        Step("exchangeability", (Layer(), everything)),
        Step("consistency", (Layer(), everything)),
    ]
    flaw = check(spec, Formula.of(spec, proof[-1].layers), proof)
    assert (flaw.kind, flaw.subject, flaw.context) == ("unobserved", {"X"}, {"A"})


def test_a_faulty_search_cannot_get_past_the_checker(monkeypatch):
    monkeypatch.setattr(routes, "shortest_steps", lambda search, order: [sum(order)])
    with pytest.raises(dag2est.Error, match="proof checker rejected"):
        dag2est.identify(study(CASE2))
