"""Tests what a study's graph implies against its table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from dag2est.api.study import Study, spec_of
from dag2est.api.tables import at_last_visit, frame_of, label_of, only_last
from dag2est.base.documents.displayed import Displayed, raise_warnings
from dag2est.base.documents.document import Block, Document, Section, Table, Text, bulleted, warning_sections
from dag2est.base.warning_filters import filters_kept
from dag2est.estimation.fitting.estimates import Estimate, estimate_cells, p_text, precision_of
from dag2est.tables.cohort.inputs import open_for
from dag2est.workflows.assumptions import check_words
from dag2est.workflows.assumptions.checking import SIZE, Checked
from dag2est.workflows.assumptions.solving import Table as Input

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SHOWN = 15


class Check(Displayed):
    """The tests of a graph against a table, as `dag2est.check` returns them.

    Attributes
    ----------
    warnings : list of str
        For each test that failed: which arrow may be missing, whether that matters, and the estimate with it added.
        Then any doubts about the table itself.
    untestable : list of str
        What the table cannot show.
    notes : list of str
        What was decided, and any tests that were left out.

    Examples
    --------
    Z also causes Y, which the graph denies.

    >>> import dag2est, numpy as np, warnings
    >>> rng = np.random.default_rng(0)
    >>> z = rng.normal(size=1000)
    >>> a = 1 * (rng.logistic(size=1000) < z)
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y"], "treatment": "A", "outcome": "Y"})
    >>> with warnings.catch_warnings(action="ignore"):
    ...     found = dag2est.check(study, {"Z": z, "A": a, "Y": a + z + rng.normal(size=1000)})
    >>> found.tidy().round(3)
       x  y given  p_value  p_adjusted  matters
    0  Z  Y     A      0.0         0.0     True
    >>> found.estimates()[["added", "estimate"]].round(1).values.tolist()
    [['', 1.6], ['Z -> Y', 1.0]]
    >>> ax = found.plot()
    """

    def __init__(self, checked: Checked) -> None:
        self._checked, self._spec = checked, checked.spec
        self.warnings = [*check_words.failures(checked), *checked.messages.warnings]
        self.untestable, self.notes = list(check_words.untestable(checked)), checked.messages.notes

    def tidy(self) -> pd.DataFrame:
        """Return the tests, with the smallest p-value first.

        Returns
        -------
        pandas.DataFrame
            The columns are `x`, `y`, `given`, `p_value`, `p_adjusted` (by Holm's method) and `matters`: whether joining
            x and y would change the formula or a model, or leave no formula. In a very large graph, `matters` is
            missing for all but the first rows.
        """
        tests = self._checked.tests
        rows = [(test.gap.x, test.gap.y, test.given, test.p_value, test.p_adjusted, test.matters) for test in tests]
        frame = pd.DataFrame(rows, columns=["x", "y", "given", "p_value", "p_adjusted", "matters"])
        is_whole = all(test.matters is not None for test in tests)
        return frame.astype({"p_value": float, "p_adjusted": float, "matters": bool if is_whole else "boolean"})

    def estimates(self) -> pd.DataFrame:
        """Return the differences by g-computation, as the study stands and with each missing arrow that matters.

        Returns
        -------
        pandas.DataFrame
            The columns of `Fit.tidy`, after `added`, which is empty for the study as it stands. If no test that
            matters has failed, it has no rows.
        """
        rows = [(refit.added, *row) for refit in self._checked.refits for row in refit.estimates]
        return frame_of(rows, ["added", *Estimate._fields], self._spec)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the smallest adjusted p-values, marking the tests that matter.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from dag2est.output.pictures.assumptions import p_values

        tests = self._checked.tests[:MOST_SHOWN]
        names = [f"{test.gap.x} and {test.gap.y}" for test in tests]
        return p_values(names, [test.p_adjusted for test in tests], [test.matters for test in tests], SIZE, ax)

    def _test_blocks(self) -> list[Block]:
        tests, marks = self._checked.tests, {True: "yes", False: "no", None: ""}
        lines = [
            (test.gap.x, test.gap.y, test.given, p_text(test.p_value), p_text(test.p_adjusted), marks[test.matters])
            for test in tests[:MOST_SHOWN]
        ]
        blocks: list[Block] = [Text(check_words.verdict(self._checked))]
        if lines:
            blocks += [Text(""), Table(("X", "Y", "Given", "p", "Adjusted", "Matters"), lines, frozenset({3, 4}))]
        if tests[MOST_SHOWN:]:
            blocks.append(Text("These have the smallest p-values; tidy() and --json have all."))
        return blocks

    def _document(self) -> Document:
        return [
            Section(self._spec.title or "Tests of the graph", self._test_blocks()),
            *self._estimate_sections(),
            *bulleted("What cannot be tested", self.untestable),
            *bulleted("Notes", self.notes),
            *warning_sections(self.warnings),
        ]

    def _estimate_sections(self) -> list[Section]:
        lines: list[tuple[str, ...]] = []
        precision = precision_of(row for refit in self._checked.refits for row in at_last_visit(refit.estimates))
        for refit in self._checked.refits:
            added = refit.added or "none"
            lines += [(added, label_of(row), *estimate_cells(row, precision)) for row in at_last_visit(refit.estimates)]
            lines += [(added, refit.problem, "", "", "")] if refit.problem else []
        table = Table(("Arrows added", "Regime", "Estimate", "SE", "95% CI"), lines, frozenset({2, 3, 4}))
        return [Section("With the arrows added", [table, *map(Text, only_last(self._spec))])] if lines else []

    def _rich_document(self) -> Document:
        from dag2est.output.pages.figures import plots_figure
        from dag2est.output.pictures.axes import size_for

        (first, *rest), count = self._document(), len(self._checked.tests[:MOST_SHOWN])
        figures = [plots_figure([self.plot], size_for(0.7 * count + 1), "The adjusted p-values.")] if count > 1 else []
        return [Section(first.title, [*first.blocks, *figures]), *rest]


def check(study: Study, data: Any, *, complete_cases: bool = False, progress: bool = True) -> Check:
    """Test the independences that the graph implies, and follow up each that fails.

    Parameters
    ----------
    study : Study
        It need not be identified.
    data : data frame, dict or path
        The table, as for `Estimator.fit`. It needs a column for each measured node.
    complete_cases : bool, default False
        Drop the rows that lack a value which the graph says is recorded, as `Estimator.fit` does.
    progress : bool, default True
        Say on standard error, at once, if a graph is too large to test in full; and report the stages of a long run.

    Returns
    -------
    Check

    Warns
    -----
    StudyWarning
        For each test that fails at 5%, after adjusting for their number.

    Notes
    -----
    Each test is of the mean product of two regressions' residuals (Shah and Peters 2020), among the rows where its
    variables are recorded. Passing proves nothing: most unmeasured confounding leaves no trace in a table.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y"], "treatment": "A", "outcome": "Y"})
    >>> data = {"Z": [0, 0, 1, 1] * 50, "A": [0] * 100 + [1] * 100, "Y": [0, 1] * 100}
    >>> dag2est.check(study, data).warnings
    []
    """
    spec = spec_of(study)
    with filters_kept():
        found = Check(Checked(spec, Input(open_for(spec, data), complete_cases, progress)))
    raise_warnings(found.warnings)
    return found
