"""Users' text as LaTeX that shows it and does nothing else. MathJax reads the mathematical spellings too."""

import re
import unicodedata

from dag2est.identification.notation import Notation
from dag2est.study.spec import Spec

_GREEK_NAMES = (
    r"\alpha \beta \gamma \delta \epsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o \pi \rho \varsigma "
    r"\sigma \tau \upsilon \phi \chi \psi \omega \mu A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P "
    r"\Sigma T \Upsilon \Phi X \Psi \Omega"
)
_SIGNS = {
    **dict(zip("αβγδεζηθικλμνξοπρςστυφχψωµΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ", _GREEK_NAMES.split(), strict=True)),
    "⫫": r"\perp\!\!\!\perp", "×": r"\times", "…": r"\ldots", "≤": r"\le", "≥": r"\ge", "±": r"\pm", "→": r"\to",
    "−": "-", "′": "'", "²": "{}^2", "³": "{}^3", "°": r"{}^\circ",
}  # fmt: skip
_RESERVED = {char: f"\\{char}" for char in "#$%&_{}"}
_IN_MATH = {
    **_RESERVED, **_SIGNS, " ": "\\ ", "\\": r"\backslash", "^": r"\hat{\ }", "~": r"\sim", "`": r"\grave{\ }",
    '"': r"\texttt{" + '"}', "<": "<", ">": ">", "|": "|",
}  # fmt: skip
_IN_TEXT = {
    **_RESERVED, "\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "`": r"\`{}", '"': r"\texttt{" + '"}',
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "-": "-{}", "[": "{[}", "]": "{]}",
}  # fmt: skip
_LETTERS = {
    "ß": r"\ss", "æ": r"\ae", "Æ": r"\AE", "œ": r"\oe", "Œ": r"\OE", "ø": r"\o", "Ø": r"\O", "ł": r"\l", "Ł": r"\L",
    "ı": r"\i", "–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''",
}  # fmt: skip
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def visible(text: str) -> str:
    """The text on one line, with control characters spelled out."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def prose(text: str) -> str:
    """For the body of a document. A line may end within a very long word."""
    runs = re.split(r"(\S{30})(?=\S)", visible(text))
    spelled = ["".join(_IN_TEXT.get(char, char) for char in run) for run in runs]
    return "".join(rf"{run}\allowbreak{{}}" if place % 2 else run for place, run in enumerate(spelled))


def words(text: str) -> str:
    """Upright text within mathematics. MathJax reads no macros inside \\text, so signs stand outside it."""
    pieces = re.findall(r"[A-Za-z0-9 ,.;:()=+*/']+|.", visible(text))
    return "".join(rf"\text{{{piece}}}" if piece == " " else _piece(piece) for piece in pieces)


def symbol(name: str, *subscripts: str) -> str:
    """A variable: A, A0 with its number lowered, or any other name in text italics."""
    if simple := re.fullmatch(r"([A-Za-z])([0-9]*)", name):
        base, subscripts = simple[1], (simple[2], *subscripts)
    else:
        pieces = re.findall(r"[A-Za-z0-9]+|.", visible(name))
        spelled = "".join(piece if piece.isascii() and piece.isalnum() else _piece(piece) for piece in pieces)
        base = rf"\mathit{{{spelled}}}"
    return scripted(base, *subscripts)


def node_symbol(spec: Spec, node: str) -> str:
    """A node of a series has its visit lowered."""
    visit = spec.visits.visit_of.get(node)
    return symbol(node) if visit is None else symbol(spec.visits.stem_of(node), str(visit))


def scripted(base: str, *subscripts: str, above: str = "") -> str:
    below = ",".join(filter(None, subscripts))
    lowered = f"{base}_{{{below}}}" if below else base
    return f"{lowered}^{{{above}}}" if above else lowered


def _piece(piece: str) -> str:
    return f"{{{_IN_MATH[piece]}}}" if piece in _IN_MATH else rf"\text{{{piece}}}"


def declarations(document: str) -> list[str]:
    """Preamble lines that let pdflatex set every character of the document, if only as its code point."""
    foreign = sorted(char for char in set(document) if not char.isascii())
    return [rf"\DeclareUnicodeCharacter{{{ord(char):04X}}}{{{_stand_in(char)}}}" for char in foreign]


def _stand_in(char: str) -> str:
    if char in _SIGNS:
        return rf"\ensuremath{{{_SIGNS[char]}}}"
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return _LETTERS.get(char, rf"{{\footnotesize[U+{ord(char):04X}]}}")


class TexNotation(Notation):
    given = r" \mid "
    independent = r" \mathrel{\perp\!\!\!\perp} "
    ellipsis = r"\cdots"
    probability = r"\Pr({})"
    before, through = "{<}", r"{\le}"
    star = "^{*}"
    differs, minus = r" \ne ", " - "
    times, sigma, prime, no_arrow = r"\,\allowbreak ", r"\sum", "'", r" \nrightarrow "

    def words(self, text: str) -> str:
        return rf"\text{{{text}}}\allowbreak "

    def name(self, node: str) -> str:
        return node_symbol(self.spec, node)

    def raised(self, base: str, superscript: str) -> str:
        return scripted(base, above=superscript)

    def lowered(self, base: str, subscript: str) -> str:
        return scripted(base, subscript)

    def primed(self, node: str, primes: int) -> str:
        return f"{{{self.name(node)}}}{self.prime * primes}"

    def ratio(self, top: str, bottom: str, is_product: bool) -> str:
        return rf"\frac{{{top}}}{{{bottom}}}"
