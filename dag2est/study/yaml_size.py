"""Refuses a long YAML text that is past a limit, ahead of the reader, whose parser is far slower than libyaml.

libyaml knows only YAML 1.1, so it only counts. What it cannot parse is left to the reader, which counts again.
"""

import re
from contextlib import suppress
from typing import Any

from dag2est.base import limits
from dag2est.study.notations.edges import refuse_long_edges
from dag2est.study.notations.graph_text import refuse_large_graph
from dag2est.study.place import line_in
from dag2est.study.text_files import plain_lines
from dag2est.study.yaml_mistakes import quote_edges, unfolded

TOO_MANY_VALUES = (
    f"with its aliases expanded, the study has more than the limit of {limits.YAML_VALUES:,} values. "
    "Shorten its lists, or use fewer aliases."
)


def refuse_large_yaml(text: str, file: str) -> None:
    try:
        from yaml import CBaseLoader, YAMLError
    except ImportError:  # a build without libyaml
        return
    text = re.sub(r"(?<=\\u)[dD](?=[89a-fA-F])", "e", text)  # libyaml refuses JSON's escapes for half a character
    for mend in (str, quote_edges):
        with suppress(YAMLError, UnicodeError):
            mended = mend(text)
            _refuse_many_edges(*_count_values(CBaseLoader(mended), file), mended, file)
            return


def _count_values(parser: Any, file: str) -> tuple[list[Any], list[object]]:
    """Return the first event of each top-level key and value, in turn, and the items of `edges`."""
    from yaml import AliasEvent, CollectionEndEvent, CollectionStartEvent, ScalarEvent

    size = 0
    sizes: dict[str | None, int] = {}  # by anchor
    opened: list[tuple[str | None, int]] = []  # each open collection's anchor, and the size before it
    top: list[Any] = []
    edges: list[object] = []
    in_edges = False
    for event in iter(parser.get_event, None):
        kind, depth = type(event), len(opened)
        if kind is ScalarEvent:
            grown = sizes[event.anchor] = 1 + len(event.value) // 100
        elif kind is AliasEvent:
            grown = sizes.get(event.anchor, 0)
        elif isinstance(event, CollectionStartEvent):
            if depth > limits.NESTING:
                break
            opened.append((event.anchor, size))
            grown = 1
        else:
            if isinstance(event, CollectionEndEvent):
                anchor, before = opened.pop()
                sizes[anchor] = size - before
            continue
        if depth == 1:
            in_edges = len(top) % 2 == 1 and getattr(top[-1], "value", None) == "edges"
            top.append(event)
        elif in_edges and depth == 2 and kind is not AliasEvent:
            edges.append(event.value if kind is ScalarEvent else ())
        size += grown
        if size > limits.YAML_VALUES:
            raise line_in(file, event.start_mark.line + 1).error(TOO_MANY_VALUES)
    return top, edges


def _refuse_many_edges(top: list[Any], edges: list[object], text: str, file: str) -> None:
    for key, value in zip(top[::2], top[1::2], strict=False):
        name, written = getattr(key, "value", None), unfolded(value, text) if hasattr(value, "value") else ""
        if name == "edges":
            refuse_long_edges(written or edges, line_in(file, key.start_mark.line + 1))
        elif name == "graph" and written:
            first = value.start_mark.line + 1 + (value.style in ("|", ">"))
            refuse_large_graph(plain_lines(written), line_in(file, first))
