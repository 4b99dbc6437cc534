"""A graph as it was written, in any notation, and its check into a `Graph`."""

import heapq
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise, product
from pathlib import Path
from typing import Any, Literal

from dag2est.base import limits
from dag2est.study.place import Place, excerpt
from dag2est.study.spec import Graph

Role = Literal["treatment", "outcome", "latent", "indicator"]
Pair = tuple[str, str]

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


@dataclass
class WrittenGraph:
    """What a parser has read so far, each part with the place where it first stood."""

    nodes: dict[str, Place] = field(default_factory=dict)
    arrows: dict[Pair, Place] = field(default_factory=dict)
    bidirected: dict[Pair, Place] = field(default_factory=dict)
    marks: dict[tuple[Role, str], Place] = field(default_factory=dict)
    selection: dict[str, dict[str, Any]] = field(default_factory=dict)  # `hides` and `retained`, from attributes
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    latent_hints: dict[str, str] = field(default_factory=dict)  # why a node looks latent, marked or not
    templates: dict[str, Place] = field(default_factory=dict)  # names such as L(t), written without quotes
    visit_of: dict[str, int] = field(default_factory=dict)
    sources: tuple[Path, ...] = ()
    edges_written: int = 0  # repeats count, since they cost as much to expand

    def add_node(self, name: str, place: Place) -> None:
        if name in self.nodes:
            return
        if not name.strip() or _CONTROL.search(name):
            raise place.error(f"the name '{excerpt(name)}' is blank or holds a control character. Rename the node.")
        self.nodes[name] = place
        self._check_size(place)

    def connect(self, left: Sequence[str], arrow: str, right: Sequence[str], place: Place) -> None:
        """Join each node of `left` to each of `right` by `->`, `<-` or `<->`. Any other arrow is refused."""
        self.edges_written += len(left) * len(right)
        check_edge_count(self.edges_written, place)
        for one, other in product(left, right):
            self.add_node(one, place)
            self.add_node(other, place)
            if arrow in ("->", "<-"):
                self.arrows.setdefault((one, other) if arrow == "->" else (other, one), place)
            elif arrow == "<->":
                self._share_cause(one, other, place)
            else:
                kind = "partially directed" if set(arrow) & set("o@") else "undirected"
                raise place.error(
                    f"the edge '{one} {arrow} {other}' is {kind}, but dag2est needs a DAG. Write "
                    f"'{one} -> {other}', '{one} <- {other}', or '{one} <-> {other}' for a latent common cause."
                )

    def _share_cause(self, one: str, other: str, place: Place) -> None:
        if one == other:
            raise place.error(f"the edge '{one} <-> {one}' joins a node to itself. Remove it.")
        self.bidirected.setdefault((min(one, other), max(one, other)), place)
        self._check_size(place)

    def _check_size(self, place: Place) -> None:
        if len(self.nodes) + len(self.bidirected) > limits.NODES:
            raise place.error(
                f"the graph has more than the limit of {limits.NODES:,} nodes (each `<->` counts as one). {_SHRINK}"
            )

    def to_graph(self) -> Graph:
        """The graph, with a latent node for each `<->`. Other roles are not yet applied."""
        causes: dict[str, Pair] = {}
        for one, other in sorted(self.bidirected):
            name = f"U({one},{other})"
            while name in self.nodes or name in causes:
                name += "'"
            causes[name] = (one, other)
        edges = sorted([*self.arrows, *((name, end) for name, ends in causes.items() for end in ends)])
        try:
            nodes = in_order({name: (self.visit_of.get(name, -1), name) for name in [*self.nodes, *causes]}, edges)
        except CycleError as error:
            cycle = error.args[1]
            written = {arrow: index for index, arrow in enumerate(self.arrows)}
            last = max(pairwise(cycle), key=written.__getitem__)
            raise self.arrows[last].error(
                f"the graph has a cycle: {show_cycle(cycle, ' -> ')}. Remove or reverse one of these arrows; "
                "for feedback over time, give each time its own node."
            ) from None
        return Graph(nodes, tuple(edges), frozenset(causes), causes, dict(self.positions))


_SHRINK = "Let one node stand for a block of covariates, under `columns`."


def check_edge_count(count: int, place: Place) -> None:
    if count > limits.EDGES:
        raise place.error(f"the graph has more than the limit of {limits.EDGES:,} edges. {_SHRINK}")


def in_order(ranks: Mapping[str, Any], edges: Iterable[Pair]) -> tuple[str, ...]:
    """The keys of `ranks` in topological order, ties by rank. Raises `CycleError`."""
    sorter: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(ranks, ()))
    for parent, child in edges:
        sorter.add(child, parent)
    sorter.prepare()
    ready: list[tuple[Any, str]] = []
    order = []
    while sorter.is_active():
        for name in sorter.get_ready():
            heapq.heappush(ready, (ranks[name], name))
        order.append(heapq.heappop(ready)[1])
        sorter.done(order[-1])
    return tuple(order)


def show_cycle(cycle: Sequence[str], link: str) -> str:
    return link.join(cycle if len(cycle) <= 40 else [*cycle[:20], "...", *cycle[-20:]])
