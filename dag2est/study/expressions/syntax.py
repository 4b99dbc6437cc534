"""The grammar of expressions. Errors here are clauses about the text; the caller says whose text it is."""

import re
from itertools import accumulate
from typing import Any

from lark import Token, Tree, UnexpectedInput

from dag2est.base import limits
from dag2est.errors import SpecError
from dag2est.study.grammar import LETTERS, QUOTED, in_quotes, lark_parser, unquote
from dag2est.study.place import excerpt

BARE = rf"[^\W\d][{LETTERS}]*"
TICKED, TEXT, DIGITS = r"`[^`]*`", r"'[^']*'", "[0-9]+(_[0-9]+)*"
GRAMMAR = rf"""
    start: run | (assignment ";"?)+
    assignment: (NAME | QUOTED) "=" run
    ?run: factor ((SIGN | OPERATOR) factor)*
    ?factor: power | SIGN factor -> signed
    ?power: atom (POWER factor)?
    ?atom: NUMBER | NAME | QUOTED | TEXT | call | items | "(" run ")"
    items: "[" (run ("," run)* ","?)? "]" | "(" (run ("," run)* "," run?)? ")"
    call: NAME "(" (argument ("," argument)* ","?)? ")"
    argument: run ("=" run)?
    OPERATOR: /[<>=!]=|\/\/|[<>&|*\/%]/
    SIGN: /[-+]/
    POWER.2: /\*\*|\^/
    NUMBER: /0[xX](_?[0-9a-fA-F])+|0[oO](_?[0-7])+|0[bB](_?[01])+/
        | /({DIGITS}(\.({DIGITS})?)?|\.{DIGITS})([eE][-+]?{DIGITS})?/
    NAME: /{BARE}/
    QUOTED: /{QUOTED}/ | /{TICKED}/
    TEXT: /{TEXT}/
    %ignore /\s+/
"""
TOO_DEEP = f"it nests deeper than the limit of {limits.NESTING}. Move a part of it to a column or a latent node."

Syntax = Tree | Token
Argument = tuple[str | None, Syntax]  # with its label, if it has one


def parse(text: str, advice: str, start: str = "start") -> Tree:
    """From `run`, one expression; from `start`, a tree of one, or of assignments. The study has bounded its length."""
    unquoted = re.sub(f"{QUOTED}|{TICKED}|{TEXT}", "", text)
    if max(accumulate((char == "(") - (char == ")") for char in unquoted), default=0) > limits.NESTING:
        raise SpecError(TOO_DEEP)
    try:
        return lark_parser(GRAMMAR, ("start", "run")).parse(text, start)
    except UnexpectedInput as error:
        ended = getattr(getattr(error, "token", None), "type", None) == "$END"
        problem = "it ends too soon" if ended else f"'{excerpt(text[error.pos_in_stream :], 25)}' is unexpected"
        raise SpecError(f"{problem}. {advice}") from None


def kind_of(syntax: Syntax) -> str:
    return syntax.data if isinstance(syntax, Tree) else syntax.type


def call_of(call: Any) -> tuple[str, list[Argument]]:
    """A call's name, without `np.`, and its arguments."""
    name, *arguments = call.children
    pairs = (argument.children for argument in arguments)
    return re.sub(r"^(np|numpy)\.", "", name), [
        ((word_of(pair[0]) or "") if pair[1:] else None, pair[-1]) for pair in pairs
    ]


def word_of(syntax: Syntax) -> str | None:
    """What a lone name, text or number says, without its quotes or Q()."""
    if isinstance(syntax, Tree):
        if syntax.data == "call" and syntax.children[0] == "Q" and len(syntax.children) == 2:
            return word_of(call_of(syntax)[1][0][1])
        signed = syntax.data == "signed" and kind_of(syntax.children[1]) == "NUMBER"
        return "".join(map(str, syntax.children)) if signed else None
    if syntax.startswith('"'):
        return unquote(syntax)
    return syntax[1:-1] if syntax.type in ("QUOTED", "TEXT") else str(syntax)


def spelled(name: str) -> str:
    """A name or a level as a mechanism must write it."""
    return name if re.fullmatch(rf"{BARE}|U\({BARE},{BARE}\)", name) else in_quotes(name)
