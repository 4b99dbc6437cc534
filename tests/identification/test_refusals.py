import pytest

import dag2est
from dag2est.identification.refusal import refusal
from dag2est.identification.search import Search
from dag2est.identification.swig import Swig
from dag2est.study import spec_from_dict
from tests.support.studies import CASE1, CASE2, DROPOUT, GRAPHS, ROLES, study

FRONT_DOOR = ["A -> M -> Y", "A <-> Y"]


def refused(keys, **changes):
    with pytest.raises(dag2est.NotIdentified) as caught:
        dag2est.identify(study(keys, **changes))
    return caught.value


@pytest.mark.parametrize(
    "keys, verdict, words",
    [
        ({**ROLES, "edges": ["A -> Y", "A <-> Y"]}, "not identifiable", "hedge"),
        ({**ROLES, "edges": ["Z -> A -> Y", "A <-> Y"]}, "not identifiable", "hedge"),
        ({**ROLES, "edges": ["A -> M -> Y", "A <-> M"]}, "not identifiable", "A and M form a hedge"),
        ({**CASE1, "edges": [*CASE1["edges"], "Y -> S"]}, "not identifiable", "causes its own missingness"),
        ({**DROPOUT, "edges": ["A -> Y <-> S"]}, "not identifiable", "shares a cause with its own missingness"),
        ({**ROLES, "edges": ["L -> {A, Y, R}", "A -> Y"], "selection": {"R": ["L"]}}, "unknown", "L is hidden by R"),
        # Identifiable from full data, but that says nothing when the mediator hides itself.
        ({**ROLES, "edges": [*FRONT_DOOR, "M -> R"], "selection": {"R": ["M"]}}, "unknown", "unknown"),
        (
            {**ROLES, "edges": ["L -> {A, Y}", "A -> {S, Y}"], "selection": {"S": {"hides": "all"}}},
            "unknown",
            "unknown",
        ),
    ],
)
def test_verdicts(keys, verdict, words):
    error = refused(keys)
    assert error.verdict == verdict
    assert words in str(error)


def test_the_open_path_and_its_remedies():
    with pytest.raises(dag2est.NotIdentified, match="vaccine <- frailty -> death") as caught:
        dag2est.identify(dag2est.load(GRAPHS / "not_identified.yaml"))
    assert caught.value.path == ("vaccine", "frailty", "death")
    assert "Measuring frailty would be enough" in str(caught.value)


def test_a_change_that_only_moves_the_problem_is_not_offered():
    """Without the arrow U -> Y, U would still reach Y through the latent V."""
    error = refused(ROLES, edges=["A <- U -> {Y, V}", "{A, V} -> Y"], latent=["U", "V"])
    assert error.remedies == ("measuring U", "knowing that there is no arrow U -> A")


def test_remedies_are_joined_when_no_single_one_is_enough():
    error = refused(ROLES, edges=["{U1, U2} -> {A, Y}", "A -> Y"], latent=["U1", "U2"])
    assert error.remedies == ("measuring U1 and measuring U2",)


@pytest.mark.parametrize(
    "edges",
    [
        ["K -> S"],  # evident: nothing can account for S
        ["A <-> X <-> Y", "X -> S <-> X", "K -> X"],  # A must come before S, which opens X, and after it, to uncover K
    ],
)
def test_many_unrelated_treatments_do_not_exhaust_the_search(edges):
    others = [f"B{i}" for i in range(40)]
    edges = [*edges, "K -> {A, Y}", "A -> Y", "L -> Y", *(f"L -> {name} -> Y" for name in others)]
    error = refused(ROLES, edges=edges, treatment=["A", *others], selection={"S": ["K"]})
    assert "cut short" not in str(error)
    assert error.remedies


def test_a_search_that_is_cut_short_claims_nothing():
    swig = Swig(spec_from_dict(CASE2))
    error = refusal(swig, Search(swig, effort=0).run())
    assert error.verdict == "unknown"
    assert "cut short" in str(error)
