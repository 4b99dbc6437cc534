"""What newcomers write that is not YAML: mended where the meaning is plain, else explained."""

import json
import re
from contextlib import suppress
from typing import Any

from ruamel.yaml import YAMLError

from dag2est.errors import SpecError
from dag2est.study.grammar import QUOTED
from dag2est.study.place import excerpt, line_in

_ODD_SPACES = re.compile(r"^[ \xa0-]*\xa0[ \xa0]*|(?<=[:,])\xa0+|(?<![ \t\xa0])[ \t\xa0]+$", re.MULTILINE)
_EDGES_KEY = re.compile(r" *edges *:")
_ANY_KEY = re.compile(r" *[\w$]+ *:(?: |$)")
_EDGE_LINE = re.compile(rf"( *(?:-|edges *:) +)((?:{QUOTED}|'[^']*'|[^#\"'])++)(#.*)?")
_ONE_VALUE = re.compile(rf"{QUOTED}|'(?:[^']|'')*'|[\[|>&*].*")

_HINTS = (  # a pattern in the line at fault, and what to do about it
    (r"^\s*\t|[:-]\t", "YAML does not allow tabs here. Use spaces."),
    (r"^\s*[\w$]+:[^\s:]", "Put a space after the colon."),
    (r"^\s*(```|//)", "Remove this line, or make it a comment with `#`."),
    (r"^\s*\w+\s*=", "Write `key: value`, with a colon."),
    (r"^\s*-[^\s>-]", "Put a space after the dash that starts an item."),
    (r"^\s*[–—•*]", "Start each item of a list with a plain hyphen and a space."),
    (r'"[^"]*\\[^"]*"', "Inside double quotes a backslash starts an escape. Use single quotes, or `/` in a path."),
    (r"[“”‘’]", "Replace the curly quotes with straight ones."),
    (r"\[.*\{.*(->|<-)|\[.*(->|<-).*\{", "Put an edge with a group in quotes, or on a line of its own after `- `."),
    (r"\]\s*(->|<-)", "Write a group in braces: `{A, Z} -> Y`."),
    (r"^[^:-]*(->|<-)", "Start each edge with `- `, or indent the whole text under `edges: |` or `graph: |`."),
    (r"\bgraph\s*:.*\{", "Write `graph: |`, and the graph's text indented below it."),
    (r"\{.*\w\[", "Inside { }, put a formula in double quotes."),
    (r"^\s*[\w$]+: [^\[{\"'][^:]*: ", "Put a value that holds a colon in double quotes."),
    (r"^\s*\w+( [^:]*)?$", "A key needs a colon after it, and an item of a list needs `- ` before it."),
)
_GENERAL = "Check that keys line up, that brackets and quotes are closed, and that text with `:`, `[` or `{` is quoted."


def with_plain_spaces(text: str) -> str:
    """Turn no-break spaces from a web page, and JSON's tabs, into the spaces that YAML knows."""
    if "\t" not in text and "\xa0" not in text:
        return text
    with suppress(ValueError, RecursionError):  # it is not JSON
        json.loads(text)
        return text.replace("\t", " ")
    return _ODD_SPACES.sub(lambda found: found[0].replace("\xa0", " ").replace("\t", " "), text)


def quote_edges(text: str) -> str:
    """Quote the edges that YAML would take for something else, such as `- {A, Z} -> Y`. Line numbers stay."""
    lines, in_edges = text.split("\n"), False
    for index, line in enumerate(lines):
        if _ANY_KEY.match(line):
            in_edges = bool(_EDGES_KEY.match(line))
        found = _EDGE_LINE.fullmatch(line) if in_edges else None
        edge = found[2].strip() if found else ""
        if found and re.search("[<>→←↔⟶⟵⟷]|--", edge) and not _ONE_VALUE.fullmatch(edge):
            lines[index] = found[1] + "'" + edge.replace("'", "''") + "'"
    return "\n".join(lines)


def unfolded(scalar: Any, text: str) -> str:
    """A scalar event's value with its lines kept. YAML would join them with spaces, and so two edges into one chain."""
    folds = scalar.style == ">" or (not scalar.style and scalar.end_mark.line > scalar.start_mark.line)
    if not folds or scalar.anchor or scalar.tag:
        return str(scalar.value)
    source = text[scalar.start_mark.index : scalar.end_mark.index]
    return source.partition("\n")[2] if scalar.style else source


def explain(error: YAMLError, text: str, file: str) -> SpecError:
    lines = text.split("\n")
    marks = [mark for name in ("problem_mark", "context_mark") if (mark := getattr(error, name, None))]
    if not marks:
        number = text.count("\n", 0, text.find(chr(getattr(error, "character", 0)))) + 1
        return line_in(file, number).error(f"'{excerpt(lines[number - 1])}' holds a control character. Remove it.")
    numbers = [min(mark.line, len(lines) - 1) for mark in marks]
    if re.search("flow|quoted|simple key", getattr(error, "context", None) or ""):
        numbers.reverse()  # the fault is where the bracket, quote or key began
    hints = ((n, hint) for n in (numbers[0], max(numbers[0] - 1, 0)) for sign, hint in _HINTS if _shows(sign, lines[n]))
    number, hint = next(hints, (numbers[0], _GENERAL))
    problem = excerpt(str(getattr(error, "problem", "")), 100)
    return line_in(file, number + 1).error(f"'{excerpt(lines[number].strip())}' is not valid YAML ({problem}). {hint}")


def _shows(sign: str, line: str) -> bool:
    return re.search(sign, line[:200].partition("#")[0]) is not None
