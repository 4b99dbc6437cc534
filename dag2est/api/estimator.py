"""Compiles a study into something that fits tables and writes code."""

from __future__ import annotations

from typing import Any

from dag2est.api.fit import Fit
from dag2est.api.study import Study, spec_of
from dag2est.cohort.inputs import File, open_data
from dag2est.documents.displayed import Displayed, raise_warnings
from dag2est.documents.document import Document, Section, Table, warning_sections
from dag2est.documents.writing import PathLike
from dag2est.engine.stack import Stack, stack_of
from dag2est.files import ReadOptions
from dag2est.fitting.compiled import Compiled
from dag2est.plan.chain import build_chain
from dag2est.plan.lowering import presumed_choices
from dag2est.plan.nodes import Plan
from dag2est.plan.recipe import METHOD_NAMES, recipe
from dag2est.study.models import own_variant
from dag2est.study.spec import Spec, Variant


class Estimator(Displayed):
    """A study's formula, lowered by one method. It holds nothing of any table, so it can fit many."""

    def __init__(self, spec: Spec, variant: Variant) -> None:
        self._compiled = Compiled(build_chain(spec, variant))
        self.method = variant.method
        self.formula = self._compiled.chain.derivation.formula
        if "continuous" in (spec.kind_of(node) for node in spec.treatments) and spec.regimes:
            self._plan()  # a method that cannot serve a continuous treatment is refused at once

    @property
    def plan(self) -> str:
        """The recipe: what is regressed on what, among whom, and predicted under what."""
        return recipe(self._plan())

    def fit(self, data: Any, *, complete_cases: bool = False, progress: bool = True) -> Fit:
        """Solve on a data frame or a path, which is never changed.

        `complete_cases` drops, with a warning, the rows that lack a value which the graph says is recorded.
        `progress` lets a fit that has taken a few seconds report its stages on standard error.
        """
        fit = self._fit(data, complete_cases, progress)
        raise_warnings(fit.warnings)
        return fit

    def stack(self, data: Any) -> Stack:
        """`psi, init, names` for `delicatessen.MEstimator(psi, init)`. `init` is dag2est's own solution."""
        solution, messages = self._compiled.solve(self._compiled.reader.read(data))
        raise_warnings(messages.warnings)
        return stack_of(solution)

    def to_python(self, data: Any = None) -> str:
        """A standalone script on delicatessen. Given `data`, it is written for that table's levels and family."""
        text, warnings = self._emit("python", data)
        raise_warnings(warnings)
        return text

    def to_latex(self, data: Any = None) -> str:
        """A LaTeX document with the formula, the proof and the stacked estimating functions."""
        text, warnings = self._emit("latex", data)
        raise_warnings(warnings)
        return text

    def _fit(self, data: Any, complete_cases: bool = False, progress: bool = True) -> Fit:
        opened = open_data(data, self._compiled.reader.known)
        cohort = self._compiled.reader.read(opened, complete_cases)
        try:
            return Fit(self._compiled.chain, opened, *self._compiled.solve(cohort, progress=progress))
        finally:
            cohort.source.release()

    def _emit(self, language: str, data: Any) -> tuple[str, list[str]]:
        """The text, and the warnings of the study and of fitting it to the table."""
        from dag2est.emit.latex import latex_document
        from dag2est.emit.python import python_script

        write = latex_document if language == "latex" else python_script
        warnings = list(self._compiled.chain.warnings)
        if data is None:
            return write(self._plan(), None), warnings
        cohort = self._compiled.reader.read(data)
        solution, messages = self._compiled.solve(cohort)
        return write(solution.plan, cohort.schema), messages.warnings

    def _plan(self) -> Plan:
        """The plan that the study lets one presume without a table."""
        return self._compiled.plan(presumed_choices(self._compiled.chain))

    def _document(self) -> Document:
        title = f"{METHOD_NAMES[self.method].capitalize()} of {self.formula}"
        return [
            Section(
                title, [Table((), [line.lstrip().split(" ", 1) for line in self.plan.splitlines()], frozenset({0}))]
            ),
            *warning_sections(self._compiled.chain.warnings),
        ]

    def _rich_document(self) -> Document:
        from dag2est.pages.stack import stack_blocks

        steps, *warnings = self._document()
        return [steps, *warnings, Section("Stacked estimating functions", stack_blocks(self._plan()))]

    def _repr_latex_(self) -> str:
        from dag2est.emit.latex import stack_math

        return f"$${stack_math(self._plan())}$$"


def compile(study: Study, method: str = "gcomp") -> Estimator:
    """Compile a study by "gcomp", "ipw" or "aipw". Raises NotIdentified if it has no formula."""
    spec = spec_of(study)
    return Estimator(spec, own_variant(spec, method))


def read(
    path: PathLike,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> File:
    """A file with options for reading it, to pass wherever data is taken. A plain path does when none is needed."""
    return File(path, ReadOptions(encoding=encoding, separator=separator, decimal=decimal, sheet=sheet))
