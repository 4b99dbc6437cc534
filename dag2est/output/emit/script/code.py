"""Lines of Python. Users' text enters a script only through `literal`, `comment`, `docstring` and `Names`."""

import re
import textwrap
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from keyword import iskeyword

from dag2est.output.emit.tex import visible
from dag2est.study.spec import Level
from dag2est.tables.columns.levels import plain

WIDTH = 112  # leaves room for two levels of indentation in 120 columns
INDENT = "    "
STRING = r"""(?:\bf)?(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""  # matches a literal or an f-string

# The variables and imports of a script's own lines, which no value's label may hide.
VARIABLES = (
    "np pd warnings expit logit sum range dict zip len float data raw table columns recorded complete everyone kept "
    "follows rules weight y binary outcomes inverse_link designs parts at_visit equations theta shapes residual "
    "residuals observed scores regime level h s t row multinomial observed_chance chance_of later_levels solve "
    "y_low y_high flatten read numbers coded covariate compared outcome retained each"
)


def literal(value: Level) -> str:
    if not isinstance(value, str):
        return repr(plain(value))
    return repr(value) if '"' in value else f'"{repr(value)[1:-1]}"'


def long_literal(text: str) -> str:
    """Adjacent literals on as many lines as it takes; for use within brackets."""
    return "\n".join(map(literal, textwrap.wrap(text, WIDTH - 20, drop_whitespace=False, break_on_hyphens=False)))


def comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(visible(text), WIDTH - 6, break_on_hyphens=False)]


def docstring(paragraphs: Iterable[str]) -> str:
    """An empty paragraph is a blank line, and each keeps its indentation when it is wrapped."""
    lines = []
    for text in map(visible, paragraphs):
        margin = " " * (len(text) - len(text.lstrip()))
        lines += textwrap.wrap(text, WIDTH - 10, subsequent_indent=margin, break_on_hyphens=False) or [""]
    return '"""' + "\n".join(lines).replace("\\", "\\\\").replace('"""', r"\"\"\"") + '\n"""'


def indented(lines: Iterable[str]) -> list[str]:
    return [textwrap.indent(line, INDENT) for line in lines]


def enclosed(opening: str, items: Sequence[str], closing: str) -> str:
    """Items between brackets: on one line if they fit, and otherwise one to a line."""
    line = f"{opening}{', '.join(items)}{closing}"
    if len(line) <= WIDTH - len(INDENT) and "\n" not in line:
        return line
    return "\n".join([opening, *indented(f"{item}," for item in items), closing])


def packed(opening: str, items: Sequence[str], closing: str) -> str:
    """Like `enclosed`, but with as many items to a line as fit."""
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1] + item) < WIDTH - 20:
            lines[-1] += f", {item}"
        else:
            lines.append(item)
    return enclosed(opening, lines, closing)


def listed(values: Iterable[Level]) -> str:
    return packed("[", list(map(literal, values)), "]")


def joined(head: str, operator: str, operands: Sequence[str], nested: bool = False) -> str:
    """`head`, then the operands with an operator between them. A `nested` line is indented once more."""
    line = head + f" {operator} ".join(operands)
    if len(line) <= WIDTH - len(INDENT) * nested:
        return line
    return "\n".join([f"{head}(", *indented([operands[0], *(f"{operator} {item}" for item in operands[1:])]), ")"])


class Names:
    """Gives each key an identifier of its own, as near as can be to the words asked for."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self.taken = set(reserved)
        self.given: dict[Hashable, str] = {}

    def __call__(self, key: Hashable, words: str) -> str:
        if key not in self.given:
            letters = unicodedata.normalize("NFKD", words.replace("ß", "ss")).encode("ascii", "ignore").decode()
            stem = re.sub(r"[\W_]+", "_", letters)[:28].strip("_")
            name = stem = stem if stem[:1].isalpha() else f"v{stem}"
            number = 1
            while name in self.taken or iskeyword(name):
                number += 1
                name = f"{stem}_{number}"
            self.taken.add(name)
            self.given[key] = name
        return self.given[key]
