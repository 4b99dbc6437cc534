"""The grammar of a mechanism. Errors here are clauses about the text; the caller says whose text it is."""

from __future__ import annotations

import re
from functools import cache
from itertools import accumulate

from lark import Lark, Token, Tree, UnexpectedInput

from dag2est import limits
from dag2est.errors import SpecError
from dag2est.study.grammar import LETTERS, QUOTED, in_quotes, unquote
from dag2est.study.place import excerpt

BARE = rf"[^\W\d][{LETTERS}]*"
TICKED, TEXT = r"`[^`]*`", r"'[^']*'"
GRAMMAR = rf"""
    start: either | (assignment ";"?)+
    assignment: (NAME | QUOTED) "=" either
    ?either: both (OR both)*
    ?both: comparison (AND comparison)*
    ?comparison: sum (COMPARE sum)?
    ?sum: product (SIGN product)*
    ?product: factor (TIMES factor)*
    ?factor: power | SIGN factor -> signed
    ?power: atom (POWER factor)?
    ?atom: NUMBER | NAME | QUOTED | TEXT | call | "(" either ")"
    call: NAME "(" (argument ("," argument)*)? ")"
    ?argument: either | either "=" either -> labelled
    OR: "|"
    AND: "&"
    COMPARE.2: /[<>=!]=|[<>]/
    SIGN: /[-+]/
    POWER.2: /\*\*|\^/
    TIMES: /\/\/|[*\/%]/
    NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
    NAME: /{BARE}/
    QUOTED: /{QUOTED}/ | /{TICKED}/
    TEXT: /{TEXT}/
    %ignore /\s+/
"""
ADVICE = 'A mechanism looks like normal(1 + 2*A, 1). Put a name with spaces or signs in "double quotes".'

Syntax = Tree | Token


def parse(text: str) -> list[Syntax]:
    """One expression, or one assignment for each column of a block. The study has already bounded its length."""
    unquoted = re.sub(f"{QUOTED}|{TICKED}|{TEXT}", "", text)
    if max(accumulate((char == "(") - (char == ")") for char in unquoted), default=0) > limits.NESTING:
        raise too_deep()
    try:
        return _parser().parse(text).children
    except UnexpectedInput as error:
        ended = getattr(getattr(error, "token", None), "type", None) == "$END"
        problem = "it ends too soon" if ended else f"'{excerpt(text[error.pos_in_stream :], 25)}' is unexpected"
        raise SpecError(f"{problem}. {ADVICE}") from None


def too_deep() -> SpecError:
    return SpecError(f"it nests deeper than the limit of {limits.NESTING}. Move a part of it to a latent node.")


def word_of(syntax: Syntax) -> str | None:
    """What a lone name, text or number says, without its quotes."""
    if isinstance(syntax, Tree):
        signed = syntax.data == "signed" and getattr(syntax.children[1], "type", None) == "NUMBER"
        return "".join(map(str, syntax.children)) if signed else None
    if syntax.startswith('"'):
        return unquote(syntax)
    return syntax[1:-1] if syntax.type in ("QUOTED", "TEXT") else str(syntax)


def spelled(name: str) -> str:
    """A name or a level as a mechanism must write it."""
    return name if re.fullmatch(rf"{BARE}|U\({BARE},{BARE}\)", name) else in_quotes(name)


@cache
def _parser() -> Lark:
    return Lark(GRAMMAR, parser="lalr", maybe_placeholders=False)
