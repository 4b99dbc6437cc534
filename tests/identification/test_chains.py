"""What makes a chain a good one."""

import os
import subprocess
import sys

import pytest

import dag2est
from tests.support.studies import CASE1, CASE2, CONFOUNDED, GRAPHS, ROLES, STANDARD, study
from tests.support.worlds import random_study


def formula(keys, **changes):
    return str(dag2est.identify(study(keys, **changes)).formula)


@pytest.mark.parametrize(
    "name, expected",
    [
        ("standard", "E[E[Y | A=a, X, S=1]]"),
        ("case1", "E[E[Y | A=a, X, S=1] | A=a]"),
        ("case2", "E[E[E[Y | A=a, X, Z, S=1] | A=a, Z]]"),
        ("m_bias", "E[E[Y | A=a, P]]"),
        ("generalize_trial", "E[E[Y | A=a, age, enrolled=1]]"),
        ("missing_confounder", "E[E[E[Y | A=a, L, clinic, R=1] | clinic, R=1]]"),
        ("time_varying", "E[E[E[Y | A0=a0, A1=a1, L0, L1, C1=0, C2=0] | A0=a0, L0, C1=0]]"),
    ],
)
def test_shipped_studies(name, expected):
    assert str(dag2est.identify(dag2est.load(GRAPHS / f"{name}.yaml")).formula) == expected


def test_the_proof_of_case_2_is_the_appendix():
    found = dag2est.identify(study(CASE2))
    assert [line.expression for line in found.proof] == [
        "E[E[Y^a | Z]]",
        "E[E[Y^a | A=a, Z]]",
        "E[E[E[Y^a | A=a, X, Z] | A=a, Z]]",
        "E[E[E[Y^a | A=a, X, Z, S=1] | A=a, Z]]",
        "E[E[E[Y | A=a, X, Z, S=1] | A=a, Z]]",
    ]
    assert [item.symbols for item in found.assumptions][:4] == [
        "Y^a ⫫ A | Z",
        "Pr(A=a | Z) > 0",
        "Y^a ⫫ S | A=a, X, Z",
        "Pr(S=1 | A=a, X, Z) > 0",
    ]


def test_case_1_assumes_exchangeability_of_the_counterfactuals():
    assert "Y^a ⫫ S^a | A=a, X^a" in [item.symbols for item in dag2est.identify(study(CASE1)).assumptions]


def test_predictors_stay_and_the_rest_are_explained():
    edges = [*CONFOUNDED["edges"], "I -> A", "P -> Y", "Q <-> Y", "A -> M -> Y", "Y -> D", "A <-> K <-> Y", "N"]
    found = dag2est.identify(study(CONFOUNDED, edges=edges))
    assert str(found.formula) == "E[E[Y | A=a, L, P, Q]]"
    reasons = dict(line.split(": ", 1) for line in found.left_out)
    assert "instrument" in reasons["I"] and "A <-> K <-> Y" in reasons["K"] and "nothing more" in reasons["N"]
    assert "affected by A" in reasons["M"] and "consequence of Y" in reasons["D"]


def test_minimal_finds_the_smallest_set_not_merely_an_irreducible_one():
    edges = ["B -> A", "B -> {P1, P2, P3}", "{P1, P2, P3} -> Y", "A -> Y"]
    assert formula(ROLES, edges=edges) == "E[E[Y | A=a, P1, P2, P3]]"
    assert formula(ROLES, edges=edges, adjust="minimal") == "E[E[Y | A=a, B]]"


def test_a_predictor_never_costs_a_second_regression():
    assert formula(CASE1, edges=[*CASE1["edges"], "B -> Y"]) == "E[E[Y | A=a, B, X, S=1] | A=a]"


def test_a_consequence_of_the_outcome_can_account_for_dropout():
    assert formula(STANDARD, edges=["A -> Y -> W -> S"]) == "E[E[Y | A=a, W, S=1] | A=a]"


def test_a_table_of_selected_rows():
    assert formula(STANDARD, edges=["X -> {A, Y}", "A -> Y", "S"], selection={"S": {"hides": "all"}}) == (
        "E[E[Y | A=a, X, S=1] | S=1]"
    )


def test_an_indicator_with_effects_changes_the_target():
    assert "had everyone also been retained" in str(dag2est.identify(study(STANDARD, edges=["{A, S} -> Y"])))
    assert "had everyone" not in str(dag2est.identify(study(STANDARD)))


def test_a_graph_with_no_effect_warns():
    with pytest.warns(dag2est.StudyWarning, match="add the edge A -> Y"):
        assert formula(ROLES, edges=["L -> {A, Y}"]) == "E[Y]"


def outcome(keys):
    try:
        return str(dag2est.identify(study(keys)))
    except dag2est.NotIdentified as refusal:
        return str(refusal)


@pytest.mark.filterwarnings("ignore:No path leads:dag2est.StudyWarning")
def test_the_order_of_lines_changes_nothing():
    for keys in map(random_study, range(60)):
        backwards = {
            **keys,
            "edges": keys["edges"][::-1],
            "treatment": keys["treatment"][::-1],
            "selection": dict(reversed(keys["selection"].items())),
        }
        assert outcome(keys) == outcome(backwards)


def test_the_hash_seed_changes_nothing():
    program = (
        "from tests.identification.test_chains import *\n"
        "for seed in range(40):\n"
        "    print(ascii(outcome({**random_study(seed), 'adjust': ['efficient', 'minimal'][seed % 2]})))"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", program], cwd=GRAPHS.parent, env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second
