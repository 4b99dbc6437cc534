"""LaTeX as MathML, which browsers set with no script and no download."""

import html
import re
from collections.abc import Iterator
from xml.etree import ElementTree

from latex2mathml.converter import convert_to_element
from markupsafe import Markup

from dag2est.output.emit.widths import is_long

TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|.", re.DOTALL)
DEPTHS = {"{": 1, r"\begin{cases}": 1, "}": -1, r"\end{cases}": -1}


def mathml(tex: str) -> Markup:
    """The library's own text leaves some characters unescaped, so its elements are written out here."""
    whole = convert_to_element(tex)
    whole.attrib = {"displaystyle": "true"}
    for element in whole.iter():
        element.text = element.text and html.unescape(element.text)
        if element.tag == "mi" and len(element.text or "") == 1 and "mathvariant" not in element.attrib:
            # A browser would swap in the mathematical italics, which few fonts have.
            element.attrib |= {"mathvariant": "normal", "style": "font-style: italic"}
    return Markup(ElementTree.tostring(whole, encoding="unicode", short_empty_elements=False))


def flowing(tex: str) -> Markup:
    """Browsers never break a line of MathML, so a long expression is set as many short ones."""
    if not is_long(tex):
        return mathml(tex)
    return Markup('<span class="flow">{}</span>').format(Markup().join(map(_piece, _pieces(tex))))


def _piece(tex: str) -> Markup:
    """A line may end within either part of a fraction too."""
    if not (tex.startswith(r"\frac") and is_long(tex)):
        return mathml(tex)
    top, bottom, *rest = _groups(tex.removeprefix(r"\frac"))
    fraction = Markup('<span class="fraction">{}{}</span>').format(flowing(top[1:-1]), flowing(bottom[1:-1]))
    return fraction + mathml("".join(rest)) if rest else fraction


def _pieces(tex: str) -> Iterator[str]:
    """What lies between the spaces outside all braces."""
    piece = ""
    for group in [*_groups(tex), " "]:
        if group in (" ", r"\frac") and piece:
            yield piece
            piece = ""
        if group not in (" ", r"\left", r"\right"):
            piece += group


def _groups(tex: str) -> Iterator[str]:
    """Each token, and each whole group in braces."""
    group, depth = "", 0
    for token in TOKEN.findall(tex):
        group, depth = group + token, depth + DEPTHS.get(token, 0)
        if not depth:
            yield group
            group = ""
