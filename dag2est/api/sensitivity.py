"""Finds how large a departure from each assumption would explain a difference away."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from dag2est.api.study import Study, spec_of
from dag2est.api.tables import at_last_visit, frame_of, label_of, only_last
from dag2est.base.documents.displayed import Displayed, raise_warnings
from dag2est.base.documents.document import Block, Document, Section, Table, Text, bulleted, finest, warning_sections
from dag2est.base.warning_filters import filters_kept
from dag2est.base.wording import listing
from dag2est.errors import SpecError
from dag2est.tables.cohort.inputs import open_for
from dag2est.workflows.assumptions import tipping_words
from dag2est.workflows.assumptions.e_values import EValue, e_values_of
from dag2est.workflows.assumptions.solving import Table as Input
from dag2est.workflows.assumptions.tipping import Benchmark, Departure, Sensitive, Tipping

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BENCHMARKS = 5  # that are printed for each node and comparison


class Sensitivity(Displayed):
    """Tipping points, benchmarks and E-values, as `dag2est.sensitivity` returns them.

    Attributes
    ----------
    warnings, notes : list of str
        Reasons for doubt, the fit's among them, and what was decided.

    Examples
    --------
    >>> import dag2est, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> z, seen = rng.normal(size=1000), rng.random(1000) < 0.8
    >>> a = 1 * (rng.logistic(size=1000) < z)
    >>> data = {"Z": z, "A": a, "Y": np.where(seen, rng.logistic(size=1000) < a + z / 2, np.nan)}
    >>> roles = {"treatment": "A", "outcome": "Y", "selection": {"S": ["Y"]}}
    >>> found = dag2est.sensitivity(dag2est.Study.from_dict({"edges": ["Z -> {A, S, Y}", "A -> Y"], **roles}), data)
    >>> found.tidy()["node"].tolist(), found.benchmarks()["covariate"].tolist()
    (['A', 'S'], ['Z', 'Z'])
    >>> bool(found.e_values()["e_value"].iloc[0] > 2), len(found.sentences())
    (True, 3)
    >>> curves, tipping_map = found.plot(), found.plot_map()
    """

    def __init__(self, sensitive: Sensitive) -> None:
        self._sensitive, self._spec = sensitive, sensitive.base.chain.spec
        self._points = sensitive.tipping_points(0.95)
        self.warnings, self.notes = sensitive.warnings(), sensitive.messages.notes

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Return the tipping point of each difference, for each treatment and indicator.

        A bias of x goes to one regime and -x to the other, whichever way shrinks their difference.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level behind `tipping_point_ci`.

        Returns
        -------
        pandas.DataFrame
            The columns are `node`, `regime`, `reference`, `tipping_point` (the least x that takes the difference to 0,
            infinite if none does) and `tipping_point_ci` (that takes its interval to 0). An outcome at each visit adds
            `visit`, and `by` adds `group`.
        """
        with filters_kept():
            return frame_of(self._sensitive.tipping_points(level), Tipping._fields, self._spec)

    def benchmarks(self) -> pd.DataFrame:
        """Return, for each measured covariate, the bias that moves a difference as far as leaving it out does.

        Returns
        -------
        pandas.DataFrame
            The columns are `node`, `covariate`, `regime`, `reference` and `bias`; `visit` and `group` are as in `tidy`.
        """
        with filters_kept():
            return frame_of(self._sensitive.benchmarks, Benchmark._fields, self._spec)

    def e_values(self, level: float = 0.95) -> pd.DataFrame:
        """Return the E-value of each ratio, and of the end of its interval that is nearer to 1.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns are `regime`, `reference`, `e_value`, `e_value_ci` and `caveat`, which says where the value is
            only approximate or does not apply; with `visit` and `group` as in `tidy`. With no ratio, it has no rows.
        """
        return frame_of(e_values_of(*self._sensitive.base[:2], level), EValue._fields, self._spec)

    def sentences(self) -> list[str]:
        """Return the main results at the last horizon, in words that a paper could use.

        Returns
        -------
        list of str
        """
        with filters_kept():
            return tipping_words.paragraphs(self._sensitive, at_last_visit(self._points))

    def plot(self, ax: Axes | None = None, node: str | None = None, level: float = 0.95) -> Axes:
        """Draw each difference at the last horizon against the bias, with a panel for each node.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        node : str, optional
            The one treatment or indicator to draw, such as "A" or "C(t)".
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from dag2est.api.sensitivity_plots import curves_plot

        with filters_kept():
            return curves_plot(self._chosen(node), at_last_visit(self._points), ax, level)

    def plot_map(self, ax: Axes | None = None, node: str | None = None, level: float = 0.95) -> Axes:
        """Map the first difference at the last horizon, over one regime's bias and the other's.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        node : str, optional
            The indicator or treatment. By default, the first indicator if there is one.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from dag2est.api.sensitivity_plots import map_plot

        departure = min(self._chosen(node), key=lambda one: one.is_treatment)
        with filters_kept():
            return map_plot(departure, at_last_visit(self._points), ax, level)

    def _chosen(self, node: str | None) -> list[Departure]:
        every = self._sensitive.departures
        if not (chosen := [one for one in every if node in (None, one.name)]):
            choice = f"Choose {listing((one.name for one in every), 'or')}." if every else "The notes say why."
            raise SpecError(f"there is no tipping point to draw{f' for {node}' if node else ''}. {choice}")
        return chosen

    def _tipping_blocks(self, level: float = 0.95, with_benchmarks: bool = True) -> list[Block]:
        points = at_last_visit(self._sensitive.tipping_points(level))
        precision = finest(row.tipping_point / 10 for row in points)
        lines = [
            (row.node, label_of(row), *(tipping_words.shown(own, precision) for own in row[-2:])) for row in points
        ]
        header = ("Bias at", "Difference", "Tipping point", f"Of the {100 * level:g}% CI")
        with filters_kept():
            sentences = tipping_words.paragraphs(self._sensitive, at_last_visit(self._points), with_benchmarks)
        blocks: list[Block] = [block for text in sentences for block in (Text(text), Text(""))]
        return (
            [*blocks, Table(header, lines, frozenset({2, 3})), *map(Text, only_last(self._spec))] if lines else blocks
        )

    def _document(self, level: float = 0.95) -> Document:
        return [
            Section(self._spec.title or "Sensitivity", self._tipping_blocks(level)),
            *self._benchmark_sections(),
            *bulleted("Notes", self.notes),
            *warning_sections(self.warnings),
        ]

    def _benchmark_sections(self) -> list[Section]:
        each: dict[tuple[str, str], list[Benchmark]] = {}
        for row in sorted(at_last_visit(self._sensitive.benchmarks), key=lambda row: -row.bias if row.bias >= 0 else 0):
            each.setdefault((row.node, label_of(row)), []).append(row)
        precision = finest(rows[0].bias / 10 for rows in each.values())
        lines = [
            (*key, row.covariate, tipping_words.shown(row.bias, precision))
            for key in sorted(each)
            for row in each[key][:MOST_BENCHMARKS]
        ]
        about = Text("Leaving each of the strongest covariates out moves the difference as far as this bias does.")
        table = Table(("Bias at", "Difference", "Covariate", "Bias"), lines, frozenset({3}))
        return [Section("Benchmarks", [about, table])] if lines else []

    def _rich_document(self) -> Document:
        from dag2est.api.sensitivity_plots import CURVE_LINES, MAP_SIZE
        from dag2est.output.pages.figures import plots_figure
        from dag2est.output.pictures.axes import size_for

        (first, *rest), departures, figures = self._document(), self._sensitive.departures, []
        if departures:
            figures.append(plots_figure([self.plot], size_for(CURVE_LINES), "Each difference against the bias."))
        if maps := [partial(self.plot_map, node=one.name) for one in departures if not one.is_treatment]:
            figures.append(plots_figure(maps, MAP_SIZE, "The difference, for each bias among the lost of each regime."))
        return [Section(first.title, [*first.blocks, *figures]), *rest]


