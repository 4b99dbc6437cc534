import random
from itertools import combinations

import numpy as np
import pytest

from dag2est.api.study import spec_of
from dag2est.identification.problem import Problem
from dag2est.output.pictures.graphs import dag_diagram, swig_diagram
from dag2est.output.pictures.scene import scene_of
from tests.support.diagrams import diagram
from tests.support.studies import CASE1, CASE2, CONFOUNDED, ROLES, VISITS, study


def marked(picture):
    return {(arrow.tail, arrow.head) for arrow in picture.arrows if arrow.marked}


def box(part):
    x, y, half_width, half_height = part.shape[:4]
    return np.array([x - half_width, y - half_height]), np.array([x + half_width, y + half_height])


def distance(point, part):
    low, high = box(part)
    return np.hypot(*(point - np.clip(point, low, high)))


def long_named(count=30):
    rng = random.Random(2)
    names = [f"systolic_blood_pressure_at_visit_{number}" for number in range(count)]
    edges = [f"{names[i]} -> {names[j]}" for j in range(4, count) for i in rng.sample(range(j), 2)]
    return {"edges": [*edges, f"{names[14]} -> {names[-1]}"], "treatment": names[14], "outcome": names[-1]}


def test_only_descendants_of_the_treatment_carry_its_value():
    vertices = diagram(CASE1).vertices
    assert {node for node, vertex in vertices.items() if vertex.label.superscript == "a"} == {"X", "S", "Y"}
    assert [node for node, vertex in vertices.items() if vertex.fixed] == ["A"]
    assert (vertices["U"].outline, vertices["S"].outline) == ("dashed", "boxed")


def test_an_indicator_with_an_effect_is_split():
    vertices = diagram(CASE1, edges=[*CASE1["edges"], "S -> Y"]).vertices
    assert vertices["S"].fixed.name == "s=1"
    assert vertices["Y"].label.superscript == "a,s=1"


def test_the_open_path_is_marked_when_there_is_no_formula():
    assert marked(diagram(CONFOUNDED, latent=["L"])) == {("L", "A"), ("L", "Y")}
    assert marked(diagram({**ROLES, "edges": ["A -> Y", "A <-> Y"]})) == {("A", "Y")}
    assert [a.two_headed for a in diagram({**ROLES, "edges": ["A -> Y", "A <-> Y"]}).arrows if a.marked] == [True]
    assert not marked(diagram(CASE2))


def test_the_open_path_of_a_stated_formula_is_marked():
    picture = diagram(CASE2, formula="E[E[Y | A=a, Z, S=1]]")
    assert marked(picture) == {("X", "S"), ("U2", "X"), ("U2", "Y")}


def test_the_plan_follows_the_chain():
    arrows = {(arrow.tail, arrow.head): arrow for arrow in diagram(CASE2, "plan", "ipw").arrows}
    means = {head for tail, head in arrows if tail == "Pr(S)"}
    assert len(means) == 2
    assert all(arrows["Pr(A)", mean].dashed for mean in means)


def test_arrows_enter_the_random_half_and_leave_the_fixed_half():
    picture = swig_diagram(Problem.of(spec_of(study(CONFOUNDED))))
    scene = scene_of(picture)
    by_text = {part.lettering.runs[0].text: part for part in scene.parts}
    lines = {(arrow.tail, arrow.head): line for arrow, line in scene.lines.items()}
    assert distance(lines["L", "A"][-1], by_text["A"]) < 2 < distance(lines["L", "A"][-1], by_text["a"])
    assert distance(lines["A", "Y"][0], by_text["a"]) < 2 < distance(lines["A", "Y"][0], by_text["A"])


@pytest.mark.parametrize("keys", [CASE2, VISITS, long_named()], ids=["case2", "visits", "long"])
def test_nothing_overlaps_and_all_runs_left_to_right(keys):
    scene = scene_of(diagram(keys))
    for one, other in combinations(map(box, scene.parts), 2):
        assert (one[1] <= other[0]).any() or (other[1] <= one[0]).any()
    for line in scene.lines.values():
        assert line[-1, 0] > line[0, 0]
        for part in scene.parts:
            half_label = np.array([part.lettering.width, part.lettering.height]) / 2
            assert not (np.abs(line - part.shape[:2]) < half_label).all(axis=1).any()


def test_the_dag_keeps_its_positions():
    positions = {"L": [3, -1], "A": [0, 2], "Y": [4, 1]}
    picture = dag_diagram(Problem.of(spec_of(study(CONFOUNDED, positions=positions))))
    centres = {part.lettering.runs[0].text: np.array(part.shape[:2]) for part in scene_of(picture).parts}
    scale = (centres["Y"] - centres["A"])[0] / 4
    assert scale > 0
    assert np.allclose([centres["L"] - centres["A"], centres["Y"] - centres["A"]], scale * np.array([[3, 3], [4, 1]]))


def test_nodes_on_one_spot_are_moved_apart():
    picture = dag_diagram(Problem.of(spec_of(study(CONFOUNDED, positions={"A": [1, 1], "Y": [1, 1]}))))
    for one, other in combinations(scene_of(picture).parts, 2):
        assert distance(np.array(one.shape[:2]), other) > 20


def test_a_dense_graph_still_runs_left_to_right():
    names = [f"V{number}" for number in range(24)]
    edges = [f"{one} -> {other}" for one, other in combinations(names, 2)]
    scene = scene_of(diagram({"edges": edges, "treatment": "V3", "outcome": "V23"}))
    assert len(scene.lines) == len(edges)
    assert all(line[-1, 0] > line[0, 0] for line in scene.lines.values())
