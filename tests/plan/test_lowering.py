import pytest

import dag2est
from tests.support.studies import CASE1, CASE2, STANDARD, VISITS, study


def plan(keys, method="gcomp", **changes):
    return dag2est.compile(study(keys, **changes), method).plan


def test_the_recipe_of_case_2():
    assert plan(CASE2, regimes={"on": 1, "off": 0}, event=1).splitlines()[:6] == [
        "1. step2: Among rows with S=1, regress Y on A + X + Z + A:X + A:Z (logistic).",
        "2. step1(on): Among all rows, regress the prediction of step2 under A=1 on A + Z + A:Z (logistic).",
        "3. mean[on]: Among all rows, average the prediction of step1(on) under A=1.",
        "4. step1(off): Among all rows, regress the prediction of step2 under A=0 on A + Z + A:Z (logistic).",
        "5. mean[off]: Among all rows, average the prediction of step1(off) under A=0.",
        "6. difference[on]: mean[on] minus mean[off].",
    ]


def test_only_the_treatments_that_enter_at_a_step_are_crossed():
    assert "on A0 + A1 + L0 + L1 + A1:L0 + A1:L1 (" in plan(VISITS, models={"outcome": "interactions"})


@pytest.mark.parametrize(
    "keys, models",
    [(CASE2, ["A on Z", "S=1 on X"]), (CASE1, ["S=1 on X"]), (STANDARD, ["A on X", "S=1 on A + X"])],
)
def test_probability_models_are_cut_to_what_the_graph_needs(keys, models):
    lines = [line for line in plan(keys, "ipw").splitlines() if "probability of" in line]
    assert [line.split("probability of ")[1].removesuffix(" (logistic).") for line in lines] == models


def test_weights_follow_the_proofs_order():
    keys = {
        "edges": ["L -> {A, Y}", "A -> Y", "B -> {L, R}"],
        "treatment": "A",
        "outcome": "Y",
        "selection": {"R": ["L"]},
    }
    first, second = plan(keys, "ipw").splitlines()[:2]
    assert "Among all rows, model the probability of R=1 on B" in first
    assert "Among rows with R=1, model the probability of A on L" in second


def test_regimes_that_agree_so_far_share_nodes():
    assert plan(VISITS, "aipw").count("regress") == 3  # the inner model, and an outer one for each value of A1
