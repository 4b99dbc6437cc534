"""R code as tokens, and the calls and constants in it. Nothing is run."""

import re
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import NamedTuple

from dag2est.study.place import Place, excerpt

_TOKEN = re.compile(
    r"""\s*+(?:#[^\n]*|([rR]["']\([\s\S]*?(?:\)["']|\Z)|"(?:[^"\\]++|\\[\s\S])*+"?|'(?:[^'\\]++|\\[\s\S])*+'?"""
    r"|`[^`]*`?|[\w.]+|<<?-|\|>|%[^%\s]*%|:::?|==|\S)|\Z)"
)
_ESCAPE = re.compile(r"\\(?:u\{?([0-9a-fA-F]{4})\}?|([\s\S]))")
_DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
ASSIGNMENTS = ("<-", "<<-", "=")


class Argument(NamedTuple):
    name: str | None
    span: range  # of its value, among the tokens


class Code:
    def __init__(self, text: str, place: Place) -> None:
        self.text, self.place = text, place
        self.tokens: list[str] = [token for token in _TOKEN.findall(text) if token]
        self.depths = list(accumulate(_DEPTH.get(token, 0) for token in self.tokens))

    def __getitem__(self, index: int) -> str:
        return self.tokens[index] if 0 <= index < len(self.tokens) else ""

    def lines_above(self, index: int) -> int:
        starts = (found.start(1) for found in _TOKEN.finditer(self.text) if found[1])
        return self.text.count("\n", 0, next((start for at, start in enumerate(starts) if at == index), 0))

    def at(self, index: int) -> Place:
        return self.place.on_line(self.lines_above(index) + 1)

    def show(self, span: range) -> str:
        return excerpt(" ".join(self.tokens[span.start : span.stop]))

    def calls(self, *functions: str) -> list[int]:
        return [at for at, token in enumerate(self.tokens) if token in functions and self[at + 1] == "("]

    def closing(self, call: int) -> int:
        """The index of the bracket that closes the call of the function named at `call`."""
        try:
            return self.depths.index(self.depths[call], call + 1)
        except ValueError:
            message = f"the call of `{self[call]}` is not closed. Check its brackets and quotes."
            raise self.at(call).error(message) from None

    def arguments(self, call: int) -> list[Argument]:
        end, depth = self.closing(call), self.depths[call + 1]
        commas = [at for at in range(call + 2, end) if self.tokens[at] == "," and self.depths[at] == depth]
        spans = [range(before + 1, after) for before, after in pairwise([call + 1, *commas, end])]
        return [
            Argument(unquoted(self[span[0]]), span[2:]) if self[span.start + 1] == "=" else Argument(None, span)
            for span in spans
            if span
        ]

    def value_at(self, start: int) -> range:
        """The token or the call that starts here, and the next token too if that would change its value."""
        stop = self.closing(start) + 1 if self[start + 1] == "(" else start + 1
        return range(start, stop + bool(re.match(r"[\[$%|+*/:-]", self[stop])))

    def resolved(self, span: range) -> range:
        """The value of a variable that the code names just once before, to assign it; else `span` itself."""
        if len(span) == 1 and is_name(self[span.start]):
            uses = [at for at in range(span.start) if self.tokens[at] == self[span.start] and self[at + 1] != "="]
            uses = uses or [at for at in range(span.start - 2) if self.tokens[at] == self[span.start]]
            if len(uses) == 1 and self[uses[0] + 1] in ASSIGNMENTS:
                return self.value_at(uses[0] + 2)
        return span

    def items(self, span: range) -> list[Argument]:
        """The items of `c(...)` or `list(...)`. `NULL` has none, and any other value is its own only item."""
        span = self.resolved(span)
        if (
            self[span.start] in ("c", "list")
            and self[span.start + 1] == "("
            and self.closing(span.start) == span.stop - 1
        ):
            return self.arguments(span.start)
        return [] if len(span) == 1 and self[span.start] == "NULL" else [Argument(None, span)]

    def string(self, span: range) -> str | None:
        return unquoted(self[span.start]) if len(span) == 1 and re.match("[rR]?[\"']", self[span.start]) else None

    def number(self, span: range) -> float | None:
        with suppress(ValueError):
            return float("".join(self.tokens[span.start : span.stop]).removesuffix("L"))
        return None


def is_name(token: str) -> bool:
    return token[:1] == "`" or re.fullmatch(r"(?!\.?\d|\.$)[\w.]+", token) is not None


def unquoted(token: str) -> str:
    if token[0] in "\"'`":
        return _ESCAPE.sub(_unescape, token[1:-1])
    return token[3:-2] if token[1:2] in ("'", '"') else token


def _unescape(found: re.Match[str]) -> str:
    return chr(int(found[1], 16)) if found[1] else {"n": "\n", "t": "\t", "r": " "}.get(found[2], found[2])
