import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dag2est
from dag2est.identification.formula_parser import parse_formula
from dag2est.study import spec_from_dict
from tests.support.studies import CASE1, CASE2, CONFOUNDED, STANDARD, VISITS, study


def test_brackets_and_order_are_free():
    found = dag2est.identify(study(CASE2, formula="E{ E(E [Y|S=1,Z,X,A=a] | Z, A = a) }"))
    assert found.justified
    assert str(found.formula) == "E[E[E[Y | A=a, X, Z, S=1] | A=a, Z]]"


def test_any_name_survives_printing_and_parsing():
    keys = {"edges": [["E", "t x"], ["E", 'y"|'], ["t x", 'y"|']], "treatment": "t x", "outcome": 'y"|'}
    derived = dag2est.identify(study(keys)).formula
    assert dag2est.identify(study(keys, formula=str(derived))).formula == derived


def test_an_inner_expectation_may_forget_what_no_longer_matters():
    keys = {**VISITS, "edges": ["L0 -> {A0, L1}", "A0 -> L1 -> {A1, Y}", "A1 -> Y"], "latent": [], "selection": {}}
    found = dag2est.identify(study(keys, formula="E[E[E[Y | A0=a0, A1=a1, L1] | A0=a0, L0]]"))
    assert "irrelevance of L0" in [line.reason for line in found.proof]


@pytest.mark.parametrize(
    "keys, formula, path",
    [
        (CASE1, "E[Y | A=a, S=1]", "S <- X <- U -> Y"),
        (CASE1, "E[E[Y | A=a, X, S=1]]", "A -> X <- U -> Y"),
        (CASE2, "E[E[Y | A=a, X, Z, S=1]]", "A <- U1 -> X <- U2 -> Y"),
        (CONFOUNDED, "E[Y | A=a]", "A <- L -> Y"),
        (CONFOUNDED, "E[E[Y | L]]", "A -> Y"),
        ({**CONFOUNDED, "edges": ["A -> M -> Y"]}, "E[E[Y | A=a, M]]", "A -> M -> Y"),
        ({**CONFOUNDED, "edges": ["A -> Y -> D"]}, "E[E[Y | A=a, D]]", "A -> Y -> D"),
    ],
)
def test_an_unjustified_formula_warns_with_the_path(keys, formula, path):
    with pytest.warns(dag2est.StudyWarning, match=path):
        found = dag2est.identify(study(keys, formula=formula))
    assert not found.justified and not found.proof


@pytest.mark.parametrize(
    "formula, words",
    [
        ("E[Y | A=a, X, S=1]", "still depends on 'X'"),
        ("E[E[Y | A=a, X]]", "recorded only where S=1"),
        ("E[E[X | A=a]]", "the outcome is 'Y'"),
        ("E[E[Y | A=a, x, S=1]]", "Did you mean 'X'"),
        ("E[E[Y | A=1, X, S=1]]", "as A=a"),
        ("E[E[Y | A=a, X, S=0]]", "as S=1"),
        ("E[E[Y | A=a, X=1, S=1]]", "is a covariate"),
        ("E[E[Y | A=a, X, S=1)]", "cannot read"),
    ],
)
def test_a_formula_that_cannot_run_is_refused(formula, words):
    with pytest.raises(dag2est.SpecError, match=words):
        dag2est.identify(study(STANDARD, formula=formula))


def test_the_error_gives_the_line(tmp_path):
    path = tmp_path / "study.yaml"
    path.write_text("edges: [A <- U -> Y, A -> Y]\nlatent: [U]\ntreatment: A\noutcome: Y\nformula: E[E[Y | A=a, U]]\n")
    with pytest.raises(dag2est.SpecError, match=r"study\.yaml:5: .*'U', which is latent"):
        dag2est.identify(dag2est.load(path))


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.sampled_from(["E[", "E(", "]", ")", "Y", "|", "A=a", ",", "X", "S=1", " ", '"', "=", "\0"])))
def test_any_text_gives_a_formula_or_a_spec_error(pieces):
    try:
        assert parse_formula(spec_from_dict(STANDARD), "".join(pieces)).layers
    except dag2est.SpecError as error:
        assert str(error)
