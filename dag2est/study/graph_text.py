"""dagitty and DOT text. The two languages differ in little, so one walk reads both."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any
from urllib.parse import unquote as percent_decode

from dag2est.study.attributes import ROLES, drawn_arrow, mark_roles, set_position
from dag2est.study.grammar import LETTERS, QUOTED, parse, unquote
from dag2est.study.place import Place, excerpt
from dag2est.study.sketch import Sketch

_COMMENT = r"(?:#|\/\/)[^\n]*|\/\*[\s\S]*?\*\/"
_SHARED = rf"""
block: "{{" _statements "}}"
_statements: (chain | setting | ";")*
chain: _operand (ARROW _operand)* attributes*
setting: _id "=" _value
attribute: _id ("=" _value)?
_value: _id | HTML
_id: NAME | QUOTED
NAME: /(?:-(?=[\d.]))?[{LETTERS}%]+/
QUOTED: /{QUOTED}/
HTML: /<(?:[^<>]|<[^<>]*>)*>/
ARROW.2: /o-[>o](?=\s)|<-o(?= +\w)|<->|<-@|@->|@-@|--@|@--|<-|->|--/
%ignore /\s+|{_COMMENT}/
"""
_DAGITTY = f"""
_operand: node | block
node: _id
attributes: "[" (attribute | ";")* "]"
%ignore ","
{_SHARED}
"""
_DOT = f"""
_operand: nodes | block | "subgraph"i _label? block
_label: NAME | QUOTED
nodes: node ("," node)*
node: _id (":" _id)*
attributes: "[" (attribute | ";" | ",")* "]"
{_SHARED}
"""
_HEADER = re.compile(
    rf"(?:\s|{_COMMENT})*+(?:strict\s+)?(dag|pdag|mag|pag|digraph|graph)\b\s*+(?:[\w.]+|{QUOTED})?"
    rf"(?:\s|{_COMMENT})*+(?=\{{)",
    re.IGNORECASE,
)
_LEGACY_NODE = re.compile(r"(\S+)[ \t]+([1AEOUS]+)(?:[ \t]+@(\S+))?")
_SHORT_MARKS = {"e": "exposure", "source": "exposure", "o": "outcome", "target": "outcome", "s": "selected"}
_SHORT_MARKS |= {"l": "latent", "u": "latent"}


def has_graph_header(text: str) -> bool:
    return _HEADER.match(text) is not None


def read_graph_text(text: str, place: Place) -> Sketch:
    header = _HEADER.match(text)
    if not header and _LEGACY_NODE.fullmatch(text.strip().partition("\n")[0].strip()):
        return _read_legacy(text, place)
    kind = header[1].lower() if header else "dag"
    body = "\n" * header[0].count("\n") + text[header.end() :] if header else text
    walk = _Walk(place, dot=kind in ("digraph", "graph"))
    advice = "DOT reads like `digraph { A -> Y }`" if walk.dot else "dagitty text reads like `dag { A -> Y }`"
    start = '?start: block ";"?' if header else "start: _statements"
    tree = parse(
        start + (_DOT if walk.dot else _DAGITTY), body, place, f"{advice}, with unusual names in double quotes."
    )
    walk.block(tree, {"node": {}, "edge": {}, "graph": {}})
    if kind in ("mag", "pag"):
        raise place.error(
            f"this graph is a {kind.upper()}, whose arrows do not rule out a latent common cause. "
            "Draw the DAG that you assume, as `dag { ... }`."
        )
    return walk.sketch


Defaults = Mapping[str, Mapping[str, str]]  # DOT's `node [...]` and `edge [...]`, which last to the end of a block


@dataclass
class _Walk:
    place: Place
    dot: bool
    sketch: Sketch = field(default_factory=Sketch)

    def block(self, tree: Any, defaults: Defaults) -> list[str]:
        """Read a block's statements, and return the nodes that stand in it."""
        names: dict[str, None] = {}
        for statement in tree.children:
            if statement.data == "setting":
                continue
            parts = [part for part in statement.children if not _is_label(part) and not _is(part, "attributes")]
            attributes = self._attributes(statement)
            keyword = self._keyword(parts, attributes)
            if keyword:
                defaults = {**defaults, keyword: {**defaults[keyword], **attributes}}
            else:
                names |= dict.fromkeys(self._chain(parts, attributes, defaults))
        return list(names)

    def _keyword(self, parts: list[Any], attributes: Mapping[str, str]) -> str | None:
        if len(parts) > 1 or _is(parts[0], "block"):
            return None
        word = _first_token(parts[0]).lower()
        if self.dot:
            return word if word in ("node", "edge", "graph") else None
        return word if word == "graph" and "bb" in attributes else None

    def _chain(self, parts: list[Any], attributes: Mapping[str, str], defaults: Defaults) -> list[str]:
        operands = [self._operand(part, defaults) for part in parts[::2]]
        if len(parts) == 1:
            for name in operands[0]:
                self._describe(name, attributes, self.place.on_line(_first_token(parts[0]).line))
        drawn = {**defaults["edge"], **attributes} if self.dot else {}
        if "invis" not in drawn.get("style", ""):  # an invisible edge only steers the layout
            for left, arrow, right in zip(operands, parts[1::2], operands[1:], strict=False):
                here = self.place.on_line(arrow.line)
                self.sketch.connect(left, drawn_arrow(drawn, here) if arrow == "->" else str(arrow), right, here)
        return [name for names in operands for name in names]

    def _operand(self, tree: Any, defaults: Defaults) -> list[str]:
        if _is(tree, "block"):
            return self.block(tree, defaults)
        if _is(tree, "nodes"):
            return [name for node in tree.children for name in self._operand(node, defaults)]
        token = tree.children[0]
        name = _text(token) if self.dot else _decode(_text(token))
        if name not in self.sketch.nodes:
            self.sketch.add_node(name, self.place.on_line(token.line))
            self._describe(name, defaults["node"], self.place.on_line(token.line))
        return [name]

    def _describe(self, name: str, attributes: Mapping[str, str], place: Place) -> None:
        if attributes:
            _refuse_misspelt_marks(name, attributes, place)
            mark_roles(self.sketch, name, attributes, place)
        if attributes.get("pos"):
            set_position(self.sketch, name, attributes["pos"], place, upwards=self.dot)

    def _attributes(self, statement: Any) -> dict[str, str]:
        found = {}
        for attribute in (one for part in statement.children if _is(part, "attributes") for one in part.children):
            key, *value = map(_text, attribute.children)
            found[key.lower() if value else _SHORT_MARKS.get(key.lower(), key.lower())] = value[0] if value else "true"
        return found


