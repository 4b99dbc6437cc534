"""Studies from and to networkx graphs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

from dag2est.study.attributes import drawn_arrow, is_set, mark_roles, set_position
from dag2est.study.build import complete
from dag2est.study.keys import HIDES, LEVEL, STUDY
from dag2est.study.place import Place
from dag2est.study.sketch import Sketch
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
    checked = STUDY.read({key: _named(value, graph) for key, value in keys.items()}, study)
    for key in ("edges", "graph"):
        if key in checked:
            raise study.error(f"`{key}` cannot be given beside a networkx graph. Add the edges to the graph.")
    return complete(_sketch(graph, study), checked, study)


def _sketch(graph: nx.DiGraph, place: Place) -> Sketch:
    sketch = Sketch()
    causes = {node for node, attributes in graph.nodes(data=True) if _stands_for_edge(graph, node, attributes)}
    for node, attributes in graph.nodes(data=True):
        if node in causes:
            one, other = graph.successors(node)
            sketch.connect([str(one)], "<->", [str(other)], place)
        else:
            _add_node(sketch, str(node), attributes, graph, place)
    if len(sketch.nodes) + len(causes) < len(graph):
        names = [str(node) for node in graph]
        twice = next(name for name in names if names.count(name) > 1)
        raise place.error(f"two nodes of the graph are both written '{twice}'. Rename one.")
    for parent, child, attributes in graph.edges(data=True):
        if parent not in causes:
            sketch.connect([str(parent)], drawn_arrow(attributes, place), [str(child)], place)
    return sketch


def _stands_for_edge(graph: nx.DiGraph, node: Hashable, attributes: Mapping[str, Any]) -> bool:
    return is_set(attributes.get("bidirected")) and not graph.pred[node] and len(graph.succ[node]) == 2


def _add_node(sketch: Sketch, name: str, attributes: Mapping[str, Any], graph: nx.DiGraph, place: Place) -> None:
    sketch.add_node(name, place)
    mark_roles(sketch, name, attributes, place)
    if attributes.get("pos") is not None:
        set_position(sketch, name, attributes["pos"], place, upwards=True)
    for key, shape in (("hides", HIDES), ("retained", LEVEL)):
        if attributes.get(key) is not None:
            sketch.marks["indicator", name] = place
            sketch.selection.setdefault(name, {})[key] = shape.read(_named(attributes[key], graph), place.at(name, key))


def _named(value: Any, graph: nx.DiGraph, depth: int = 3) -> Any:
    """`value` with each node that is not a scalar, such as ("A", 0), replaced by its name."""
    if isinstance(value, str | int | float):
        return value
    if value in graph:
        return value if hasattr(value, "tolist") else str(value)
    if depth and isinstance(value, Mapping):
        return {_named(key, graph, 0): _named(item, graph, depth - 1) for key, item in value.items()}
    if depth and isinstance(value, list | tuple | set | frozenset):
        items = [_named(item, graph, depth - 1) for item in value]
        return sorted(items, key=str) if isinstance(value, set | frozenset) else items
    return value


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
