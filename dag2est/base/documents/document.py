"""What a result says, apart from how it is shown. The terminal, notebooks and the report all render these."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from rich.console import Console, RenderableType


@dataclass(frozen=True)
class Text:
    """Plain text, unless it is Markup from `pages`. Code keeps its line breaks and is not wrapped."""

    text: str
    kind: Literal["prose", "code", "warning"] = "prose"


@dataclass(frozen=True)
class Table:
    header: Sequence[str]  # empty for a table without one
    rows: Sequence[Sequence[str]]
    numeric: frozenset[int] = frozenset()  # the columns that align right


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


Block = Text | Table | Bullets


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    is_folded: bool = False  # on a page, until the reader opens or prints it


Document = Sequence[Section]


def bulleted(title: str, items: Sequence[str]) -> list[Section]:
    return [Section(title, [Bullets(items)])] if items else []


def warning_sections(warnings: Sequence[str]) -> list[Section]:
    return [Section("Warnings", [Text(warning, "warning") for warning in warnings])] if warnings else []


def number(value: float, precision: float | None = None) -> str:
    """Four significant digits, or as many decimals as show three digits of `precision` (a standard error)."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if precision is None or not 1e-7 < precision < 1e9 or abs(value) > 1e12:
        return f"{value:.4g}"
    return f"{value:z.{max(0, 2 - math.floor(math.log10(precision)))}f}"


def finest(errors: Iterable[float]) -> float | None:
    """The precision for a whole column: two digits of its least standard error."""
    return min((10 * error for error in errors if 0 < error < math.inf), default=None)


def show(document: Document, console: Console) -> None:
    from rich.text import Text as Plain

    for position, section in enumerate(document):
        if position:
            console.print()
        if section.title:
            console.print(Plain(printable(section.title), style="bold"))
        for block in section.blocks:
            console.print(_renderable(block), soft_wrap=isinstance(block, Text) and block.kind == "code")


def plain_text(document: Document) -> str:
    from io import StringIO

    from rich.console import Console

    text = StringIO()
    show(document, Console(file=text, width=110, color_system=None, force_jupyter=False))
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a name cannot drive the terminal."""
    return "".join(char if char == "\n" or char.isprintable() else repr(char)[1:-1] for char in text)


def _renderable(block: Block) -> RenderableType:
    from rich import box
    from rich.padding import Padding
    from rich.table import Table as Grid
    from rich.text import Text as Plain

    if isinstance(block, Text):
        if block.kind == "code":
            return Plain("\n".join(f"  {line}" for line in printable(block.text).splitlines()))
        return Padding.indent(Plain(printable(block.text), style="yellow" if block.kind == "warning" else ""), 2)
    if isinstance(block, Bullets):
        block = Table((), [("-", item) for item in block.items])
    lined = bool(block.header)
    grid = Grid(box=box.SIMPLE_HEAD if lined else None, show_header=lined, show_edge=False, pad_edge=False)
    grid.padding = (0, 0, 0, 1) if lined else (0, 1)
    for place, title in enumerate(block.header or [""] * len(block.rows[0])):
        numeric = place in block.numeric
        grid.add_column(
            Plain(printable(title)), justify="right" if numeric else "left", no_wrap=numeric, overflow="fold"
        )
    for row in block.rows:
        grid.add_row(*(Plain(printable(cell)) for cell in row))
    return Padding.indent(grid, 2)
