"""Breaks code into lines."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dag2est.output.emit.tex import visible

WIDTH = 120


class Code(NamedTuple):
    """On one line if that fits. Otherwise its `items` go on lines of their own, between `opening` and `closing`."""

    flat: str
    opening: str = ""
    items: tuple["Code", ...] = ()
    closing: str = ""
    separator: str = ","
    is_packed: bool = True  # whether a line may hold several items

    def within(self, before: str, after: str = "") -> "Code":
        return self._replace(
            flat=before + self.flat + after, opening=before + self.opening, closing=self.closing + after
        )


def enclosed(opening: str, items: Iterable[Code], closing: str) -> Code:
    items = tuple(items)
    return Code(f"{opening}{', '.join(item.flat for item in items)}{closing}", opening, items, closing, ",")


def run_of(items: Sequence[Code], is_bracketed: bool = False) -> Code:
    """Items with spaces between them, which need brackets to go on several lines."""
    flat = " ".join(item.flat for item in items)
    return Code(f"({flat})" if is_bracketed else flat, "(", tuple(items), ")", "")


def laid_out(code: Code, room: int, indent: str) -> list[str]:
    if not code.items or len(code.flat) <= room:
        return [code.flat]
    lines: list[str] = []
    is_open = False  # whether more may follow on the last line
    for place, item in enumerate(code.items, 1):
        own = laid_out(item.within("", code.separator if place < len(code.items) else ""), room - len(indent), indent)
        if is_open and len(own) == 1 and len(f"{indent}{lines[-1]} {own[0]}") <= room:
            lines[-1] += f" {own[0]}"
        else:
            lines += own
        is_open = len(own) == 1 and code.is_packed
    return [code.opening, *(indent + line for line in lines), code.closing]


def wrapped(paragraphs: Iterable[str], width: int) -> list[str]:
    """An empty paragraph is a blank line, and each keeps its indentation."""
    lines = []
    for text in map(visible, paragraphs):
        margin = " " * (len(text) - len(text.lstrip()))
        lines += textwrap.wrap(text, width, subsequent_indent=margin, break_on_hyphens=False) or [""]
    return lines
