"""The LaTeX, read back and solved, against the engine."""

import numpy as np
import pytest

from tests.support.mathematics import assert_mathematics_agrees
from tests.support.studies import (
    CASE1,
    CASE2,
    METHODS,
    STANDARD,
    VISITS,
    case1_table,
    case2_table,
    standard_table,
    visits_table,
)

pytestmark = pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")


@pytest.mark.parametrize("method", [*METHODS, "tmle"])
def test_case_2(method):
    assert_mathematics_agrees(CASE2, case2_table(600), method, models={"outcome": "main"})


def test_case_1():
    assert_mathematics_agrees(CASE1, case1_table(200), "gcomp")


@pytest.mark.parametrize("method", METHODS)
def test_sampling_weights(method):
    data = standard_table(200).assign(w=np.random.default_rng(2).uniform(1, 9, 200))
    assert_mathematics_agrees(STANDARD, data, method, weights="w", models={"outcome": "main"})


@pytest.mark.parametrize("method", METHODS)
def test_two_treatments(method):
    regimes = {name: VISITS["regimes"][name] for name in ("late", "never")}
    assert_mathematics_agrees(VISITS, visits_table(400), method, regimes=regimes, models={"outcome": "main"})
