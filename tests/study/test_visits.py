import pytest

import dag2est
from tests.support.studies import study

KEYS = {
    "visits": 3,
    "edges": ["W -> {L(t), Y(t)}", "L(t - 1) -> L(t) -> A(t) -> {C(t), Y(t)}"],
    "treatment": "A(t)",
    "outcome": "Y(t)",
    "survival": True,
    "censoring": "C(t)",
}


def parents(node, edge, **changes):
    keys = {"visits": 4, "edges": [edge, "A(t) -> Y"], "treatment": "A(t)", "outcome": "Y"}
    return sorted(study(keys, **changes).to_networkx().predecessors(node))


def test_relative_names():
    assert parents("A_2", "L(<t) -> A(t)") == ["L_0", "L_1"]
    assert parents("A_2", "L(<=t) -> A(t)") == ["L_0", "L_1", "L_2"]
    assert parents("A_2", "{L(t-2) L(t)} -> A(t)") == ["L_0", "L_2"]
    assert parents("A_1", "L(t-2) -> A(t)") == []
    assert parents("A_2", "L(<t) -> A(t)", visits={"first": 1, "last": 3}) == ["L_1"]
    assert parents("Y", "L_1 -> Y; L(t)") == ["A_0", "A_1", "A_2", "A_3", "L_1"]


def test_what_censoring_hides():
    spec = study(KEYS, edges=[*KEYS["edges"], "M(t) -> Y(t)"])._spec
    assert spec.indicators["C_0"].hides == ("A_1", "C_1", "L_1", "M_0", "M_1", "Y_0", "Y_1")


def test_keys_for_a_series_and_for_one_visit():
    spec = study(
        KEYS,
        regimes={"late": {"A_0": 0, "A(t)": 1}, "never": 0},
        columns={"L(t)": ["cd4", "load"]},
        types={"load": "categorical"},
        table={"pattern": "v{t}.{name}"},
    )._spec
    assert spec.estimand.regimes["late"] == {"A_0": 0, "A_1": 1, "A_2": 1}
    assert spec.columns_of("L_1") == ("v1.cd4", "v1.load") and spec.columns_of("W") == ("W",)
    assert set(spec.types) == {"v0.load", "v1.load", "v2.load"}


@pytest.mark.parametrize(
    "keys",
    [
        {**KEYS, "horizons": [1], "regimes": {"1.10": 1, "no": 0}, "reference": "1.10", "models": {"pooled": True}},
        {
            "visits": 3,
            "graph": 'digraph { "A(t)" [role=treatment]; Y [role=outcome]; "L(t)" -> "A(t)" -> Y; "L(t)" -> Y }',
        },
    ],
)
def test_the_short_form_is_kept(keys, tmp_path):
    text = study(keys).to_yaml(tmp_path / "study.yaml")
    assert "L(t)" in text and "L_1" not in text
    assert dag2est.load(tmp_path / "study.yaml") == study(keys)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"visits": None}, "has no `visits`"),
        ({"visits": 2.5}, "whole number"),
        ({"visits": 10**9}, "from 1 to 366 visits"),
        ({"visits": {"first": 3, "last": 1}}, "from 1 to 366 visits"),
        ({"horizons": [3]}, "horizon 3 is not a visit"),
        ({"outcome": "Y_2"}, "needs an event at each visit"),
        ({"survival": False, "competing": "L(t)"}, "needs `survival: true`"),
        ({"competing": "L(t)"}, "comes last in its visit"),
        ({"censoring": "A(t)"}, "two roles"),
        ({"censoring": "W"}, "needs a node at each visit"),
        ({"censoring": "c(t)"}, "not in the graph"),
        ({"edges": [*KEYS["edges"], "L_7 -> Y(t)"]}, "outside the visits"),
        ({"edges": [*KEYS["edges"], "L -> Y(t)"]}, r"Write L\(t\)"),
        ({"edges": [*KEYS["edges"], "M(t) -> A(t-1)"]}, "back in time"),
        ({"columns": {"W": "L"}}, "baseline column"),
        ({"table": {"id": "person"}}, "long table takes {id, visit}"),
        ({"table": {"time": "T", "status": "E", "step": 0}}, "above 0"),
        ({"table": {"pattern": "{name}"}}, "once each"),
        ({"models": {"family": "poisson"}}, "cannot be `poisson`"),
        ({"survival": False, "models": {"hazard": "A"}}, "`survival: true`"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(dag2est.SpecError, match=message):
        study(KEYS, **changes)
