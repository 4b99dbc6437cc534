"""Sets labels in a font that comes with matplotlib, so that a picture needs none of the system's. Sizes are points."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from dag2est.output.pictures.diagram import Label

# STIX has the widths of Times, so an SVG's text needs no scaling where a viewer falls back on the later ones.
SERIFS = ["STIXGeneral", "Times New Roman", "Times", "Liberation Serif", "Nimbus Roman"]
NAME_SIZE, SMALL_SIZE, LEADING = 14.0, 10.0, 1.15
DETAIL_WIDTH = 32  # characters
SYMBOL = re.compile(r"[A-Za-zΑ-ω][0-9]*(=\w+)?")  # such as A, U1 and s=1: italic, as in a formula


@dataclass(frozen=True)
class Run:
    """Text on one baseline, placed from the centre of its label."""

    text: str
    x: float
    y: float
    size: float
    align: str = "center"
    italic: bool = False


@dataclass(frozen=True)
class Lettering:
    runs: tuple[Run, ...]
    width: float
    height: float


Line = tuple[list[Run], float]  # placed from its left end, and its width


def letter(label: Label) -> Lettering:
    *opening, last = _folded(label.name, label.line_width)
    details = [line for detail in label.details for line in _folded(detail, DETAIL_WIDTH)]
    lines = [(_plain_line(text, NAME_SIZE), NAME_SIZE) for text in opening]
    lines += [(_scripted_line(last, label.superscript), NAME_SIZE)]
    lines += [(_plain_line(text, SMALL_SIZE), SMALL_SIZE) for text in details]
    height = LEADING * sum(size for _, size in lines)
    runs, top = [], height / 2
    for (pieces, width), size in lines:
        runs += [replace(run, x=run.x - width / 2, y=run.y + top - 0.89 * size) for run in pieces]
        top -= LEADING * size
    return Lettering(tuple(runs), max(width for (_, width), _ in lines), height)


def _plain_line(text: str, size: float) -> Line:
    width = width_of(text, size)
    return [Run(text, width / 2, 0, size)], width


def _scripted_line(name: str, superscript: str) -> Line:
    """The name ends where its scripts begin, so a viewer's wider font cannot make them collide."""
    symbol = SYMBOL.fullmatch(name)
    if not symbol and not superscript:
        return _plain_line(name, NAME_SIZE)
    if symbol:
        runs, width = _symbols(name, 0, 0, NAME_SIZE)
    else:
        width = width_of(name, NAME_SIZE)
        runs = [Run(name, width, 0, NAME_SIZE, "right")]
    if superscript:
        raised, end = _symbols(visible(superscript), runs[0].x + 1.3, 5.5, SMALL_SIZE)
        runs, width = runs + raised, max(width, end)
    return runs, width


def _symbols(text: str, x: float, y: float, size: float) -> Line:
    """Symbols and commas from x onwards, with the number of each as a subscript; and where they end."""
    runs = []
    for number, piece in enumerate(re.split(r"(?<=\b[A-Za-zΑ-ω])([0-9]+)\b", text)):
        if piece:
            lowered = number % 2
            run = Run(piece, 0, y - 0.2 * size * lowered, size * (0.7 if lowered else 1), "right", not lowered)
            x += width_of(piece, run.size, run.italic) + 0.2
            runs.append(replace(run, x=x))
    return runs, x


def caption_lines(sentences: Iterable[str], width: float) -> list[str]:
    text = visible(" ".join(sentences)).replace(" <-> ", " ↔ ").replace(" -> ", " → ").replace(" <- ", " ← ")
    characters = len(text) * width / max(width_of(text, SMALL_SIZE), 1)
    return textwrap.wrap(text, max(20, int(0.94 * characters)), max_lines=12)


def font_for(text: str, size: float, italic: bool = False) -> FontProperties:
    """The generic family is SERIFS while a diagram is drawn."""
    others = dict.fromkeys(family for char in text if not char.isascii() and (family := _family_with(char)))
    return FontProperties(family=["serif", *others], size=size, style="italic" if italic else "normal")


def width_of(text: str, size: float, italic: bool = False) -> float:
    return text_to_path.get_text_width_height_descent(measurable(text), font_for(text, size, italic), ismath=False)[0]


def measurable(text: str) -> str:
    """East Asian characters are as wide as an em dash, whether or not this machine has a font for them."""
    return "".join("—" if unicodedata.east_asian_width(char) in ("W", "F") else char for char in text)


def lacking(text: str) -> list[str]:
    """The characters that no installed font has."""
    return [char for char in dict.fromkeys(text) if not char.isascii() and not _family_with(char)]


@cache
def _family_with(char: str) -> str | None:
    preferred = (SERIFS[0], "DejaVu Serif", "DejaVu Sans")
    upright = [font for font in font_manager.fontManager.ttflist if (font.style, font.weight) == ("normal", 400)]
    for font in sorted(upright, key=lambda font: ((*preferred, font.name).index(font.name), font.name)):
        if not font.name.startswith("Last Resort") and font_manager.get_font(font.fname).get_char_index(ord(char)):
            return font.name
    return None


def visible(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


def _folded(text: str, width: int) -> list[str]:
    """At most four lines, broken after spaces, underscores and hyphens where there are any."""
    lines = [""]
    for piece in re.findall(rf"[^ _-]{{1,{2 * width}}}[ _-]?|[ _-]", visible(text)):
        if lines[-1] and len(lines[-1] + piece.rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    if len(lines) > 4:
        lines[2:-1] = ["…"]  # long names tend to differ at their ends
    return [line.strip() for line in lines]
