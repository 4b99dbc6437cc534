"""GML text, which networkx parses."""

import re
from collections.abc import Mapping
from typing import Any

from dag2est.study.notations.networkx_reader import read_networkx
from dag2est.study.notations.written_graph import WrittenGraph, check_edge_count
from dag2est.study.place import Place, excerpt

_GAP = r"(?:\s|#[^\n]*)*+"
_HEADER = re.compile(rf'{_GAP}(?:(?!graph\b)\w++\s+(?:"[^"]*"|[\d.]++){_GAP})*+graph{_GAP}\[{_GAP}\w++(?!\s*=)')
_EDGE = re.compile(r'"[^"]*"|#[^\n]*|(edge)\s*\[')


def is_gml(text: str) -> bool:
    return _HEADER.match(text) is not None


def read_gml(text: str, place: Place) -> WrittenGraph:
    check_edge_count(_EDGE.findall(text).count("edge"), place)
    import networkx as nx

    try:
        graph = nx.parse_gml(text, label=None)
    except (nx.NetworkXError, ValueError, TypeError, AttributeError, IndexError, RecursionError) as error:
        # Beside its own error, the parser lets others through when a key holds the wrong kind of value.
        reason = excerpt(str(error), 150) if isinstance(error, nx.NetworkXError) else "its lists are malformed"
        line = re.search(r"at \((\d+), \d+\)$", str(error))
        raise place.on_line(int(line[1]) if line else 1).error(
            f"cannot read this GML: {reason}. GML reads like "
            '`graph [ directed 1 node [ id 0 label "A" ] node [ id 1 label "Y" ] edge [ source 0 target 1 ] ]`.'
        ) from None
    if not graph.is_directed():
        raise place.error("this GML graph is undirected, but dag2est needs a DAG. Add `directed 1` after `graph [`.")
    names: dict[str, Any] = {}
    for node, attributes in graph.nodes(data=True):
        name = str(attributes.pop("label", "") or attributes.pop("name", node))
        if names.setdefault(name, node) != node:
            raise place.error(f"two nodes of the graph are both labelled '{excerpt(name)}'. Rename one.")
        attributes["id"] = node
    for *_, attributes in graph.edges(data=True):
        _note_arrowheads(attributes)
    return read_networkx(nx.relabel_nodes(graph, {node: name for name, node in names.items()}), place)


def _note_arrowheads(attributes: dict[str, Any]) -> None:
    """Graph editors keep an edge's arrowheads under `graphics`."""
    graphics = attributes.get("graphics")
    if not isinstance(graphics, Mapping):
        return
    if graphics.get("sourceArrow", "none") != "none" or graphics.get("arrow") in ("first", "both"):
        both = graphics.get("targetArrow", "none") != "none" or graphics.get("arrow") == "both"
        attributes.setdefault("dir", "both" if both else "back")
