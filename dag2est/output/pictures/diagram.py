"""A diagram before it has a layout: what is drawn, but not where."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from dag2est.base import limits


@dataclass(frozen=True)
class Label:
    """Plain text, never markup."""

    name: str
    superscript: str = ""
    details: tuple[str, ...] = ()  # smaller lines below the name
    line_width: int = 20  # characters


@dataclass(frozen=True)
class Vertex:
    label: Label
    outline: Literal["round", "dashed", "boxed", "card", "none"] = "round"
    fixed: Label | None = None  # the right half of a split node, which its arrows leave
    shaded: bool = False


@dataclass(frozen=True)
class Arrow:
    tail: str
    head: str
    two_headed: bool = False
    dashed: bool = False
    marked: bool = False
    central: bool = False  # from a treatment to the outcome: kept short and level
    ruled: bool = False  # into the value that a rule gives; from the node itself, it is from its natural value


@dataclass(frozen=True)
class Diagram:
    description: str  # for those who cannot see it
    vertices: Mapping[str, Vertex]  # each after the tails of its arrows
    arrows: tuple[Arrow, ...]
    caption: tuple[str, ...] = ()  # sentences
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # y grows downwards

    @property
    def too_large(self) -> bool:
        return len(self.vertices) > limits.PICTURE_NODES or len(self.arrows) > limits.PICTURE_ARROWS

    def uncaptioned(self) -> Diagram:
        return replace(self, caption=())
