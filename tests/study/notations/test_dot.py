"""The DOT reader against Graphviz's own parser."""

import random

import pygraphviz
import pytest

from dag2est.errors import SpecError
from dag2est.study import spec_from_dict
from dag2est.study.notations.dot import read_dot
from dag2est.study.place import line_in
from tests.support.random_dot import random_dot

PLACE = line_in("graph.dot", 1)
ROLES = {"treatment": "A", "outcome": "Y"}


def by_graphviz(text):
    graph = pygraphviz.AGraph(string=text)
    drawn = [(str(edge[0]), str(edge[1]), edge.attr["dir"]) for edge in graph.edges() if edge.attr["style"] != "invis"]
    arrows = {(head, tail) if direction == "back" else (tail, head) for tail, head, direction in drawn}
    return set(graph.nodes()), arrows, {str(node) for node in graph.nodes() if node.attr["latent"] == "true"}


def by_dag2est(text):
    sketch = read_dot(text, PLACE)
    return set(sketch.nodes), set(sketch.arrows), {node for role, node in sketch.marks if role == "latent"}


def test_random_texts():
    for seed in range(400):
        text = random_dot(random.Random(seed))
        assert by_dag2est(text) == by_graphviz(text), text


@pytest.mark.parametrize(
    "text",
    [
        'digraph { a -> {b; c -> d} -> e; f, g -> subgraph s { h "i j" }; "node" -> 1.5; k:p:n -> "l\\"m"; n }',
        "digraph { subgraph s { Z } subgraph s {} -> {A Y} }",
        "digraph { subgraph s { node [latent=true] } subgraph s { U } subgraph t { subgraph s { Z } } }",
        "digraph { node [latent=true]; Z [latent=false]; U; V; V [latent=false] }",
        "strict digraph { A -> Y [style=invis]; A -> Y [style=solid]; Z -> A; Z -> A [dir=back] }",
        "digraph { o-> °C }",
    ],
)
def test_chosen_texts(text):
    assert by_dag2est(text) == by_graphviz(text)


@pytest.mark.parametrize("default", ["latent=true", "role=latent", "unobserved=yes", "observed=no"])
@pytest.mark.parametrize("own", ["latent=false", "observed=true", "role=measured"])
def test_a_node_overrides_a_default_in_any_spelling(default, own):
    spec = spec_from_dict({"graph": f"digraph {{ A -> Y; node [{default}]; Z [{own}]; U }}", **ROLES})
    assert spec.graph.latent == {"U"}


def test_an_error_gives_the_line_of_the_statement():
    with pytest.raises(SpecError, match=r"graph\.dot:3: .* unknown role"):
        read_dot("digraph {\nA -> Y\nA [role=exposur]\n}", PLACE)
