"""What the statements of DOT and dagitty mean. The two languages differ in little, so one walk reads both."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import product
from typing import Any, NamedTuple

from dag2est.study.notations.attributes import ROLES, SHORT_MARKS, drawn_arrow, mark_roles, over_defaults, set_position
from dag2est.study.notations.dot_syntax import Parsed, dagitty_text, dot_text, parse_graph
from dag2est.study.notations.unmarked_latents import says_unobserved
from dag2est.study.notations.written_graph import WrittenGraph, check_edge_count
from dag2est.study.place import Place, excerpt

Attributes = dict[str, str]


def read_dot(text: str, place: Place) -> WrittenGraph:
    parsed = parse_graph(text, place)
    walk = _Walk(parsed, place)
    walk.block(parsed.block, _Subgraph())
    written_graph = walk.finish()
    if parsed.kind in ("mag", "pag"):
        raise place.error(
            f"this graph is a {parsed.kind.upper()}, whose arrows do not rule out a latent common cause. "
            "Draw the DAG that you assume, as `dag { ... }`."
        )
    return written_graph


@dataclass
class _Subgraph:
    """It keeps its nodes and its own defaults when it is opened again, and sees its parent's defaults of that time."""

    node: ChainMap[str, str] = field(default_factory=ChainMap)
    edge: ChainMap[str, str] = field(default_factory=ChainMap)
    graph: Attributes = field(default_factory=dict)
    members: dict[str, None] = field(default_factory=dict)
    named: dict[str, _Subgraph] = field(default_factory=dict)

    def open(self, name: str | None) -> _Subgraph:
        child = _Subgraph(self.node.new_child(), self.edge.new_child())
        return child if name is None else self.named.setdefault(name, child)


@dataclass
class _Node:
    defaults: Attributes  # those in force where it was first named
    place: Place
    own: Attributes = field(default_factory=dict)
    box: Attributes = field(default_factory=dict)  # a subgraph around it that is labelled as unobserved


class _Edge(NamedTuple):
    tail: str
    arrow: str
    head: str
    attributes: Attributes
    place: Place


class _Walk:
    """A later statement can change a node or an edge, so their attributes are read only at the end."""

    def __init__(self, parsed: Parsed, place: Place) -> None:
        self.dot, self.strict, self.place = parsed.is_dot, parsed.is_dot and parsed.strict, place
        self.text = dot_text if self.dot else dagitty_text
        self.written_graph = WrittenGraph()
        self.nodes: dict[str, _Node] = {}
        self.edges: dict[Hashable, _Edge] = {}
        self.edges_written = 0

    def block(self, tree: Any, scope: _Subgraph) -> None:
        for statement in tree.children:
            if statement.data == "setting":
                scope.graph.update([self._attribute(statement)])
                continue
            parts = [part for part in statement.children if not _is(part, "attributes")]
            lists = statement.children[len(parts) :]
            attributes = dict(self._attribute(one) for part in lists for one in part.children)
            if keyword := self._keyword(parts, attributes):
                getattr(scope, keyword).update(attributes)
            else:
                self._chain(parts, attributes, scope)

    def finish(self) -> WrittenGraph:
        for name, node in self.nodes.items():
            attributes = over_defaults(node.own, node.defaults)
            _refuse_misspelt_marks(name, attributes, node.place)
            mark_roles(self.written_graph, name, attributes | node.box, node.place)
            if attributes.get("pos"):
                set_position(self.written_graph, name, attributes["pos"], node.place, upwards=self.dot)
        for tail, arrow, head, attributes, place in self.edges.values():
            if "invis" in attributes.get("style", ""):  # an invisible edge only steers the layout
                continue
            drawn = arrow == "->" or (arrow == "--" and attributes.get("dir"))
            self.written_graph.connect([tail], drawn_arrow(attributes, place) if drawn else arrow, [head], place)
        return self.written_graph

    def _attribute(self, tree: Any) -> tuple[str, str]:
        key, *value = map(self.text, tree.children)
        return (key.lower(), value[0]) if value else (SHORT_MARKS.get(key.lower(), key.lower()), "true")

    def _keyword(self, parts: list[Any], attributes: Attributes) -> str | None:
        if len(parts) > 1 or not _is(parts[0], "nodes"):
            return None
        word = _first_token(parts[0]).lower()
        if self.dot:
            return word if word in ("node", "edge", "graph") else None
        return word if word == "graph" and "bb" in attributes else None

    def _chain(self, parts: list[Any], attributes: Attributes, scope: _Subgraph) -> None:
        operands = [self._operand(part, scope) for part in parts[::2]]
        if len(parts) == 1 and attributes:
            for name in operands[0]:
                self.nodes[name].own |= attributes
                if _is(parts[0], "nodes"):
                    self.nodes[name].place = self.place.on_line(_first_token(parts[0]).line)
        own, defaults = (attributes, dict(scope.edge)) if self.dot else ({}, {})
        defaults.pop("key", None)
        for left, arrow, right in zip(operands, parts[1::2], operands[1:], strict=False):
            here = self.place.on_line(arrow.line)
            self.edges_written += len(left) * len(right)
            check_edge_count(self.edges_written, here)
            for tail, head in product(left, right):
                edge = _Edge(tail, str(arrow), head, dict(defaults), here)
                self.edges.setdefault(self._identity(edge, own), edge).attributes.update(own)

    def _identity(self, edge: _Edge, own: Attributes) -> Hashable:
        """A repeated edge is the same edge in a strict graph, or where it repeats the `key` too."""
        if "key" in own:
            return (*edge[:3], own["key"])
        return edge[:3] if self.strict else len(self.edges)

    def _operand(self, tree: Any, scope: _Subgraph) -> Collection[str]:
        """The nodes that it stands for. A subgraph's may still grow, if the same statement opens it again."""
        names: Collection[str]
        if _is(tree, "nodes"):
            names = [self._node(node.children[0], scope) for node in tree.children]
        else:
            *title, block = tree.children if _is(tree, "subgraph") else [tree]
            child = scope.open(self.text(title[0]) if title else None)
            self.block(block, child)
            names = child.members
            if says_unobserved(label := child.graph.get("label") or "".join(map(self.text, title))):
                for name in names:
                    self.nodes[name].box = {"subgraph": label}
        scope.members.update(dict.fromkeys(names))
        return names

    def _node(self, identifier: Any, scope: _Subgraph) -> str:
        name = self.text(identifier)
        if name not in self.nodes:
            here = self.place.on_line(identifier.children[0].line)
            self.written_graph.add_node(name, here)
            self.nodes[name] = _Node(dict(scope.node), here)
        return name


def _refuse_misspelt_marks(node: str, attributes: Mapping[str, str], place: Place) -> None:
    """Unknown attributes are for other tools, but to pass over `[latnet]` would leave the node measured."""
    for word, value in attributes.items():
        if value != "true" or word in (*ROLES, "observed", "measured"):
            continue
        if nearest := get_close_matches(word[:100], ROLES, 1, 0.8):
            raise place.error(f"the node '{node}' has the unknown mark '{excerpt(word)}'. Did you mean '{nearest[0]}'?")


def _is(part: Any, rule: str) -> bool:
    return getattr(part, "data", None) == rule


def _first_token(nodes: Any) -> Any:
    return nodes.children[0].children[0].children[0]
