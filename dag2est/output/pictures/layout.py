"""Where each node goes, in points with y upwards. Graphviz is given numbered boxes, and never a user's text."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from random import Random
from typing import Any

import numpy as np

from dag2est.errors import Error
from dag2est.output.pictures.diagram import Arrow, Diagram

Size = tuple[float, float]
INCH = 72
# Graphviz slows sharply with the number of columns that arrows cross, so it is shown only this many crossings.
MOST_CROSSINGS = 1_200
MOST_ATTEMPTS, ROUTING_BUDGET = 16, 300  # arrows, over all attempts
CLEARANCE = 30  # between nodes that the user placed


@dataclass(frozen=True)
class Layout:
    centres: Mapping[str, np.ndarray]
    detours: Mapping[Arrow, np.ndarray]  # the control points of cubic curves that pass between the nodes


def layouts(diagram: Diagram, sizes: Mapping[str, Size]) -> list[Layout]:
    """The diagram's own positions if it has any. Or else some layouts to choose from, fewer as it grows."""
    if sum(node in diagram.positions for node in sizes) > 1:
        return [Layout(_stretched(_completed(diagram), sizes), {})]
    attempts = min(MOST_ATTEMPTS, 1 + ROUTING_BUDGET // len(diagram.arrows)) if diagram.arrows else 1
    return [_in_columns(diagram, sizes, attempt) for attempt in range(attempts)]


def _in_columns(diagram: Diagram, sizes: Mapping[str, Size], attempt: int) -> Layout:
    """From left to right. Attempts differ in the order that Graphviz starts from, and in what gets the last column."""
    graph = _empty_graph()
    # Each arrow that passes a column takes a place in it, so a dense graph needs narrow places.
    graph.graph_attr["nodesep"] = 0.36 if len(diagram.arrows) <= 3 * len(sizes) else 0.14
    graph.graph_attr["ranksep"] = min(0.5 + len(diagram.arrows) / 150, 1.2)
    shuffle, guides = Random(attempt).sample, _guides(diagram)
    numbers = {node: str(number) for number, node in enumerate(shuffle(list(sizes), len(sizes)))}
    for node, number in numbers.items():
        width, height = sizes[node]
        graph.add_node(number, label="", shape="box", fixedsize=True, width=width / INCH, height=height / INCH)
    for arrow in shuffle(list(guides), len(guides)):
        pull = 4 if arrow.central and attempt % 4 < 2 else 1
        graph.add_edge(numbers[arrow.tail], numbers[arrow.head], minlen=guides[arrow], weight=pull, arrowhead="none")
    if attempt % 2:
        ends = {arrow.head for arrow in guides if arrow.central} - {arrow.tail for arrow in diagram.arrows}
        graph.add_subgraph([numbers[node] for node in sorted(ends)], rank="sink")
    graph.layout("dot")
    return Layout(
        {node: _points(graph.get_node(number).attr["pos"])[0] for node, number in numbers.items()},
        {
            arrow: _points(curve)
            for arrow in guides
            if (curve := graph.get_edge(numbers[arrow.tail], numbers[arrow.head]).attr["pos"])
        },
    )


def _empty_graph() -> Any:
    try:
        import pygraphviz  # absent on the platforms for which it has no wheel
    except ImportError as error:
        raise Error(
            "laying out a graph needs the package 'pygraphviz'. Install it with: pip install pygraphviz. "
            "On musl and on Windows for ARM, install Graphviz and a C compiler first."
        ) from error
    return pygraphviz.AGraph(directed=True, rankdir="LR", nslimit=20, nslimit1=20)


def _points(text: str) -> np.ndarray:
    return np.array([point.split(",") for point in text.split()], dtype=float)


def _guides(diagram: Diagram) -> dict[Arrow, int]:
    """The arrows that shape the layout, each with the fewest columns that it may span."""
    order = {node: place for place, node in enumerate(diagram.vertices)}
    arrows = [arrow for arrow in diagram.arrows if not arrow.two_headed and arrow.tail != arrow.head]
    arrows.sort(key=lambda arrow: order[arrow.head])
    column, deepest = dict.fromkeys(order, 0), {}
    for arrow in arrows:
        if column[arrow.tail] >= column[arrow.head]:
            column[arrow.head], deepest[arrow.head] = column[arrow.tail] + 1, arrow
    spans = {arrow: column[arrow.head] - column[arrow.tail] for arrow in arrows}
    if sum(spans.values()) <= MOST_CROSSINGS:
        return dict.fromkeys(arrows, 1)
    # Each node's deepest arrow pins it to its column, so the arrows left out still run from left to right.
    shortest = sorted(arrows, key=spans.__getitem__)
    affordable = np.searchsorted(np.cumsum([spans[arrow] for arrow in shortest]), MOST_CROSSINGS / 2)
    return {arrow: spans[arrow] for arrow in (*deepest.values(), *shortest[:affordable])}


def _completed(diagram: Diagram) -> dict[str, np.ndarray]:
    """The stated positions within a unit square. Nodes with none, or on top of another, go in a row above."""
    stated = {node: diagram.positions[node] for node in diagram.vertices if node in diagram.positions}
    points = np.array(list(stated.values())) * (1, -1)
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    placed: dict[str, np.ndarray] = {}
    for node, point in zip(stated, points, strict=True):
        if all(np.abs(point - other).max() > 0.01 for other in placed.values()):
            placed[node] = point
    rest = [node for node in diagram.vertices if node not in placed]
    top = points[:, 1].max() + 0.25
    return placed | {node: np.array([(place + 1) / (len(rest) + 1), top]) for place, node in enumerate(rest)}


def _stretched(points: Mapping[str, np.ndarray], sizes: Mapping[str, Size]) -> dict[str, np.ndarray]:
    """The same arrangement, at the least scale that keeps every pair of nodes apart."""
    scale = 90 * len(points) ** 0.5
    for one, other in combinations(points, 2):
        needed = np.add(sizes[one], sizes[other]) / 2 + CLEARANCE
        scale = max(scale, (needed / np.maximum(np.abs(points[one] - points[other]), 1e-9)).min())
    return {node: point * scale for node, point in points.items()}