def sensitivity(
    study: Study, data: Any, *, nodes: Sequence[str] | None = None, complete_cases: bool = False, progress: bool = True
) -> Sensitivity:
    """Find the bias at each treatment and indicator that would explain each difference away.

    Parameters
    ----------
    study : Study
        It is fitted by g-computation. Any `bias` that it states is the starting point.
    data : data frame, dict or path
        The table, as for `Estimator.fit`.
    nodes : list of str, optional
        The treatments and indicators to look at, such as `["A", "C(t)"]`. By default, all.
    complete_cases : bool, default False
        Drop the rows that lack a value which the graph says is recorded, as `Estimator.fit` does.
    progress : bool, default True
        Let a run that has taken a few seconds report its stages on standard error.

    Returns
    -------
    Sensitivity

    Raises
    ------
    NotIdentified
        If the study has no formula. `bounds` takes such a study.

    Notes
    -----
    A bias is how much higher the mean outcome under a regime would have been, on the link's scale, in those who leave
    the regime at a node than in those who stay (Robins, Rotnitzky and Scharfstein 2000).

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
    >>> data = {"Z": [0, 0, 0, 1, 1, 1] * 50, "A": [0, 0, 1, 0, 1, 1] * 50, "Y": [1, 2, 3, 4, 6, 7] * 50}
    >>> dag2est.sensitivity(study, data).tidy().round(2)
      node regime reference  tipping_point  tipping_point_ci
    0    A      1         0            2.0              1.91
    """
    spec, names = spec_of(study), [nodes] if isinstance(nodes, str) else nodes
    with filters_kept():
        found = Sensitivity(Sensitive(spec, Input(open_for(spec, data), complete_cases, progress), names))
    raise_warnings(found.warnings)
    return found
