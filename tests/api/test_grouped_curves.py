"""A survival study with rules and groups, as a reader sees it."""

from itertools import combinations
from pathlib import Path

import pytest

import dag2est
from dag2est.identification.problem import Problem
from dag2est.output.pictures.graphs import swig_diagram
from dag2est.workflows.simulation.mechanism import draw_table

pytestmark = pytest.mark.filterwarnings("ignore::dag2est.StudyWarning")


def study(*more_edges):
    keys = dag2est.load(Path(__file__).parents[2] / "graphs/survival.yaml").to_dict()
    keys["edges"] += ["{sex, age} -> {A(t), Y(t)}", *more_edges]
    keys["mechanism"] |= {"sex": "bernoulli(0.5)", "age": "normal(0, 1)"}
    regimes = {f"above_{k}": {"A(t)": {"rule": f"(L > {k}) | lag(A)"}} for k in (0, 1)}
    keys["contrasts"] = {"gap": "mean[above_0, sex=1] - mean[above_0, sex=0]"}
    return dag2est.Study.from_dict(keys | {"visits": {"first": 1, "last": 8}, "regimes": regimes, "by": "sex"})


@pytest.fixture(scope="module")
def table():
    return draw_table(study()._spec, 8000, 0)


@pytest.fixture(scope="module")
def fit(table):
    return dag2est.compile(study(), "ipw").fit(table, progress=False)


def test_each_group_has_a_table_and_each_rule_a_note(fit):
    assert str(fit).count("Difference: above_0 vs above_1") == 2 and "With sex=1:" in str(fit)
    assert "Across the groups: Visit gap" in " ".join(str(fit).split())
    assert [note.split("'")[1] for note in fit.notes if " changes " in note] == ["above_0", "above_1"]


def test_the_numbers_at_risk_do_not_touch(fit):
    ax = fit.plot()
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()[0].isdigit()]
    assert len(boxes) >= 6 and not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_a_comparison_names_each_group_once(table):
    ax = dag2est.compare(study(), table, methods=["ipw"]).plot()
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["sex=0", "unadjusted †", "ipw", "sex=1", "unadjusted †", "ipw"]


@pytest.mark.parametrize("edges, shared", [((), True), (("age -> L_5",), False), (("sex -> age",), False)])
def test_baseline_nodes_are_drawn_as_one_only_if_all_their_arrows_match(edges, shared):
    names = {vertex.label.name for vertex in swig_diagram(Problem.of(study(*edges)._spec)).vertices.values()}
    assert ("age, sex" in names, "age" in names, "W" in names) == (shared, not shared, True)
