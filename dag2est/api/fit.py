"""An estimator solved on a table: its estimates, models and messages."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dag2est.api.diagnostics import Diagnostics, diagnostics_of
from dag2est.cohort.inputs import Opened
from dag2est.documents.displayed import Displayed
from dag2est.documents.document import Block, Document, Section, Table, Text, bulleted, warning_sections
from dag2est.engine.solution import Solution
from dag2est.expressions.terms import terms_text
from dag2est.fitting.estimates import RATIOS, estimates_of, estimates_table, interval_notes, tidy_frame
from dag2est.identification.statements import target_words
from dag2est.messages import Messages
from dag2est.plan.chain import Chain
from dag2est.plan.nodes import Contrast, Mean, Probability
from dag2est.plan.recipe import METHOD_NAMES, REGRESSION_NAMES, rows_text, setting_text
from dag2est.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Displayed):
    """An estimator solved on a table. `warnings` are reasons to doubt it; `notes` say what was decided on the way."""

    def __init__(self, chain: Chain, opened: Opened, solution: Solution, messages: Messages) -> None:
        self._chain, self._opened, self._solution = chain, opened, solution
        self.method = chain.variant.method
        self.formula = chain.derivation.formula
        self.n = solution.cohort.overview.analysed
        self.warnings, self.notes = messages.warnings, [*messages.notes, *interval_notes(solution)]

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each mean and contrast. A ratio's `std_error` is that of its logarithm."""
        return tidy_frame(estimates_of(self._solution, level))

    @cached_property
    def params(self) -> pd.Series:
        """Every parameter of the stack, by name."""
        solution = self._solution
        names = [name for node in solution.plan.nodes for name in solution.names(node)]
        return pd.Series(np.concatenate([solution.values(node) for node in solution.plan.nodes]), index=names)

    @cached_property
    def vcov(self) -> pd.DataFrame:
        """The sandwich covariance of `params`. It is computed from the table when first asked for."""
        return pd.DataFrame(self._solution.full_covariance(), index=self.params.index, columns=self.params.index)

    def nodes(self) -> pd.DataFrame:
        """For each node that uses rows: its model, among whom it was fitted, and how many they were."""
        return pd.DataFrame(self._node_rows(), columns=["node", "kind", "model", "among", "rows"])

    def diagnostics(self) -> Diagnostics:
        """Who follows each regime, with fitted probabilities, weights and balance from `models.propensity`."""
        return diagnostics_of(self._chain, self._opened, self._solution)

    def plot(self, ax: Axes | None = None, measure: str = "difference", level: float = 0.95) -> Axes:
        """A forest plot of one measure of `tidy()`."""
        from dag2est.pictures.plots import forest

        return forest(self.tidy(level).assign(justified=self._chain.justified), measure, ax, level)

    def _node_rows(self) -> list[tuple[str, str, str, str, int]]:
        solution, rows = self._solution, []
        for node in solution.plan.nodes:
            if isinstance(node, Contrast):
                continue
            if isinstance(node, Mean):
                kind, model = "weighted mean" if node.chances else "mean", ""
            elif isinstance(node, Probability):
                kind = "multinomial" if len(solution.system.levels(node)) > 2 else "logistic"
                model = terms_text(node.design.terms)
            else:
                kind, model = REGRESSION_NAMES[node.family], terms_text(node.design.terms)
            rows.append((node.name, kind, model, rows_text(solution.plan.spec, node.rows), solution.solved[node].rows))
        return rows

    def _summary(self, level: float = 0.95) -> Section:
        solution, spec = self._solution, self._solution.plan.spec
        sample = counted(self.n, "row")
        sample += f" in {counted(solution.clusters, 'cluster')}" if solution.clusters else ""
        sample += f", weighted by '{spec.weights}'" if spec.weights else ""
        regimes = "; ".join(
            f"'{regime.name}' sets {setting_text(regime.setting)}" for regime in solution.plan.choices.regimes
        )
        about = f"The target is {target_words(self._chain.derivation.swig)}: {regimes}."
        head = [
            Text(f"{about} Estimated by {METHOD_NAMES[self.method]} on {sample}, from"),
            Text(str(self.formula), "code"),
        ]
        return Section(spec.title or "Estimates", [*head, Text(""), *self._estimate_blocks(level)])

    def _estimate_blocks(self, level: float = 0.95) -> list[Block]:
        estimates = estimates_of(self._solution, level)
        foot = [Text("A ratio's SE is that of its logarithm.")] * any(row.measure in RATIOS for row in estimates)
        foot += [Text(note) for note in interval_notes(self._solution, level) if note not in self.notes]
        return [estimates_table(estimates, level), *foot]

    def _models(self) -> Section:
        rows = [
            (node, f"{kind}: {model}" if model else kind, among.removeprefix("rows with "), f"{count:,}")
            for node, kind, model, among, count in self._node_rows()
        ]
        return Section("Models", [Table(("Node", "Model", "Among", "Rows"), rows, frozenset({3}))])

    def _rich_document(self) -> Document:
        from dag2est.pages.prose import answer

        summary, *rest = self._document()
        return [Section(summary.title, [*map(Text, answer(self._solution, self._chain)), *summary.blocks]), *rest]

    def _document(self, level: float = 0.95) -> Document:
        return [self._summary(level), self._models(), *bulleted("Notes", self.notes), *warning_sections(self.warnings)]
