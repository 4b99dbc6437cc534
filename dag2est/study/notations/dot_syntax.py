"""The grammars of DOT and of dagitty, which derives from it, and the text of their names."""

import re
from typing import Any, NamedTuple

from dag2est.study import grammar
from dag2est.study.grammar import LETTERS, QUOTED
from dag2est.study.notations.edge_count import LONG_TEXT, count_edges
from dag2est.study.notations.written_graph import check_edge_count
from dag2est.study.place import Place

_COMMENT = r"(?:#|\/\/)[^\n]*|\/\*[\s\S]*?\*\/"
_GAP = rf"(?:\s|{_COMMENT})*+"
# Graphviz takes any character beyond ASCII for a letter, but a typeset arrow or quote must not turn into a node.
_SYMBOLS = r"\u2010-\u201f\u2190-\u2bff\uff0d\uff1c\uff1e"
_NAME = rf"(?:-(?=[\d.]))?(?:[{LETTERS}%]|[^\x00-\x7f\s{_SYMBOLS}])+"
_HTML = "<(?:[^<>]|" * 5 + "<[^<>]*>" + ")*>" * 5
_HTML_NAME = "<[^<>]*(?<!-)>"  # a stray `<` must not swallow the text up to the next arrow
_ARROW = "<->|<-@|@->|@-@|--@|@--|<-|->|--"
_SHARED = rf"""
block: "{{" _statements "}}"
_statements: (chain | setting | ";")*
chain: _operand (ARROW _operand)* attributes*
setting: id "=" value
attribute: id ("=" value)?
value: NAME | (QUOTED | HTML) ("+" (QUOTED | HTML))*
NAME: /{_NAME}/
QUOTED: /{QUOTED}/
HTML: /{_HTML}/
%ignore /\s+|{_COMMENT}/
"""
_DAGITTY = rf"""
_operand: nodes | block
nodes: node
node: id
id: NAME | QUOTED ("+" QUOTED)*
attributes: "[" (attribute | ";")* "]"
ARROW.2: /o-[>o](?=\s)|<-o(?= +\w)|{_ARROW}/
%ignore ","
{_SHARED}
"""
_DOT = f"""
_operand: nodes | block | subgraph
subgraph: "subgraph"i id? block
nodes: node ("," node)*
node: id (":" id)*
id: NAME | HTML_NAME | QUOTED ("+" QUOTED)*
HTML_NAME: /{_HTML_NAME}/
attributes: "[" (attribute | ";" | ",")* "]"
ARROW.2: /{_ARROW}/
{_SHARED}
"""
HEADER = re.compile(
    rf"{_GAP}(?P<strict>strict\b{_GAP})?(?P<kind>dag|pdag|mag|pag|digraph|graph)\b{_GAP}"
    rf"(?:(?>{_NAME}|{_HTML_NAME}|{QUOTED}(?:{_GAP}\+{_GAP}{QUOTED})*){_GAP})?(?=\{{)",
    re.IGNORECASE,
)

# For counting. What is never closed runs to the end, so that no part of the text is scanned twice.
_OPEN_COMMENT = r"(?:#|//)[^\n]*|/\*[\s\S]*?(?:\*/|\Z)"
_OPEN_TEXT = r'"(?:[^"\\]++|\\[\s\S])*+"?|' + "<(?:[^<>]++|" * 5 + "<[^<>]*+>?" + ")*+>?" * 5
_ID = rf"(?>{_NAME}|{_OPEN_TEXT})"
_TOKEN = (
    rf"[\s;]*+(?:({_ARROW})|(?i:subgraph\b\s*+{_ID}?|(?:node|edge|graph)\b)|([{{}}COMMA]|{_ID}(?!\s*=))|{_OPEN_COMMENT}"
    rf'|\[(?:[^\]"<#/]++|{_OPEN_TEXT}|{_OPEN_COMMENT}|/)*+|[=:+]\s*+{_ID}|{_ID}|.|\Z)'
)


class Parsed(NamedTuple):
    block: Any
    kind: str  # dag, digraph and so on
    strict: bool
    is_dot: bool


def parse_graph(text: str, place: Place) -> Parsed:
    refuse_many_edges(text, place)
    header = HEADER.match(text)
    kind = header["kind"].lower() if header else "dag"
    body = "\n" * header[0].count("\n") + text[header.end() :] if header else text
    start = '?start: block ";"?' if header else "start: _statements"
    if is_dot := kind.endswith("graph"):
        rules, advice = _DOT, "DOT reads like `digraph { A -> Y }`"
    else:
        rules, advice = _DAGITTY, "dagitty text reads like `dag { A -> Y }`"
    block = grammar.parse(start + rules, body, place, f"{advice}, with unusual names in double quotes.")
    return Parsed(block, kind, bool(header and header["strict"]), is_dot)


def refuse_many_edges(text: str, place: Place) -> None:
    if len(text) > LONG_TEXT:
        header = HEADER.match(text)
        commas_join = header and header["kind"].lower().endswith("graph")
        check_edge_count(count_edges(re.findall(_TOKEN.replace("COMMA", "," if commas_join else ""), text)), place)


def dot_text(identifier: Any) -> str:
    """As in Graphviz, a backslash escapes only a quote or a line end: two backslashes stay two."""
    return "".join(
        token if token.type == "NAME" else _dot_unquote(token) if token.type == "QUOTED" else token[1:-1]
        for token in identifier.children
    )


def _dot_unquote(token: str) -> str:
    return re.sub(r'(\\\\)|\\(")|\\\n', r"\1\2", token[1:-1])


def dagitty_text(identifier: Any) -> str:
    return "".join(grammar.unquote(token) if token.type == "QUOTED" else token for token in identifier.children)
