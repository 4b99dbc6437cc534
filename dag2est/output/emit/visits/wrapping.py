"""Breaks a long line of Python within its brackets, once loops have settled its indentation."""

import re
from collections.abc import Iterator

from dag2est.output.emit.script.code import INDENT, STRING

OPERATORS = (" + ", " - ", " | ", " & ", " * ", " @ ", " for ")
TOKEN = re.compile(rf"{STRING}|lambda row, t=t|, |{'|'.join(map(re.escape, OPERATORS))}|.")


def wrapped(line: str, width: int) -> list[str]:
    first, *rest = line.split("\n")
    if not rest:
        return list(_broken(line, width, enclosed=False))
    return ["\n".join([first, *(piece for inner in rest for piece in _broken(inner, width, enclosed=True))])]


def _broken(line: str, width: int, enclosed: bool) -> Iterator[str]:
    """Only a line that is `enclosed` in brackets may end at a comma or an operator of its own."""
    code = line.lstrip()
    margin = line.removesuffix(code)
    if len(line) <= width or code.startswith(("#", '"""')):
        yield line
        return
    parts = _outermost(code)
    if enclosed and len(parts) > 9 and set(parts[1::2]) == {", "} and max(map(len, parts)) < 30:  # a list of names
        yield from (margin + ", ".join(row) + "," for row in _filled(parts[::2], width - len(margin)))
        return
    for sign in (", ", *OPERATORS) if enclosed else ():
        if sign in parts[1:-1]:
            ending = ",\n" if sign == ", " else "\n" + sign.lstrip()
            for piece in "".join(ending if part == sign else part for part in parts).split("\n"):
                yield from _broken(margin + piece, width, enclosed=True)
            return
    place = max(range(len(parts)), key=lambda place: len(parts[place]))
    before, longest, after = "".join(parts[:place]), parts[place], "".join(parts[place + 1 :])
    if not enclosed and (any(sign in parts for sign in OPERATORS) or longest[0] not in "([{") and "=" in parts:
        place = parts.index("=") + 2
        before, longest, after = "".join(parts[:place]), f"({''.join(parts[place:])})", ""
    if longest[0] in "([{":
        yield margin + before + longest[0]
        yield from _broken(margin + INDENT + longest[1:-1], width, enclosed=True)
        yield margin + longest[-1] + after
    elif enclosed and not before and re.fullmatch(STRING, longest):
        yield from (margin + piece for piece in _adjacent(longest, after, width - len(margin)))
    else:
        yield line


def _filled(items: list[str], width: int) -> list[list[str]]:
    rows: list[list[str]] = [[]]
    for item in items:
        rows += [[]] * (len(", ".join([*rows[-1], item])) >= width)
        rows[-1].append(item)
    return rows


def _outermost(code: str) -> list[str]:
    """The tokens, with each bracket and all within it as one."""
    parts: list[str] = []
    depth = 0
    for token in TOKEN.findall(code):
        parts += [""] * (not depth)
        parts[-1] += token
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
    return parts


def _adjacent(string: str, after: str, width: int) -> list[str]:
    """Literals that join to give `string`. None ends within a field such as {t + 1}."""
    prefix, quote = "f" * string.startswith("f"), string[-1]
    terms = re.split(r"(?<= )(?=\+ )(?![-+* hst\d]*\})", string[len(prefix) + 1 : -1])
    pieces = ["".join(row) for row in _filled(terms, width - 4) if row]
    return [f"{prefix}{quote}{piece}{quote}" + after * (n == len(pieces)) for n, piece in enumerate(pieces, 1)]
