"""Scripts for awkward tables, and scripts that their readers have changed."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import dag2est
from tests.support.scripts import assert_agrees, estimates, needs_r, run_r
from tests.support.studies import CONFOUNDED, GRAPHS, STANDARD, confounded_table, standard_table, study

pytestmark = pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")


def agrees(keys, data, method="gcomp"):
    estimator = dag2est.compile(study(keys), method)
    assert_agrees(estimator, data, [estimator.to_python(data)], atol=1e-9)


def test_only_some_visits_share_a_model():
    rng, followed = np.random.default_rng(0), np.ones(250, bool)
    data = pd.DataFrame({"W": rng.normal(size=250), "A": rng.integers(0, 2, 250)})
    for t, loss in enumerate([0.3, 0, 0.04, 0.05]):
        for name, chance in {"C": loss, "Y": expit(-1 + data["W"] - 0.5 * data["A"])}.items():
            data[f"{name}_{t}"] = np.where(followed, rng.binomial(1, chance, 250), np.nan)
            followed &= data[f"{name}_{t}"] == 0
    keys = {"visits": 4, "edges": ["{W, A} -> {C(t), Y(t)}", "W -> A"], "treatment": "A", "outcome": "Y(t)"}
    keys |= {"survival": True, "censoring": "C(t)"}
    names = dag2est.compile(study(keys), "ipw").fit(data).nodes()["node"].tolist()
    assert {"Pr(C_0)", "Pr(C(t))"} <= set(names)
    agrees(keys, data, "ipw")


def test_levels_that_differ_only_as_text():
    data, rng = confounded_table(), np.random.default_rng(1)
    data["A"] = np.where(data["A"] == 1, "a", "A")
    data["G"] = np.where(rng.random(len(data)) < 0.2, "2", np.where(data["L"] > 0, "1.1", "1.10"))
    regimes = {"mixed": {"A": {"chance": {"a": 0.3, "A": 0.7}}}, "upper": "A"}
    agrees({**CONFOUNDED, "columns": {"L": "G"}, "types": {"G": "categorical"}, "regimes": regimes}, data)


def test_a_chance_that_reads_another_treatment():
    data = confounded_table()
    data["B"] = np.random.default_rng(3).binomial(1, expit(data["L"] + data["A"]))
    regimes = {"mixed": {"A": 0, "B": {"chance": "0.2 + 0.5*A"}}, "none": 0}
    agrees(
        {**CONFOUNDED, "edges": ["L -> A -> B -> Y", "{L, A} -> {B, Y}"], "treatment": ["A", "B"], "regimes": regimes},
        data,
    )


def test_a_raw_cubic_in_calendar_year():
    data = confounded_table().assign(L=lambda table: np.round(2000 + 6 * table["L"]))
    agrees({**CONFOUNDED, "models": {"outcome": "A + L + I(L**2) + I(L**3)"}}, data)


CHANGES = [
    ("A + X", "A + I(X - np.mean(X))", "A + I(X - mean(X))", "depends on the other rows"),
    ("A + X", "A + X + X**2", "A + X + X^2", "write a power"),
    ('"A": 1', '"a": 1', '"a" = 1', "'a', which `read` has not added"),
]


@pytest.fixture(scope="module")
def stated():
    return dag2est.compile(study(STANDARD, models={"outcome": "A + X"}))


@pytest.mark.parametrize("old, python, r, message", CHANGES)
def test_a_change_that_would_mislead_is_refused(stated, old, python, r, message):
    with pytest.raises(ValueError, match=message):
        estimates(stated.to_python().replace(old, python), standard_table())


@needs_r
@pytest.mark.parametrize("old, python, r, message", CHANGES)
def test_so_it_is_in_r(stated, old, python, r, message):
    script = stated.to_r().replace(old.replace(":", " ="), r)
    with pytest.raises(ValueError, match=message):
        run_r(script, standard_table())


def test_the_mathematics_gives_each_regime_its_own_design():
    text = dag2est.compile(dag2est.load(GRAPHS / "dynamic_rule.yaml"), "aipw").to_latex()
    lines = [line for line in text.splitlines() if "the design" in line]
    assert ["A:L" in line for line in lines if "natural" in line or "otherwise" in line] == [False, True]
