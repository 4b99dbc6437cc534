"""Studies from and to networkx graphs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from dag2est.study.build import complete
from dag2est.study.keys import STUDY
from dag2est.study.notations.networkx_reader import read_networkx, with_names
from dag2est.study.place import Place
from dag2est.study.spec import Origin, Spec

if TYPE_CHECKING:
    import networkx as nx


def spec_from_networkx(graph: nx.DiGraph, /, **keys: Any) -> Spec:
    """A study from a directed graph. Roles come from `keys`, the study file's, and from the nodes' attributes."""
    import networkx as nx

    study = Place(Origin())
    if not isinstance(graph, nx.Graph):
        raise study.error(f"the graph must be a networkx.DiGraph, but it is of type {type(graph).__name__}.")
    if not graph.is_directed():
        raise study.error("the graph is undirected, but dag2est needs a DAG. Build it as a networkx.DiGraph.")
    checked = STUDY.read({key: with_names(value, graph) for key, value in keys.items()}, study)
    for key in ("edges", "graph"):
        if key in checked:
            raise study.error(f"`{key}` cannot be given beside a networkx graph. Add the edges to the graph.")
    return complete(read_networkx(graph, study), checked, study)


def spec_to_networkx(spec: Spec) -> nx.DiGraph:
    """The graph, with roles and positions as attributes. Each `<->` is a latent node marked `bidirected`."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(spec.graph.nodes)
    graph.add_edges_from(spec.graph.edges)
    graph.add_nodes_from(spec.graph.latent, role="latent")
    graph.add_nodes_from(spec.graph.bidirected, bidirected=True)
    graph.add_nodes_from(spec.treatments, role="treatment")
    graph.add_node(spec.outcome, role="outcome")
    for name, indicator in spec.indicators.items():
        graph.add_node(name, role="selected", hides="all" if indicator.hides_all else list(indicator.hides))
        if indicator.retained is not None:
            graph.add_node(name, retained=indicator.retained)
    for name, (x, y) in spec.graph.positions.items():
        graph.add_node(name, pos=(x, 0.0 - y))
    return graph
