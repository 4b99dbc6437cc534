"""Derives a study's formula, and shows its assumptions and proof."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

from dag2est.api.study import Study, spec_of
from dag2est.base.documents.displayed import Displayed, raise_warnings
from dag2est.base.documents.document import Block, Document, Section, Table, Text, bulleted, warning_sections
from dag2est.base.wording import listing
from dag2est.errors import SpecError
from dag2est.identification import statements
from dag2est.identification.derivation import Derivation, derive
from dag2est.identification.omissions import omissions
from dag2est.study.models import own_variant


class Identification(Displayed):
    """A formula with its assumptions and its proof, as `dag2est.identify` returns it.

    Attributes
    ----------
    formula : Formula
        The nested expectation. `str(formula)` is its text. If regimes need different ones, it is that of the first
        regime that sets the most treatments; `for_regime` gives the others.
    justified : bool
        False only for a stated formula that the graph does not justify. `assumptions` and `proof` are then empty.
    warnings : list of str
        Reasons for doubt.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
    >>> found = dag2est.identify(study)
    >>> [assumption.kind for assumption in found.assumptions]
    ['exchangeability', 'positivity', 'consistency']
    >>> for line in found.proof:
    ...     print(line.expression, "by", line.reason)
    E[E[Y^a | Z]] by iterated expectation over Z
    E[E[Y^a | A=a, Z]] by exchangeability and positivity for A
    E[E[Y | A=a, Z]] by consistency
    >>> print(found.for_regime("1").formula)
    E[E[Y | A=a, Z]]
    >>> found.left_out
    ()
    """

    def __init__(self, derivation: Derivation) -> None:
        self._derivation = derivation
        self.formula = derivation.formula
        self.justified = derivation.justified
        self.warnings = list(dict.fromkeys(w for own in (derivation, *derivation.others) for w in own.warnings))

    def for_regime(self, name: str) -> Identification:
        """Return the formula, assumptions and proof for one regime. A rule adds arrows, so it may have its own.

        Parameters
        ----------
        name : str
            One of the study's `regimes`.

        Returns
        -------
        Identification
        """
        spec, derivations = self._derivation.spec, (self._derivation, *self._derivation.others)
        if spec.estimand.regimes and name not in spec.estimand.regimes:
            raise SpecError(f"the study has no regime '{name}'. It has {listing(spec.estimand.regimes)}.")
        serving = sorted(derivations, key=lambda own: (name not in own.spec.serves, bool(own.spec.serves)))
        return Identification(replace(serving[0], others=()))

    @cached_property
    def assumptions(self) -> tuple[statements.Assumption, ...]:
        """What the proof assumes. Each assumption has a `kind`, its `symbols` and its plain `words`."""
        return statements.assumptions(self._derivation)

    @cached_property
    def proof(self) -> tuple[statements.ProofLine, ...]:
        """The lines of the proof. Each has an `expression`, equal to the one before it, and a `reason`."""
        return statements.proof_lines(self._derivation)

    @cached_property
    def left_out(self) -> tuple[str, ...]:
        """Sentences that say which measured covariates a derived formula leaves out, and why."""
        is_plain_chain = not (self._derivation.stated or self.formula.general or self.formula.spec.estimand.mediators)
        return omissions(self._derivation.swig, self.formula) if is_plain_chain else ()

    def _document(self) -> Document:
        return self._for_each_regime(Identification._plain_sections)

    def _rich_document(self) -> Document:
        return self._for_each_regime(Identification._rich_sections)

    def _for_each_regime(self, sections_of: Callable[[Identification], Document]) -> Document:
        sections: list[Section] = []
        for own in (self._derivation, *self._derivation.others):
            which = f", for {statements.regimes_served(own)}" if self._derivation.others else ""
            sections += [replace(section, title=section.title + which) for section in sections_of(Identification(own))]
        return [*sections, *warning_sections(self.warnings)]

    def _plain_sections(self) -> Document:
        swig = self._derivation.swig
        target = statements.target_symbols(swig)
        relation = "=" if self.justified else "is not shown to equal"
        head = [
            Text(f"The target is {statements.target_words(swig)}."),
            Text(f"{target} {relation} {self.formula}", "code"),
        ]
        assumed = [(item.kind.capitalize(), f"{item.symbols}\n{item.words}") for item in self.assumptions]
        return self._sections(head, Table((), assumed), self._proof_blocks(target))

    def _rich_sections(self) -> Document:
        from dag2est.output.pages.identification import HtmlNotation, assumptions_table, formula_blocks, proof_blocks

        derivation = self._derivation
        assumed = assumptions_table(statements.assumptions(derivation, HtmlNotation))
        return self._sections(formula_blocks(derivation), assumed, proof_blocks(derivation))

    def _repr_latex_(self) -> str:
        from dag2est.output.emit.latex import formula_math, proof_math

        return f"$${(proof_math if self.justified else formula_math)(self._derivation)}$$"

    def _sections(self, head: Sequence[Block], assumed: Table, proof: Sequence[Block]) -> Document:
        sections = [Section(self._derivation.spec.title or "Formula", head)]
        if not self.assumptions and self.justified:
            return sections
        if self.justified:
            sections += [Section("Assumptions", [assumed]), Section("Proof", proof)]
        if earlier := self._derivation.earlier:
            formulas = [f"{statements.target_symbols(other.swig)} = {other.formula}" for other in earlier]
            about = "No one chain serves every horizon. The above is for the last; the checker has replayed these too."
            sections.append(Section("Earlier horizons", [Text(about), Text("\n".join(formulas), "code")]))
        return [*sections, *bulleted("Left out", self.left_out)]

    def _proof_blocks(self, target: str) -> list[Block]:
        lines = [f"= {line.expression}\n      by {line.reason}" for line in self.proof]
        return [
            Text("\n".join([target, *lines]), "code"),
            Text("The proof checker has replayed every step on the graph."),
        ]


def identify(study: Study) -> Identification:
    """Derive and prove the study's formula, or judge the one that it states. No data are needed.

    Parameters
    ----------
    study : Study
        The graph and its roles.

    Returns
    -------
    Identification
        The `formula`, with its `assumptions` and `proof`.

    Raises
    ------
    NotIdentified
        If the study states no formula and none is found.

    Warns
    -----
    StudyWarning
        For each reason for doubt, such as a stated formula that the graph does not justify.

    Notes
    -----
    The target E[Y^a], the mean outcome under the regime a, is written as a chain of nested expectations. Each step
    adds events E (such as A=a or S=1) and covariates L to the earlier events F. It is valid if Y^a is independent of
    E given L and F in the single-world intervention graph. This generalizes the three results of Zivich and Lu.

    References
    ----------
    Zivich PN, Lu H. Constructing g-computation estimators: two case studies in selection bias.

    Examples
    --------
    Their second case study. U1 and U2 are not measured, and Y is recorded only where the indicator S is 1.

    >>> import dag2est
    >>> edges = ["Z -> A -> Y", "Z -> Y", "A <- U1 -> X <- U2 -> Y", "X -> S"]
    >>> roles = {"treatment": "A", "outcome": "Y", "latent": ["U1", "U2"], "selection": {"S": ["Y"]}}
    >>> print(dag2est.identify(dag2est.Study.from_dict({"edges": edges, **roles})).formula)
    E[E[E[Y | A=a, X, Z, S=1] | A=a, Z]]
    """
    spec = spec_of(study)
    found = Identification(derive(spec, own_variant(spec)))
    raise_warnings(found.warnings)
    return found
