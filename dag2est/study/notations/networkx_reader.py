"""A networkx graph's nodes, edges and attributes, read as a `WrittenGraph`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

from dag2est.study.keys import HIDES, LEVEL
from dag2est.study.notations.attributes import drawn_arrow, is_set, mark_roles, set_position
from dag2est.study.notations.written_graph import WrittenGraph, check_edge_count
from dag2est.study.place import Place

if TYPE_CHECKING:
    import networkx as nx


def read_networkx(graph: nx.DiGraph, place: Place) -> WrittenGraph:
    written_graph = WrittenGraph()
    causes = {node for node, attributes in graph.nodes(data=True) if _stands_for_edge(graph, node, attributes)}
    check_edge_count(graph.number_of_edges() - len(causes), place)
    for node, attributes in graph.nodes(data=True):
        if node in causes:
            one, other = graph.successors(node)
            written_graph.connect([str(one)], "<->", [str(other)], place)
        else:
            _add_node(written_graph, str(node), attributes, graph, place)
    if len(written_graph.nodes) + len(causes) < len(graph):
        names = [str(node) for node in graph]
        twice = next(name for name in names if names.count(name) > 1)
        raise place.error(f"two nodes of the graph are both written '{twice}'. Rename one.")
    for parent, child, attributes in graph.edges(data=True):
        if parent not in causes:
            written_graph.connect([str(parent)], drawn_arrow(attributes, place), [str(child)], place)
    return written_graph


def _stands_for_edge(graph: nx.DiGraph, node: Hashable, attributes: Mapping[str, Any]) -> bool:
    return is_set(attributes.get("bidirected")) and not graph.pred[node] and len(graph.succ[node]) == 2


def _add_node(
    written_graph: WrittenGraph, name: str, attributes: Mapping[str, Any], graph: nx.DiGraph, place: Place
) -> None:
    written_graph.add_node(name, place)
    mark_roles(written_graph, name, attributes, place)
    if attributes.get("pos") is not None:
        set_position(written_graph, name, attributes["pos"], place, upwards=True)
    for key, shape in (("hides", HIDES), ("retained", LEVEL)):
        if attributes.get(key) is not None:
            written_graph.marks["indicator", name] = place
            written_graph.selection.setdefault(name, {})[key] = shape.read(
                with_names(attributes[key], graph), place.at(name, key)
            )


def with_names(value: Any, graph: nx.DiGraph, depth: int = 3) -> Any:
    """`value` with each node that is not a scalar, such as ("A", 0), replaced by its name."""
    if isinstance(value, str | int | float):
        return value
    if value in graph:
        return value if hasattr(value, "tolist") else str(value)
    if depth and isinstance(value, Mapping):
        return {with_names(key, graph, 0): with_names(item, graph, depth - 1) for key, item in value.items()}
    if depth and isinstance(value, list | tuple | set | frozenset):
        items = [with_names(item, graph, depth - 1) for item in value]
        return sorted(items, key=str) if isinstance(value, set | frozenset) else items
    return value
