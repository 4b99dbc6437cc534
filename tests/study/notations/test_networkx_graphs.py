import copy

import networkx as nx
import numpy as np
import pytest

from dag2est.errors import SpecError
from dag2est.study import spec_from_dict, spec_from_networkx


def test_roles_come_from_attributes_and_keywords():
    graph = nx.DiGraph([("A", "Y"), ("U", "Y"), ("V", "Y"), ("A", "C")])
    graph.add_edge("A", "S", dir="both")
    graph.add_node("A", role="exposure", pos=np.array([1, 2]))
    graph.add_node("U", latent=np.True_)
    graph.add_node("Y", latent=False, colour="red")
    graph.add_node("C", hides=("Y",), retained=0)
    graph.add_node("S", role="selected")
    graph.add_node("C2")
    before = copy.deepcopy(graph)
    assert spec_from_networkx(graph, outcome="Y", latent={"V"}, title="T") == spec_from_dict(
        {
            "title": "T",
            "edges": ["{A, U, V} -> Y", "C <- A <-> S", "C2"],
            "latent": ["U", "V"],
            "treatment": "A",
            "outcome": "Y",
            "selection": {"C": {"hides": ["Y"], "retained": 0}, "S": "all"},
            "positions": {"A": [1, -2]},
        }
    )
    assert repr((graph.nodes(data=True), graph.edges(data=True))) == repr((before.nodes.data(), before.edges.data()))


def test_nodes_need_not_be_text():
    graph = nx.MultiDiGraph([(("A", 0), 1), (("A", 0), 1), (2, 3)])
    spec = spec_from_networkx(graph, treatment=("A", 0), outcome=1, selection={3: [1]}, columns={("A", 0): "a"})
    assert spec.graph.edges == (("('A', 0)", "1"), ("2", "3"))
    assert (spec.treatments, spec.columns_of("('A', 0)"), spec.hiders_of("1")) == (("('A', 0)",), ("a",), ("3",))


def marked(node, **attributes):
    graph = nx.DiGraph([("A", "Y"), ("A", "S")])
    graph.add_node(node, **attributes)
    return graph


@pytest.mark.parametrize(
    "graph, keys, message",
    [
        (nx.Graph([("A", "Y")]), {}, "undirected"),
        ([("A", "Y")], {}, "of type list"),
        (nx.DiGraph([("A", "Y"), (1, "1")]), {}, "both written '1'"),
        (marked("S", role="outcome"), {}, "marks 'S' as the outcome"),
        (marked("S", role="latnt"), {}, "Did you mean 'latent'"),
        (marked("S", hides=["Y"]), {"selection": {"S": ["A"]}}, "differ in `hides`"),
        (marked("S"), {"edges": ["A -> Y"]}, "beside a networkx graph"),
        (marked("S"), {"latents": []}, "Did you mean 'latent'"),
    ],
)
def test_refusals(graph, keys, message):
    with pytest.raises(SpecError, match=message):
        spec_from_networkx(graph, treatment="A", outcome="Y", **keys)
