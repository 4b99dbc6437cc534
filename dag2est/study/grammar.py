"""What the grammars of edges, dagitty and DOT share."""

from __future__ import annotations

import re
from functools import cache
from typing import TYPE_CHECKING

from dag2est.base import limits
from dag2est.study.place import Place, excerpt

if TYPE_CHECKING:
    from lark import Lark, Tree

# `\w` leaves out combining accents and the vowel signs of South and Southeast Asian scripts.
LETTERS = r"\w.\u0300-\u036f\u0900-\u0eff"
QUOTED = r'"(?:[^"\\]|\\[\s\S])*"'


def quote_name(name: str) -> str:
    """A node's name as an edge must spell it."""
    return name if re.fullmatch(r"[\w.]+", name) else in_quotes(name)


def in_quotes(name: str) -> str:
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'


def unquote(token: str) -> str:
    """The text inside double quotes. A backslash escapes a quote, a backslash or a line end, and else is itself."""
    return re.sub(r'\\(?:(["\\])|\n)', r"\1", token[1:-1])


def parse(grammar: str, text: str, place: Place, advice: str) -> Tree:
    """The parse tree of `text`, or an error that shows where it stops making sense."""
    from lark import UnexpectedInput

    parser = lark_parser(grammar).parse_interactive(text)
    depth, token = 0, None
    try:
        for token in parser.iter_parse():
            depth += (token == "{") - (token == "}")
            if depth > limits.NESTING:
                message = f"the graph's braces nest deeper than the limit of {limits.NESTING}. Flatten them."
                raise place.on_line(token.line).error(message)
        return parser.feed_eof(token)
    except UnexpectedInput as error:
        number = max(error.line or 1, 1)
        line = text.split("\n")[number - 1]
        if getattr(getattr(error, "token", None), "type", None) == "$END":
            problem = "a `}` is missing" if depth else "it ends too soon"
        else:
            problem = f"'{excerpt(line[error.column - 1 :].strip(), 25) or 'the end of the line'}' is unexpected"
        raise place.on_line(number).error(f"cannot read '{excerpt(line.strip())}': {problem}. {advice}") from None


@cache
def lark_parser(grammar: str, starts: tuple[str, ...] = ("start",), placeholders: bool = False) -> Lark:
    """With `placeholders`, an absent [optional] part is None."""
    from lark import Lark

    return Lark(grammar, parser="lalr", start=list(starts), maybe_placeholders=placeholders)
