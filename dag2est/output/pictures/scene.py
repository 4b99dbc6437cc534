"""A diagram with everything in its place: of several layouts, the one that is easiest to follow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dag2est.output.pictures.diagram import Arrow, Diagram, Vertex
from dag2est.output.pictures.layout import Layout, layouts
from dag2est.output.pictures.lettering import Lettering, letter
from dag2est.output.pictures.routes import Router, Shape

SPLIT = 3  # points between the halves of a node


@dataclass(frozen=True)
class Part:
    """A node, or half of a split one."""

    shape: Shape
    lettering: Lettering
    outline: str
    shaded: bool

    def moved(self, centre: np.ndarray) -> Part:
        return replace(self, shape=self.shape._replace(x=self.shape.x + centre[0], y=centre[1]))


@dataclass(frozen=True)
class Scene:
    parts: Sequence[Part]
    lines: Mapping[Arrow, np.ndarray]


def scene_of(diagram: Diagram) -> Scene:
    unplaced = {node: _parts(vertex) for node, vertex in diagram.vertices.items()}
    sizes = {
        node: (2 * (halves[-1].shape.x + halves[-1].shape.half_width), 2 * halves[0].shape.half_height)
        for node, halves in unplaced.items()
    }
    scenes = [_placed(diagram, unplaced, layout) for layout in layouts(diagram, sizes)]
    return scenes[0] if len(scenes) == 1 else min(scenes, key=_clutter)


def _parts(vertex: Vertex) -> list[Part]:
    """The node or its two halves, centred on the origin."""
    letterings = [letter(label) for label in (vertex.label, vertex.fixed) if label]
    half_height = max(lettering.height for lettering in letterings) / 2 + 6
    radius = {"boxed": 0.0, "card": 4.0}.get(vertex.outline, min(half_height, 16))
    halves = [max(lettering.width / 2 + 7, radius, 13) for lettering in letterings]
    if not vertex.fixed:
        return [Part(Shape(0, 0, halves[0], half_height, radius, radius), letterings[0], vertex.outline, vertex.shaded)]
    left, right = halves
    return [
        Part(Shape(-right - SPLIT / 2, 0, left, half_height, radius, 0), letterings[0], vertex.outline, False),
        Part(Shape(left + SPLIT / 2, 0, right, half_height, 0, radius), letterings[1], vertex.outline, True),
    ]


def _placed(diagram: Diagram, unplaced: Mapping[str, list[Part]], layout: Layout) -> Scene:
    """Arrowheads meet a node's first part, and tails leave its last. A rule's arrowheads meet the last."""
    parts: list[Part] = []
    places, lines = {}, {}
    for node, halves in unplaced.items():
        places[node] = range(len(parts), len(parts) + len(halves))
        parts += [part.moved(layout.centres[node]) for part in halves]
    router = Router([part.shape for part in parts])
    for arrow in diagram.arrows:
        tails, heads = places[arrow.tail], places[arrow.head]
        tail, head = tails[0 if arrow.two_headed else -1], heads[-1 if arrow.ruled else 0]
        if arrow.tail == arrow.head:
            lines[arrow] = router.hop(tails[0], head)
            continue
        # Into a whole node, a rule's arrow may have an ordinary one beside it.
        arc = arrow.two_headed or (arrow.ruled and len(heads) == 1)
        lines[arrow] = router.route(tail, head, [*tails, *heads], layout.detours.get(arrow), arc, centred=arrow.ruled)
    return Scene(parts, lines)


def _clutter(scene: Scene) -> float:
    """Crossings and arrowheads that touch count most; then bends, in radians; then length, above all upright."""
    coarse = np.array([line[np.linspace(0, len(line) - 1, 9).astype(int)] @ (1, 1j) for line in scene.lines.values()])
    starts, steps, tips = coarse[:, :-1], np.diff(coarse), coarse[:, -1]
    touching = np.triu(np.abs(tips - tips[:, None]) < 5, 1).sum()
    bends = np.abs(np.angle(steps[:, 1:] * steps[:, :-1].conj())).sum()
    length = np.hypot(steps.real, 1.5 * steps.imag).sum()
    return 1.5 * _crossings(starts.ravel(), steps.ravel()) + 0.6 * (touching + bends) + length / 400


def _crossings(starts: np.ndarray, steps: np.ndarray) -> int:
    """Among segments given as complex numbers. Two cross when each has the other's ends on opposite sides."""
    near, far = (((ends - starts[:, None]) * steps[:, None].conj()).imag for ends in (starts, starts + steps))
    straddles = near * far < -1e-6
    return int((straddles & straddles.T).sum()) // 2
