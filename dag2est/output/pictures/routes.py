"""The line of each arrow: straight if nothing is in the way, else the gentlest curve that misses the other nodes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

MARGIN = 5  # points between an arrow and a node that it passes
GAP = 1.5  # and between its ends and their nodes
HOP = 26  # how far a loop's control points lie from its node
GENTLE, STEEP = (0.12, 0.2, 0.3), (0.42, 0.55, 0.75, 1.0)  # a control point's offset, over the arrow's length
STEPS = np.linspace(0, 1, 61)[:, None]


class Shape(NamedTuple):
    """A rectangle whose left and right corners are rounded."""

    x: float
    y: float
    half_width: float
    half_height: float
    left_radius: float
    right_radius: float


class Router:
    def __init__(self, shapes: Sequence[Shape]) -> None:
        self.shapes = np.array(shapes)

    def route(
        self, tail: int, head: int, twins: Sequence[int], detour: np.ndarray | None, arc: bool, centred: bool = False
    ) -> np.ndarray:
        """Points from outline to outline. `twins` are the other halves of the two ends; an `arc` is never straight."""
        start, end = self._anchor(tail, head), self.shapes[head, :2] if centred else self._anchor(head, tail)
        margins = np.full(len(self.shapes), float(MARGIN))
        margins[list(twins)], margins[[tail, head]] = 2, -np.inf
        lines, harms = [], []
        for line in _candidates(start, end, detour, arc, self.shapes[:, :2].mean(axis=0)):
            lines.append(self._trimmed(self._trimmed(line, tail)[::-1], head)[::-1])
            near = self._near(lines[-1])
            intrusion = np.maximum(margins[near] - _distances(lines[-1], self.shapes[near]), 0)
            harms.append((intrusion**2).sum())
            if not harms[-1]:
                break
        return lines[int(np.argmin(harms))]

    def hop(self, tail: int, head: int) -> np.ndarray:
        """A loop below a node, from its left half to its right."""
        (left, y, _, half_height), right = self.shapes[tail, :4], self.shapes[head, 0]
        middle, reach, bottom = (left + right) / 2, np.clip((right - left) / 2, 7, 18), y - half_height - GAP
        across, down = np.array([-1, -1, 1, 1]), np.array([0, HOP, HOP, 0])
        return _cubics(np.column_stack([middle + reach * across, bottom - down]))

    def _near(self, line: np.ndarray) -> np.ndarray:
        """Which shapes reach into the line's bounding box."""
        centres, reach = self.shapes[:, :2], self.shapes[:, 2:4] + MARGIN
        return ((centres + reach > line.min(axis=0)) & (centres - reach < line.max(axis=0))).all(axis=1)

    def _anchor(self, own: int, other: int) -> np.ndarray:
        """The point of a shape's long axis that is nearest to the other shape."""
        x, y, half_width, half_height = self.shapes[own, :4]
        reach = max(half_width - min(half_height, 14), 0)
        return np.array([np.clip(self.shapes[other, 0], x - reach, x + reach), y])

    def _trimmed(self, line: np.ndarray, shape: int) -> np.ndarray:
        """Without the stretch at its start that lies in the shape."""
        outline = self.shapes[[shape]]
        first = int(np.argmax(_distances(line, outline)[:, 0] > GAP))
        if not first:
            return line
        fine = line[first - 1] + STEPS * (line[first] - line[first - 1])
        return np.vstack([fine[np.argmax(_distances(fine, outline)[:, 0] > GAP)], line[first:]])


def _distances(points: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """From each point to each outline; negative inside."""
    x, y, half_width, half_height, left, right = shapes.T
    radius = np.where(points[:, :1] < x, left, right)
    across, up = np.abs(points[:, :1] - x) - half_width + radius, np.abs(points[:, 1:] - y) - half_height + radius
    return np.hypot(np.maximum(across, 0), np.maximum(up, 0)) + np.minimum(np.maximum(across, up), 0) - radius


def _candidates(
    start: np.ndarray, end: np.ndarray, detour: np.ndarray | None, arc: bool, crowd: np.ndarray
) -> Iterator[np.ndarray]:
    """From the best looking to the worst. Curves bend first towards the detour, or else away from the crowd."""
    middle, normal = (start + end) / 2, (end - start)[::-1] * (-1, 1)
    side = 1 if normal @ (middle - crowd if detour is None else detour.mean(axis=0) - middle) >= 0 else -1

    def bent(bend: float) -> np.ndarray:
        return (1 - STEPS) ** 2 * start + 2 * STEPS * (1 - STEPS) * (middle + bend * normal) + STEPS**2 * end

    if not arc:
        yield bent(0)
    if detour is not None:
        yield from (bent(side * bend) for bend in GENTLE)
        yield _cubics(np.vstack([start, detour[1:-1], end]))
    for bend in (*(GENTLE[-1:] if arc else GENTLE), *STEEP):
        yield from (bent(side * bend), bent(-side * bend))


def _cubics(controls: np.ndarray) -> np.ndarray:
    t = STEPS[::3]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.vstack([weights @ controls[first : first + 4] for first in range(0, len(controls) - 3, 3)])
