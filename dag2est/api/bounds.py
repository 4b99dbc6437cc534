"""Bounds a study's means and differences where it has no formula."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from dag2est.api.study import Study, spec_of
from dag2est.api.tables import at_last_visit, frame_of, label_of, only_last
from dag2est.base.documents.displayed import Displayed, raise_warnings
from dag2est.base.documents.document import Document, Section, Table, Text, bulleted, number, warning_sections
from dag2est.base.warning_filters import filters_kept
from dag2est.base.wording import listing
from dag2est.estimation.fitting.follow_up import horizon_words, mean_noun, time_at
from dag2est.identification.patterns import names_of
from dag2est.identification.statements import assumptions, target_words
from dag2est.tables.cohort.inputs import open_for
from dag2est.workflows.assumptions.bounds import Bound, Bounded
from dag2est.workflows.assumptions.solving import Table as Input

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Bounds(Displayed):
    """The range that a table leaves open for each mean and difference, as `dag2est.bounds` returns it.

    Attributes
    ----------
    given_up : list of str
        The treatments and indicators at which exchangeability is not assumed. It is empty if the study has a formula.
    instruments : list of str
        The instruments that were used to narrow the bounds.
    sharp : bool
        Whether the bounds are known to be the narrowest that the graph allows.
    warnings, notes : list of str
        Reasons for doubt, and what was decided.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["A -> Y", "A <-> Y"], "treatment": "A", "outcome": "Y"})
    >>> found = dag2est.bounds(study, {"A": [0, 0, 1, 1, 1] * 60, "Y": [0, 1, 0, 1, 1] * 60})
    >>> found.given_up, found.sharp
    (['A'], True)
    >>> found.tidy()[["measure", "regime", "lower", "upper"]].round(2)
          measure regime  lower  upper
    0        mean      1    0.4    0.8
    1        mean      0    0.2    0.8
    2  difference      1   -0.4    0.6
    >>> ax = found.plot()
    """

    def __init__(self, bounded: Bounded) -> None:
        self._bounded, self._spec = bounded, bounded.chain.spec
        self.given_up, self.sharp = bounded.given_up, bounded.is_sharp
        self.instruments = [one.node for one in bounded.instruments]
        self.warnings, self.notes = bounded.messages.warnings, bounded.messages.notes

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Return the bounds on each mean and difference.

        Parameters
        ----------
        level : float, default 0.95
            The chance that an interval holds the true value, wherever between the bounds that lies.

        Returns
        -------
        pandas.DataFrame
            The columns are `measure`, `regime`, `reference`, `lower`, `upper`, `conf_low` and `conf_high`. An outcome
            at each visit adds `visit`, and `by` adds `group`.
        """
        return frame_of(self._bounded.rows(level), Bound._fields, self._spec)

    def plot(self, ax: Axes | None = None, measure: str | None = None, level: float = 0.95) -> Axes:
        """Draw the bounds with their intervals: as bars, or over visits as bands.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        measure : {"mean", "difference"}, optional
            By default the differences, or with one regime its mean.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from dag2est.output.pictures.assumptions import Range, bands, bars
        from dag2est.output.pictures.plots import rows_of

        rows, spec, visits = self._bounded.rows(level), self._spec, self._spec.visits
        measure = measure or rows[-1].measure
        rows_of(self.tidy(level), measure)
        ranges = [
            Range(label_of(row), 0 if row.visit is None else time_at(visits, row.visit), *row[-4:])
            for row in rows
            if row.measure == measure
        ]
        noun = mean_noun(spec)
        label = (
            f"{noun.capitalize()} of {visits.stem_of(spec.outcome)}" if measure == "mean" else f"Difference in {noun}s"
        )
        if spec.estimand.horizons[1:]:
            return bands(ranges, visits.table.time_name or "Visit", label, measure == "difference", ax, level)
        return bars(ranges, label, measure == "difference", ax, level)

    def _sentences(self) -> Iterator[str]:
        yield f"The target is {target_words(self._bounded.chain.derivation.swig)}."
        if not self.given_up:
            yield "The study has a formula, so nothing is given up, and both bounds are the estimate."
            return
        low, high = self._bounded.solution.plan.choices.outcome_range(self._spec) or (0, 1)
        where = listing(names_of(self._spec.visits, self.given_up))
        yield (
            f"It has no formula. So exchangeability is given up at {where}: "
            f"those who leave the regime there could have had any outcome from {low:g} to {high:g}."
        )
        if self.instruments:
            yield f"The graph says that {listing(self.instruments)} is an instrument, which narrows the bounds."
        yield (
            "The bounds are sharp: the graph allows no narrower ones."
            if self.sharp
            else "The bounds are not known to be sharp: the graph may allow narrower ones."
        )

    def _document(self, level: float = 0.95) -> Document:
        rows, spec = at_last_visit(self._bounded.rows(level)), self._spec
        margin = max((row.conf_high - row.upper for row in rows if row.conf_high > row.upper), default=0) / 2
        lines = [(row.measure, label_of(row), *_cells(row, margin)) for row in rows]
        table = Table(("Measure", "Regime", "Lower", "Upper", f"{100 * level:g}% CI"), lines, frozenset({2, 3, 4}))
        head = [Text(" ".join(self._sentences())), Text("")]
        title = spec.title or f"Bounds{horizon_words(spec.visits, rows[0].visit)}"
        every = (one for own in self._bounded.chain.family for one in assumptions(own.derivation))
        kept = [one.words for one in every if one.kind != "bias"]
        kept += [
            f"{node} acts on the outcome only through what the regime sets, and shares no unmeasured cause with it."
            for node in self.instruments
        ]
        return [
            Section(title, [*head, table, *map(Text, only_last(spec))]),
            *bulleted("Still assumed", list(dict.fromkeys(kept))),
            *bulleted("Notes", self.notes),
            *warning_sections(self.warnings),
        ]

    def _rich_document(self) -> Document:
        from dag2est.output.pages.figures import plots_figure
        from dag2est.output.pictures.axes import size_for

        first, *rest = self._document()
        lines = 7 if self._spec.estimand.horizons[1:] else len(self._bounded.solution.plan.choices.groups) + 1
        figure = plots_figure([self.plot], size_for(lines), "The bounds, with their 95% intervals.")
        return [Section(first.title, [*first.blocks, figure]), *rest]


def _cells(row: Bound, margin: float) -> tuple[str, str, str]:
    lower, upper, low, high = (number(value, margin) for value in row[-4:])
    return lower or "no estimate", upper, f"{low} to {high}" if low else ""


def bounds(study: Study, data: Any, *, complete_cases: bool = False, progress: bool = True) -> Bounds:
    """Bound the means and differences, giving up only the assumptions that the graph denies.

    Parameters
    ----------
    study : Study
        It need not be identified. An outcome with more than two values needs `outcome_range`.
    data : data frame, dict or path
        The table, as for `Estimator.fit`.
    complete_cases : bool, default False
        Drop the rows that lack a value which the graph says is recorded, as `Estimator.fit` does.
    progress : bool, default True
        Let a run that has taken a few seconds report its stages on standard error.

    Returns
    -------
    Bounds

    Raises
    ------
    NotIdentified
        If the table lacks the rows of those whom an indicator loses (`hides: all`), and the formula needs them.
    SpecError
        If the outcome has no range.

    Notes
    -----
    It searches for the chain that gives up the fewest steps. Those who leave the regime at such a step get the least
    outcome, and then the greatest (Manski 1990). An instrument narrows the bounds, to those of Balke and Pearl (1997)
    where all is binary. The intervals are those of Imbens and Manski (2004).

    Examples
    --------
    The outcome causes its own missingness, so only the step for S is given up.

    >>> import dag2est
    >>> edges, roles = ["A -> Y -> S"], {"treatment": "A", "outcome": "Y", "selection": {"S": ["Y"]}}
    >>> data = {"A": [0] * 5 + [1] * 5, "Y": [0, 0, 0, 1, None, 0, 1, 1, 1, None], "n": [30] * 10}
    >>> found = dag2est.bounds(dag2est.Study.from_dict({"edges": edges, "counts": "n", **roles}), data)
    >>> found.given_up, found.tidy()[["lower", "upper"]].round(2).values[-1].tolist()
    (['S'], [0.2, 0.6])
    """
    spec = spec_of(study)
    with filters_kept():
        found = Bounds(Bounded(spec, Input(open_for(spec, data), complete_cases, progress)))
    raise_warnings(found.warnings)
    return found
