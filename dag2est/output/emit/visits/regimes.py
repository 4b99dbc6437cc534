"""Rolls the lines of several regimes into one loop, where they differ only in the regime's name and one number."""

import re
from collections.abc import Mapping, Sequence

from dag2est.output.emit.script.code import INDENT, STRING, comment, literal

TOKEN = re.compile(rf"{STRING}|[\w.]+|.")


def rolled_regimes(lines: Mapping[str, Sequence[str]]) -> list[str]:
    """`lines` are by regime. If they differ in any other way, each regime keeps its own."""
    names, apart = list(lines), [line for name, own in lines.items() for line in (*comment(f"Under {name}:"), *own)]
    tokens = [[token for line in own for token in (*TOKEN.findall(line), "\n")] for own in lines.values()]
    if len(names) < 2 or len(set(map(len, tokens))) > 1 or not all(re.fullmatch(r"[\w .]+", name) for name in names):
        return apart
    text, levels = "", set()
    for alike in zip(*tokens, strict=True):
        if len(set(alike)) == 1:
            text += alike[0]
        elif all(map(str.isdigit, alike)):
            text += "level"
            levels.add(alike)
        elif len(general := {_general(token, name) for token, name in zip(alike, names, strict=True)}) == 1:
            text += general.pop()
        else:
            return apart
    if len(levels) > 1 or not text:
        return apart
    pairs = [f"({literal(name)}, {level})" for own in levels for name, level in zip(names, own, strict=True)]
    head = f"for regime{', level' * bool(pairs)} in [{', '.join(pairs or map(literal, names))}]:"
    return [head, *(INDENT + line for line in text.splitlines())]


def _general(token: str, regime: str) -> str:
    """A string that is the regime's name, or that has it first within brackets, with the variable in its place."""
    if token == literal(regime):
        return "regime"
    if not re.fullmatch(r'f".*"|"[^{}]*"', token):
        return token
    return "f" + re.sub(rf"(?<=[(\[]){re.escape(regime)}(?=[,)\]])", "{regime}", token.removeprefix("f"), count=1)
