"""The formula, its assumptions and its proof, with real superscripts."""

import re
from collections.abc import Iterable
from html import escape

from markupsafe import Markup

from dag2est.base.documents.document import Block, Table, Text, printable
from dag2est.identification import statements
from dag2est.identification.derivation import Derivation
from dag2est.identification.notation import Notation

MATHS = Markup('<span class="maths">{}</span>')


class HtmlNotation(Notation):
    """Every name passes through `name`, which escapes it. So what this notation writes is safe as markup."""

    given = "&nbsp;| "
    independent = ' <span style="letter-spacing: -0.4em; margin-right: 0.4em">⊥⊥</span> '  # few fonts have ⫫
    before = "&lt;"

    def name(self, node: str) -> str:
        visit = "_?" if node in self.spec.visits.visit_of else ""
        if symbol := re.fullmatch(rf"([A-Za-zΑ-ω]){visit}([0-9]*)", node):
            return f"<i>{symbol[1]}</i>" + (f"<sub>{symbol[2]}</sub>" if symbol[2] else "")
        return escape(printable(super().name(node)))

    def raised(self, base: str, superscript: str) -> str:
        return f"{base}<sup>&hairsp;{superscript}</sup>"

    def lowered(self, base: str, subscript: str) -> str:
        return f"{base}<sub>{subscript}</sub>"


def formula_blocks(derivation: Derivation) -> list[Block]:
    swig = derivation.swig
    formula = derivation.formula.text(HtmlNotation)
    relation = "=" if derivation.justified else "is not shown to equal"
    return [
        Text(f"The target is {statements.target_words(swig)}."),
        Text(Markup(f'<p class="maths">{statements.target_symbols(swig, HtmlNotation)} {relation} {formula}</p>')),
    ]


def assumptions_table(assumptions: Iterable[statements.Assumption]) -> Table:
    """Of assumptions in `HtmlNotation`."""
    rows = [
        (item.kind.capitalize(), MATHS.format(Markup(item.symbols)) + "\n" + printable(item.words))
        for item in assumptions
    ]
    return Table((), rows)


def proof_blocks(derivation: Derivation) -> list[Block]:
    target = MATHS.format(Markup(statements.target_symbols(derivation.swig, HtmlNotation)))
    target = Markup('<span style="white-space: nowrap">{}</span>').format(target)  # or long lines squeeze its column
    rows = [
        (
            "" if number else target,
            MATHS.format(Markup(f"=&nbsp;{line.expression}")),
            Markup('<span class="aside">by {}</span>').format(printable(line.reason)),
        )
        for number, line in enumerate(statements.proof_lines(derivation, HtmlNotation))
    ]
    return [Table((), rows), Text("The proof checker has replayed every step on the graph.")]
