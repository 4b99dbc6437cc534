"""The LaTeX emitter's mathematics as MathML, which browsers set with no script and no download.

It reads only the few commands that the emitter writes. Whatever it is given, every character is escaped on the way out.
"""

import re
import unicodedata
from collections import deque
from html.entities import html5

from markupsafe import Markup

from dag2est.output.emit.widths import is_long

TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)
UPRIGHT = (r"\text", r"\texttt", r"\mathrm", r"\operatorname")
ACCENTS = {r"\hat": "^", r"\tilde": "~", r"\bar": "‾", r"\grave": "`"}
ALPHABETS = {r"\mathbb": "DOUBLE-STRUCK", r"\mathcal": "BOLD SCRIPT", r"\mathbf": "BOLD"}
# Most commands share their name with an HTML entity. These do not.
SIGNS = {
    "backslash": "\\",
    "ldots": "…",
    "cdots": "⋯",
    "cdot": "⋅",
    "sum": "∑",
    "to": "→",
    "circ": "∘",
    "!": "",
    " ": "\xa0",
}


def mathml(tex: str) -> Markup:
    return Markup('<math displaystyle="true">{}</math>').format(_row(deque(TOKEN.findall(tex))))


def flowing(tex: str) -> Markup:
    """Browsers never break a line of MathML, so a long expression is set as many short ones."""
    return _flow(deque(TOKEN.findall(tex))) if is_long(tex) else mathml(tex)


def _flow(tokens: deque[str]) -> Markup:
    """Up to the closing brace. A line may end before a factor, and so may either part of a fraction."""
    pieces: list[Markup] = []
    run: list[Markup] = []

    def end_run() -> None:
        pieces.extend([_tag('math displaystyle="true"', *run)] * bool(run))
        run.clear()

    while tokens and (token := tokens.popleft()) != "}":
        if token in (" ", r"\frac"):
            end_run()
        if token == r"\frac":
            pieces.append(_tag('span class="fraction"', _flowing_group(tokens), _flowing_group(tokens)))
        elif token not in (" ", r"\left", r"\right"):
            tokens.appendleft(token)
            run.append(_scripted(_atom(tokens), tokens))
    end_run()
    return _tag('span class="flow"', *pieces)


def _flowing_group(tokens: deque[str]) -> Markup:
    tokens.popleft()
    return _flow(tokens)


def _tag(name: str, *content: str) -> Markup:
    return Markup(f"<{name}>{{}}</{name.split()[0]}>").format(Markup().join(content))


def _row(tokens: deque[str]) -> Markup:
    """Up to the closing brace."""
    items = []
    while tokens and tokens[0] != "}":
        if tokens[0] in (" ", r"\left", r"\right"):
            tokens.popleft()
        else:
            items.append(_scripted(_atom(tokens), tokens))
    if tokens:
        tokens.popleft()
    return _tag("mrow", *items)


def _scripted(base: Markup, tokens: deque[str]) -> Markup:
    scripts = {}
    while tokens and tokens[0] in ("_", "^"):
        mark = tokens.popleft()
        scripts[mark] = _atom(tokens)
    if len(scripts) == 2:
        return _tag("msubsup", base, scripts["_"], scripts["^"])
    return _tag("msub" if "_" in scripts else "msup", base, *scripts.values()) if scripts else base


def _atom(tokens: deque[str]) -> Markup:
    token = tokens.popleft()
    if token == "{":
        return _row(tokens)
    if token == r"\frac":
        return _tag("mfrac", _atom(tokens), _atom(tokens))
    if token in ACCENTS:
        return _tag('mover accent="true"', _atom(tokens), _tag('mo stretchy="false"', ACCENTS[token]))
    if token in UPRIGHT or token == r"\mathit":
        return _tag("mtext" if token in UPRIGHT else 'mtext style="font-style: italic"', _text(tokens))
    if token in ALPHABETS:
        name = unicodedata.name(_text(tokens)).removeprefix("LATIN ").replace("LETTER ", "")
        return _tag("mi", unicodedata.lookup(f"MATHEMATICAL {ALPHABETS[token]} {name}"))
    char = _character(token)
    if char.isalpha():  # a browser would swap in the mathematical italics, which few fonts have
        return _tag('mi mathvariant="normal" style="font-style: italic"', char)
    if char.isalnum() or char == "⊤":
        return _tag("mn" if char.isdigit() else "mi", char)
    return _tag('mo stretchy="false"', "−" if char == "-" else char)


def _text(tokens: deque[str]) -> str:
    """The characters of one group in braces."""
    text, depth = "", 0
    while tokens:
        token = tokens.popleft()
        depth += (token == "{") - (token == "}")
        if not depth:
            break
        if token not in ("{", "}", *UPRIGHT):
            text += ACCENTS.get(token) or _character(token)
    return text.replace(" ", "\xa0")


def _character(token: str) -> str:
    name = token[1:]
    return SIGNS.get(name, html5.get(f"{name};", name)) if name else token