def _refuse_misspelt_marks(node: str, attributes: Mapping[str, str], place: Place) -> None:
    """Unknown attributes are for other tools, but to pass over `[latnet]` would leave the node measured."""
    for word, value in attributes.items():
        if value == "true" and word not in ROLES and (nearest := get_close_matches(word[:100], ROLES, 1, 0.8)):
            raise place.error(f"the node '{node}' has the unknown mark '{excerpt(word)}'. Did you mean '{nearest[0]}'?")


def _read_legacy(text: str, place: Place) -> Sketch:
    """dagitty's first format: a line for each node, a blank line, then each node followed by its children."""
    sketch, in_edges = Sketch(), False
    for number, line in enumerate(text.split("\n"), 1):
        here, words = place.on_line(number), [_decode(word) for word in line.split() if not word.startswith("@")]
        node = _LEGACY_NODE.fullmatch(line.strip())
        if not words:
            in_edges = bool(sketch.nodes)
        elif in_edges and all(word in sketch.nodes for word in words):
            sketch.connect(words[:1], "->", words[1:], here)
        elif not in_edges and node:
            sketch.add_node(words[0], here)
            mark_roles(sketch, words[0], {_SHORT_MARKS.get(code, code): True for code in node[2].lower()}, here)
            if node[3]:
                set_position(sketch, words[0], node[3], here, upwards=False)
        else:
            raise here.error("cannot read this line as dagitty's two-block format. Export the graph as `dag { ... }`.")
    return sketch


def _decode(name: str) -> str:
    try:
        return percent_decode(name, errors="strict")
    except UnicodeDecodeError:  # a per cent sign that means itself
        return name


def _text(token: Any) -> str:
    return unquote(token) if token.type == "QUOTED" else str(token)


def _is(part: Any, rule: str) -> bool:
    return getattr(part, "data", None) == rule


def _is_label(part: Any) -> bool:
    """Whether this is a subgraph's name, the only bare name in a chain."""
    return getattr(part, "type", None) in ("NAME", "QUOTED")


def _first_token(tree: Any) -> Any:
    return next(tree.scan_values(lambda token: True))
