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
    """An estimator solved on a table, as `Estimator.fit` returns it.

    It keeps a reference to the table, for `vcov` and `diagnostics`.

    Attributes
    ----------
    method : str
        "gcomp", "ipw" or "aipw".
    formula : Formula
        The nested expectation. `str(formula)` is its text.
    n : int
        The number of rows that took part.
    warnings : list of str
        Reasons to doubt the estimates.
    notes : list of str
        What was decided during the fit.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
    >>> data = {"Z": [0, 0, 0, 1, 1, 1] * 50, "A": [0, 0, 1, 0, 1, 1] * 50, "Y": [1, 2, 3, 4, 6, 7] * 50}
    >>> fit = dag2est.compile(study).fit(data)
    >>> fit.tidy(level=0.9)[["measure", "regime", "estimate", "conf_low", "conf_high"]].round(2)
          measure regime  estimate  conf_low  conf_high
    0        mean      1      4.75      4.58       4.92
    1        mean      0      2.75      2.62       2.88
    2  difference      1      2.00      1.92       2.08
    >>> print(fit.params["mean[1]"].round(2), fit.vcov.loc["mean[1]", "mean[1]"].round(4))
    4.75 0.0108
    >>> fit.nodes()["node"].tolist()
    ['step1', 'mean[1]', 'mean[0]']
    >>> fit.diagnostics().steps["following"].tolist()
    [150, 150]
    >>> ax = fit.plot()
    """

    def __init__(self, chain: Chain, opened: Opened, solution: Solution, messages: Messages) -> None:
        self._chain, self._opened, self._solution = chain, opened, solution
        self.method = chain.variant.method
        self.formula = chain.derivation.formula
        self.n = solution.cohort.overview.analysed
        self.warnings, self.notes = messages.warnings, [*messages.notes, *interval_notes(solution)]

    def tidy(self, level: float = 0.95, *, bands: bool = False) -> pd.DataFrame:
        """Return the estimates, with a row for each mean and contrast.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        bands : bool, default False
            With an outcome at each visit, widen the intervals of each curve so that they hold at all visits at once.

        Returns
        -------
        pandas.DataFrame
            The columns are `measure`, `regime`, `reference`, `estimate`, `std_error`, `conf_low`, `conf_high` and
            `p_value`. A ratio's `std_error` is that of its logarithm. A mean has no reference and no p-value.
            With an outcome at each visit, there is also `visit`.
        """
        return tidy_frame(estimates_of(self._solution, level, bands))

    @cached_property
    def params(self) -> pd.Series:
        """Every parameter of the stack, as a series with names such as `mean[1]` and `step1[age]`."""
        solution = self._solution
        names = [name for node in solution.plan.nodes for name in solution.names(node)]
        return pd.Series(np.concatenate([solution.values(node) for node in solution.plan.nodes]), index=names)

    @cached_property
    def vcov(self) -> pd.DataFrame:
        """The sandwich covariance of `params`, as a data frame. It is computed from the table on first use."""
        return pd.DataFrame(self._solution.full_covariance(), index=self.params.index, columns=self.params.index)

    def nodes(self) -> pd.DataFrame:
        """Return a row for each model and mean, with the rows of the table that it used.

        Returns
        -------
        pandas.DataFrame
            The columns are `node`, `kind`, `model` (its terms), `among` (which rows) and `rows` (how many).
        """
        return pd.DataFrame(self._node_rows(), columns=["node", "kind", "model", "among", "rows"])

    def diagnostics(self) -> Diagnostics:
        """Check positivity and balance. For any method, this fits the study's probability models (`models.propensity`).

        Returns
        -------
        Diagnostics
            The tables `steps`, `weights` and `balance`, and two plots.
        """
        return diagnostics_of(self._chain, self._opened, self._solution)

    def plot(self, ax: Axes | None = None, measure: str = "difference", level: float = 0.95) -> Axes:
        """Draw a forest plot of one measure.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        measure : {"mean", "difference", "ratio", "odds_ratio"}, default "difference"
            It must be one that `tidy()` has. Ratios are drawn on a log axis.
        level : float, default 0.95
            The confidence level, between 0 and 1.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from dag2est.pictures.plots import forest

        return forest(self.tidy(level).assign(justified=self._chain.justified), measure, ax, level)

    def _node_rows(self) -> list[tuple[str, str, str, str, int]]:
        solution, rows = self._solution, []
        for node in solution.plan.nodes:
            if isinstance(node, Contrast):
                continue
            if isinstance(node, Mean):
                kind, model = "weighted mean" if node.weights else "mean", ""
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
