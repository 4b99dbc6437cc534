import networkx as nx
import pytest

from dag2est.errors import SpecError
from dag2est.study import load_spec, spec_from_dict

ROLES = {"treatment": "A", "outcome": "Y"}
NODES = 'node [ id 0 label "A" ] node [ id 1 label "Y" ]'


def test_a_file_that_networkx_wrote(tmp_path):
    graph = nx.DiGraph([("A", "Y"), ("größe", "A"), ("größe", "Y")])
    nx.set_node_attributes(graph, {"A": {"role": "treatment"}, "Y": {"outcome": True}, "größe": {"latent": True}})
    nx.write_gml(graph, tmp_path / "g.gml")
    assert load_spec(tmp_path / "g.gml") == spec_from_dict(
        {"edges": "A <- größe -> Y <- A", "latent": "größe", **ROLES}
    )


@pytest.mark.parametrize(
    "text, keys",
    [
        (
            'graph[directed 1node[id "A"]node[id "Y"]node[id "é" observed "no"]edge[source "é" target "A"]]',
            {"edges": "é -> A; Y", "latent": "é"},
        ),
        (
            'Creator "igraph"\nVersion 1\ngraph\n[\ndirected 1 node [ id 0 name "A" ] node [ id 1 name "Y" ]\n'
            "edge [ source 0 target 1 ] ]",
            {"edges": "A -> Y"},
        ),
        (f'graph [ directed 1 {NODES} edge [ source 1 target 0 graphics [ arrow "first" ] ] ]', {"edges": "A -> Y"}),
        (
            f"graph [ directed 1 {NODES} edge [ source 0 target 1 "
            'graphics [ sourceArrow "standard" targetArrow "standard" ] ] ]',
            {"edges": "A <-> Y"},
        ),
    ],
)
def test_text_as_other_tools_write_it(text, keys):
    assert spec_from_dict({"graph": text, **ROLES}) == spec_from_dict({**keys, **ROLES})


@pytest.mark.parametrize(
    "text, message",
    [
        (f"graph [ {NODES} ]", "Add `directed 1`"),
        (f'graph [ directed 1 {NODES} node [ id 2 label "A" ] ]', "both labelled 'A'"),
        (f"graph [ directed 1 {NODES} edge [ source 0 target 7 ] ]", "undefined target 7"),
        (f"graph [ directed 1 {NODES}", "cannot read this GML"),
        ("graph [ directed 1 node 3 ]", "cannot read this GML"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(SpecError, match=message):
        spec_from_dict({"graph": text, **ROLES})
