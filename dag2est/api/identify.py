"""Derives a study's formula, and shows its assumptions and proof."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from dag2est.api.study import Study, spec_of
from dag2est.documents.displayed import Displayed, raise_warnings
from dag2est.documents.document import Block, Document, Section, Table, Text, bulleted, warning_sections
from dag2est.identification import statements
from dag2est.identification.derivation import Derivation, derive
from dag2est.identification.omissions import omissions
from dag2est.study.models import own_variant


class Identification(Displayed):
    """A formula with its assumptions and its proof. If the graph does not justify a stated formula, both are empty."""

    def __init__(self, derivation: Derivation) -> None:
        self._derivation = derivation
        self.formula = derivation.formula
        self.justified = derivation.justified
        self.warnings = list(derivation.warnings)

    @cached_property
    def assumptions(self) -> tuple[statements.Assumption, ...]:
        """Each has a `kind`, its `symbols` and its plain `words`."""
        return statements.assumptions(self._derivation)

    @cached_property
    def proof(self) -> tuple[statements.ProofLine, ...]:
        """Each line has an `expression`, equal to the one before it, and a `reason`."""
        return statements.proof_lines(self._derivation)

    @cached_property
    def left_out(self) -> tuple[str, ...]:
        """The measured covariates that a derived formula does without, and why."""
        return () if self._derivation.stated else omissions(self._derivation.swig, self.formula)

    def _document(self) -> Document:
        swig = self._derivation.swig
        target = statements.target_symbols(swig)
        relation = "=" if self.justified else "is not shown to equal"
        head = [
            Text(f"The target is {statements.target_words(swig)}."),
            Text(f"{target} {relation} {self.formula}", "code"),
        ]
        assumed = [(item.kind.capitalize(), f"{item.symbols}\n{item.words}") for item in self.assumptions]
        return self._sections(head, Table((), assumed), self._proof_blocks(target))

    def _rich_document(self) -> Document:
        from dag2est.pages.identification import assumptions_table, formula_blocks, proof_blocks

        derivation = self._derivation
        return self._sections(formula_blocks(derivation), assumptions_table(derivation), proof_blocks(derivation))

    def _repr_latex_(self) -> str:
        from dag2est.emit.latex import formula_math, proof_math

        return f"$${(proof_math if self.justified else formula_math)(self._derivation)}$$"

    def _sections(self, head: Sequence[Block], assumed: Table, proof: Sequence[Block]) -> Document:
        sections = [Section(self._derivation.spec.title or "Formula", head)]
        if self.justified:
            sections += [Section("Assumptions", [assumed]), Section("Proof", proof)]
        return [*sections, *bulleted("Left out", self.left_out), *warning_sections(self.warnings)]

    def _proof_blocks(self, target: str) -> list[Block]:
        lines = [f"= {line.expression}\n      by {line.reason}" for line in self.proof]
        return [
            Text("\n".join([target, *lines]), "code"),
            Text("The proof checker has replayed every step on the SWIG."),
        ]


def identify(study: Study) -> Identification:
    """Derive the study's formula, or judge the one that it states. Raises NotIdentified if there is none to derive."""
    spec = spec_of(study)
    found = Identification(derive(spec, own_variant(spec)))
    raise_warnings(found.warnings)
    return found
