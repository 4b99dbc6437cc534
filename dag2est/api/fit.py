"""An estimator solved on a table: its estimates, models and messages."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dag2est.api import fit_document
from dag2est.api.diagnostics import Diagnostics
from dag2est.base.documents.displayed import Displayed, raise_warnings
from dag2est.base.documents.document import Document, Section, Text, bulleted, warning_sections
from dag2est.base.messages import Messages
from dag2est.base.warning_filters import filters_kept
from dag2est.errors import SpecError
from dag2est.estimation.checks.natural_course import observed_means
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.diagnosis import diagnosis_of
from dag2est.estimation.fitting.estimates import (
    Estimate,
    estimates_of,
    interval_notes,
    own_estimate,
    tidy_frame,
    with_grid,
)
from dag2est.estimation.fitting.follow_up import numbers_at_risk
from dag2est.estimation.fitting.heterogeneity import Heterogeneity, heterogeneity_tests
from dag2est.estimation.fitting.people import influence_of, predictions_of
from dag2est.estimation.fitting.result import Result
from dag2est.estimation.fitting.structural import Term, terms_of
from dag2est.plan.chain import Chain
from dag2est.tables.cohort.inputs import Opened

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Displayed):
    """An estimator solved on a table, as `Estimator.fit` returns it.

    It keeps a reference to the table, for `vcov`, the diagnostics, each person's values, and the plots.

    Attributes
    ----------
    method : str
        "gcomp", "ipw", "aipw" or "tmle".
    formula : Formula
        The nested expectation. `str(formula)` is its text. If regimes need different ones, see `dag2est.identify`.
    n : int
        The number of rows that took part; with visits, the number of people.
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
    >>> print(round(fit.contrast("1 - mean[0] / mean[1]").estimate, 2))
    0.42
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
        self.n = solution.cohort.people
        self.warnings, self.notes = messages.warnings, [*messages.notes, *interval_notes(solution)]
        self._result = Result(chain, solution, self.notes, observed_means(solution))

    def tidy(self, level: float = 0.95, *, bands: bool = False) -> pd.DataFrame:
        """Return the estimates, with a row for each mean and contrast.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        bands : bool, default False
            Widen the intervals of each curve so that they hold at once at all its visits, and all its grid's values.

        Returns
        -------
        pandas.DataFrame
            The columns are `measure`, `regime`, `reference`, `estimate`, `std_error`, `conf_low`, `conf_high` and
            `p_value`. A ratio's `std_error` is that of its logarithm. A mean has no reference and no p-value.
            With an outcome at each visit, there is also `visit`. Under `survival`, each mean is a risk.
            With `by`, there is also `group`. Each of the study's `contrasts` is a row whose `measure` is its name.
            Each name of a `grid` adds a column.
        """
        with filters_kept():
            return with_grid(tidy_frame(estimates_of(self._solution, level, bands)), self._chain.spec.estimand.grid)

    def msm(self, level: float = 0.95) -> pd.DataFrame:
        """Return the coefficients of the study's marginal structural model, on the scale of the outcome's link.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            The columns are `term`, `estimate`, `std_error`, `conf_low`, `conf_high` and `p_value`. The intercept is
            first.

        Examples
        --------
        >>> import dag2est
        >>> keys = {"edges": ["A -> Y"], "treatment": "A", "outcome": "Y", "grid": {"d": [0, 1, 2]}, "msm": "d"}
        >>> study = dag2est.Study.from_dict({**keys, "regimes": {"set": {"A": {"rule": "d"}}}})
        >>> fit = dag2est.compile(study).fit({"A": [0, 0, 1, 1, 2, 2] * 50, "Y": [1, 2, 3, 4, 5, 6] * 50})
        >>> fit.msm()["estimate"].round(2).tolist()
        [1.5, 2.0]
        """
        if not self._chain.spec.estimand.grid.msm:
            raise SpecError("the study has no structural model. Give it a `grid`, and one such as `msm: x + I(x**2)`.")
        return pd.DataFrame(terms_of(self._solution, level), columns=Term._fields)

    def contrast(self, text: str, level: float = 0.95) -> Estimate:
        """Estimate an expression in the means and contrasts, with its standard error by the delta method.

        Parameters
        ----------
        text : str
            Arithmetic on parameters that are named as in `params`, such as "1 - mean[0] / mean[1]".
        level : float, default 0.95
            The confidence level, between 0 and 1.

        Returns
        -------
        Estimate
            Its attributes are `estimate`, `std_error`, `conf_low`, `conf_high` and `p_value`, which tests for zero.
        """
        found, doubts = own_estimate(self._solution, text, level)
        raise_warnings(doubts)
        return found

    def heterogeneity(self) -> pd.DataFrame:
        """Test whether each contrast is the same in all the groups of `by`. Ratios are compared on the log scale.

        Returns
        -------
        pandas.DataFrame
            The columns are `measure`, `regime`, `reference`, Wald's chi-squared `statistic`, `df` and `p_value`; and
            `visit`, with an outcome at each visit.

        Examples
        --------
        >>> import dag2est
        >>> keys = {"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y", "by": "Z"}
        >>> data = {"Z": [0, 0, 0, 1, 1, 1] * 50, "A": [0, 0, 1, 0, 1, 1] * 50, "Y": [1, 2, 3, 4, 6, 7] * 50}
        >>> dag2est.compile(dag2est.Study.from_dict(keys)).fit(data).heterogeneity()["df"].tolist()
        [1]
        """
        if not self._chain.spec.estimand.by:
            raise SpecError("there are no groups to compare. Name a baseline covariate in the study, as in `by: sex`.")
        frame = pd.DataFrame(heterogeneity_tests(self._solution), columns=Heterogeneity._fields)
        return frame if self._result.horizons else frame.drop(columns="visit")

    def natural_course(self) -> pd.DataFrame:
        """Set the estimated natural course beside the observed mean, or the Kaplan-Meier or Aalen-Johansen risk.

        Returns
        -------
        pandas.DataFrame
            The columns are `regime`, `estimate` and `observed`, with `visit` and `group` as in `tidy()`.

        Examples
        --------
        >>> import dag2est
        >>> keys = {"edges": ["A -> Y"], "treatment": "A", "outcome": "Y", "regimes": {"all": 1, "natural": {}}}
        >>> fit = dag2est.compile(dag2est.Study.from_dict(keys)).fit({"A": [0, 0, 1, 1] * 50, "Y": [1, 2, 3, 4] * 50})
        >>> fit.natural_course()["observed"].tolist()
        [2.5]
        """
        if not (observed := self._result.observed):
            raise SpecError("the study has no natural course. Add a regime that sets nothing: `natural: {}`.")
        labels = pd.DataFrame([mean.target for mean in observed]).dropna(axis="columns")
        estimates = [self._solution.estimates[mean] for mean in observed]
        return labels.assign(estimate=estimates, observed=list(observed.values()))

    @cached_property
    def params(self) -> pd.Series:
        """Every parameter of the stack, as a series with names such as `mean[1]` and `step1[age]`."""
        solution = self._solution
        names = [name for node in solution.plan.nodes for name in solution.names(node)]
        return pd.Series(np.concatenate([solution.values(node) for node in solution.plan.nodes]), index=names)

    @cached_property
    def vcov(self) -> pd.DataFrame:
        """The covariance of `params`, as a data frame. The sandwich's is computed from the table on first use."""
        return pd.DataFrame(self._solution.full_covariance(), index=self.params.index, columns=self.params.index)

    def predictions(self) -> pd.DataFrame:
        """Return each person's predicted outcome under each regime, given their baseline covariates.

        These are the values that each mean averages. Under "aipw" they are doubly robust pseudo-outcomes, which add
        the person's weighted residuals to the prediction, and so may lie outside the outcome's range.

        Returns
        -------
        pandas.DataFrame
            A column for each mean, named as in `params`, and a row for each person who was analysed. The index is the
            study's `id`, or else the row's position in the table. Outside a mean's group, a value is NaN.

        Raises
        ------
        SpecError
            Under "ipw", which has no outcome model.

        Examples
        --------
        >>> import dag2est
        >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
        >>> data = {"Z": [0, 0, 0, 1, 1, 1] * 50, "A": [0, 0, 1, 0, 1, 1] * 50, "Y": [1, 2, 3, 4, 6, 7] * 50}
        >>> dag2est.compile(study).fit(data).predictions().iloc[3].round(2).to_dict()
        {'mean[1]': 6.5, 'mean[0]': 4.0}
        """
        return predictions_of(self._solution)

    def influence(self) -> pd.DataFrame:
        """Return each person's influence on each mean and contrast: the estimated influence function.

        Leaving a person out moves an estimate by about minus their value over `n`. The sandwich's standard error is
        the root of the sum of squares, over `n`; with clusters, after summing within each. With `counts`, a row
        has the value of each of its people. For a ratio, the values are
        for the ratio itself, and not its logarithm.

        Returns
        -------
        pandas.DataFrame
            A column for each estimate, named as in `params`. The rows are those of `predictions`.

        Examples
        --------
        >>> import dag2est
        >>> study = dag2est.Study.from_dict({"edges": ["A -> Y"], "treatment": "A", "outcome": "Y"})
        >>> fit = dag2est.compile(study).fit({"A": [0, 0, 1, 1] * 50, "Y": [1, 2, 3, 5] * 50})
        >>> fit.influence()["difference[1]"].head(4).round(2).tolist()
        [1.0, -1.0, -2.0, 2.0]
        """
        return influence_of(self._solution)

    def nodes(self) -> pd.DataFrame:
        """Return a row for each model and mean, with the rows of the table that it used.

        Returns
        -------
        pandas.DataFrame
            The columns are `node`, `kind`, `model` (its terms), `among` (which rows) and `rows` (how many).
        """
        return pd.DataFrame(fit_document.node_rows(self._solution), columns=["node", "kind", "model", "among", "rows"])

    def diagnostics(self) -> Diagnostics:
        """Check positivity and balance. For any method, this fits the study's probability models (`models.propensity`).

        Returns
        -------
        Diagnostics
            The tables `steps`, `weights` and `balance`, and three plots.
        """
        return Diagnostics(diagnosis_of(self._chain, self._opened, self._solution))

    def at_risk(self) -> pd.DataFrame:
        """Count the people behind each mean of an outcome at each visit.

        They have followed the regime up to and including that visit, are not censored in it, and had no event before
        it. The counts are not weighted.

        Returns
        -------
        pandas.DataFrame
            The columns are `regime`, `visit` and `at_risk`; with `by`, also `group`.

        Raises
        ------
        SpecError
            If the study has no outcome at each visit.

        Examples
        --------
        >>> import dag2est
        >>> keys = {"visits": 2, "edges": ["A -> Y(t)"], "treatment": "A", "outcome": "Y(t)", "survival": True}
        >>> data = {"A": [0, 0, 0, 0, 1, 1, 1, 1] * 50, "Y_0": [1, 0, 0, 0] * 100, "Y_1": [1, 1, 0, 0, 1, 1, 1, 0] * 50}
        >>> dag2est.compile(dag2est.Study.from_dict(keys)).fit(data).at_risk()["at_risk"].tolist()
        [200, 150, 200, 150]
        """
        if not self._result.horizons:
            raise SpecError("numbers at risk need an outcome at each visit, as in `outcome: Y(t)`. See `nodes()`.")
        return numbers_at_risk(self._solution)

    def plot(
        self, ax: Axes | None = None, measure: str | None = None, level: float = 0.95, *, visit: int | None = None
    ) -> Axes:
        """Draw one measure: as curves if the outcome has several visits, and otherwise as a forest plot.

        Curves have pointwise intervals (shaded), simultaneous bands (dotted) and the numbers at risk. With `by`, each
        group gets a panel in the place of `ax`, and the first is returned. If three or more regimes set a continuous
        treatment to a series of values, the default at one visit is the dose-response curve. With a `grid`, the
        default is the mean against the grid, at the last horizon.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        measure : str, optional
            Any that `tidy()` has, such as "mean", "ratio" or the name of one of the study's `contrasts`. By default
            "mean" for curves, and otherwise "difference". Ratios are drawn on a log axis, and restricted means always
            as a forest plot.
        level : float, default 0.95
            The confidence level, between 0 and 1.
        visit : int, optional
            Draw the estimates at this horizon, in place of the curves.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from dag2est.api.fit_plot import plot_of

        return plot_of(self._result, ax, measure, level, visit)

    def _document(self, level: float = 0.95, bands: bool = False) -> Document:
        return [
            fit_document.summary(self._result, level, bands),
            Section("Models", fit_document.models_blocks(self._solution)),
            *bulleted("Notes", self.notes),
            *warning_sections(self.warnings),
        ]

    def _rich_document(self) -> Document:
        from dag2est.api.fit_plot import figures_of
        from dag2est.output.pages.prose import answer

        summary, *rest = self._document()
        opening = [*map(Text, answer(self._solution, self._chain)), *figures_of(self._result, in_full=False)]
        return [Section(summary.title, [*opening, *summary.blocks]), *rest]
