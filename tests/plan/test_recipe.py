"""A plan in words."""

import dag2est
from tests.support.studies import study


def test_a_treatment_that_is_named_like_the_stem_of_another():
    rule = {"rule": "W > 0"}
    keys = {"edges": ["W -> {A, A_1} -> Y", "W -> Y"], "treatment": ["A", "A_1"], "outcome": "Y"}
    plan = dag2est.compile(study(keys, regimes={"ruled": {"A": rule, "A_1": rule}, "none": 0})).plan
    assert "A=(W > 0), A_1=(W > 0)" in plan
