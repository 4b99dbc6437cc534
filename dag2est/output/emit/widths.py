"""Keeps mathematics within a page, however long its names."""

import re
from collections.abc import Iterator

LONG = 40  # characters on the page; no piece that is shorter can be too wide
# TeX may end a line after these, but not within braces or between \left and \right.
BREAKS = (",", "=", "+", "-", r"\mid", r"\allowbreak")
DEPTHS = {"{": 1, r"\left": 1, r"\begin": 1, "}": -1, r"\right": -1, r"\end": -1}


def is_long(tex: str) -> bool:
    return len(re.sub(r"\\[A-Za-z]+|[{}_^\\]", "", tex)) > LONG


def breakable(math: str) -> str:
    """For a paragraph: it may break after any comma or relation, and a piece that is still too wide shrinks."""
    pieces = []
    for piece, end in _pieces(math):
        pieces += [rf"\fitted{{{piece}}}" if is_long(piece) else piece, ",\\allowbreak\n " if end == "," else end]
    return "".join(pieces)


def _pieces(math: str) -> Iterator[tuple[str, str]]:
    """Each unbreakable piece, and the sign that ends it."""
    piece, depth = "", 0
    for token in re.findall(r"\\mathrel\{[^{}]*\}|\\[A-Za-z]+|\\.|.", math, re.DOTALL):
        depth += DEPTHS.get(token, 0)
        if not depth and (token in BREAKS or token.startswith(r"\mathrel")):
            yield piece, token
            piece = ""
        else:
            piece += token
    yield piece, ""
