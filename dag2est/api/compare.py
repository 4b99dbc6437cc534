"""Fits several estimators to one table, and sets them side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from dag2est.api.study import Study, spec_of
from dag2est.base.documents.displayed import Displayed, raise_warnings
from dag2est.base.documents.document import Document, Section, Table, Text, bulleted, warning_sections
from dag2est.base.messages import Messages
from dag2est.base.warning_filters import filters_kept
from dag2est.errors import DataError, Error, FitError
from dag2est.estimation.fitting.compiled import Compiled, with_amendments
from dag2est.estimation.fitting.estimates import Estimate, estimate_cells, estimates_of, interval_notes, precision_of
from dag2est.estimation.fitting.follow_up import when
from dag2est.estimation.fitting.prepared import prepared
from dag2est.plan.plan import Choices
from dag2est.study.amendments import Amendable, needs_preparing
from dag2est.study.spec import Spec
from dag2est.tables.cohort.choices import choices_of
from dag2est.tables.cohort.inputs import Opened, open_for
from dag2est.workflows.comparison.agreement import Agreement, nearest
from dag2est.workflows.comparison.entries import Entries, attributed, crude_name, entries_of
from dag2est.workflows.comparison.hand_built import StackFunction, checked_stacks, fit_stack
from dag2est.workflows.comparison.labels import quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Fitted:
    estimates: Sequence[Estimate]
    justified: bool
    messages: Messages
    description: tuple[str, ...] | None = None  # a generated estimator's method, formula, rows and outcomes
    agreement: Agreement | None = None  # a hand-built one's


class Comparison(Displayed):
    """Several estimators fitted to one table, as `dag2est.compare` returns them.

    Attributes
    ----------
    failures : dict of str to str
        The reason for each estimator that has no estimates.
    warnings, notes : list of str
        Reasons for doubt, and what was decided. Each names its estimators, unless it is true of them all.

    Examples
    --------
    A hand-built stack for the crude means agrees with the complete-case analysis, which ignores the confounder Z.

    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
    >>> data = {"Z": [0, 0, 0, 1, 1, 1] * 50, "A": [0, 0, 1, 0, 1, 1] * 50, "Y": [1, 2, 3, 4, 6, 7] * 50}
    >>> import numpy as np
    >>> def crude(frame):
    ...     a, y = frame["A"].to_numpy(), frame["Y"].to_numpy()
    ...     def psi(theta):
    ...         return np.vstack([a * (y - theta[0]), (1 - a) * (y - theta[1])])
    ...     return psi, [0, 0], ["mean[1]", "mean[0]"]
    >>> comparison = dag2est.compare(study, data, hand_built={"crude": crude})
    >>> comparison.agreement()[["estimator", "generated", "regime", "agrees"]]
      estimator      generated regime  agrees
    0     crude  complete-case      1    True
    1     crude  complete-case      0    True
    >>> comparison.tidy().query("justified")["estimator"].unique().tolist()
    ['gcomp', 'ipw', 'aipw']
    >>> ax = comparison.plot()
    """

    def __init__(self, spec: Spec, results: Mapping[str, Fitted | Error], notes: Sequence[str] = ()) -> None:
        self._title, self._results, self._grouped = spec.title, results, bool(spec.estimand.by)
        self._horizons, self._visits = spec.estimand.horizons, spec.visits
        self._fitted = {name: result for name, result in results.items() if isinstance(result, Fitted)}
        self.failures = {name: str(result) for name, result in results.items() if isinstance(result, Error)}
        self.notes = attributed({name: fit.messages.notes for name, fit in self._fitted.items() if fit.description})
        self.notes += notes
        self.warnings = attributed({name: fit.messages.warnings for name, fit in self._fitted.items()})
        self.warnings += [f"'{name}' failed: {reason}" for name, reason in self.failures.items()]

    def tidy(self) -> pd.DataFrame:
        """Return the estimates of every estimator that has some.

        Returns
        -------
        pandas.DataFrame
            The columns of `Fit.tidy`, with `estimator` and `justified` (by the graph).
        """
        rows = [(name, *row, fit.justified) for name, fit in self._fitted.items() for row in fit.estimates]
        table = pd.DataFrame(rows, columns=["estimator", *Estimate._fields, "justified"])
        for column in ("group", "visit"):
            if (values := table.pop(column)).notna().any():
                table.insert(4, column, values)
        return table

    def agreement(self) -> pd.DataFrame:
        """Compare each quantity of each hand-built stack with that of the nearest generated estimator.

        Returns
        -------
        pandas.DataFrame
            The columns are `estimator`, `generated`, `measure`, `regime`, `reference`, `estimate_gap`, `std_error_gap`
            and `agrees`. A gap is the hand-built value minus the generated one. An outcome at each visit adds `visit`,
            and `by` adds `group`.
        """
        rows = [
            (
                name,
                fit.agreement.generated,
                *gap.generated[:3],
                gap.generated.visit,
                gap.generated.group,
                gap.estimate,
                gap.std_error,
                gap.agrees,
            )
            for name, fit in self._fitted.items()
            if fit.agreement
            for gap in fit.agreement.gaps
        ]
        labels = ["estimator", "generated", *Estimate._fields[:3], "visit", "group"]
        table = pd.DataFrame(rows, columns=[*labels, "estimate_gap", "std_error_gap", "agrees"])
        shown = {"visit": self._horizons, "group": self._grouped}
        return table.drop(columns=[name for name in shown if not shown[name]])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a forest plot of each estimator's differences, at the last horizon if there are several.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from dag2est.output.pictures.plots import forest

        table = self.tidy()
        if not self._horizons:
            return forest(table, measure="difference", ax=ax)
        last = table["visit"].max()
        ax = forest(table[table["visit"] == last].drop(columns="visit"), measure="difference", ax=ax)
        ax.set_title(
            when(self._visits, last).capitalize() if self._visits.table.clock else f"At visit {last}", loc="left"
        )
        return ax

    def _shown(self) -> tuple[dict[str, list[Estimate]], str]:
        """Each estimator's rows at the last horizon, and that in words."""
        shown = {name: _headlines(fit.estimates) for name, fit in self._fitted.items()}
        last = max((row.visit for rows in shown.values() for row in rows if row.visit is not None), default=None)
        for name, rows in shown.items():
            shown[name] = [row._replace(visit=None) if row.visit == last else row for row in rows]
        if last is None:
            return shown, ""
        return shown, f", {when(self._visits, last)}" if self._visits.table.clock else f", at visit {last}"

    def _table(self) -> Section:
        shown, horizon = self._shown()
        quantities = list(dict.fromkeys(quantity(row) for rows in shown.values() for row in rows))
        lines: list[tuple[str, ...]] = []
        precision = precision_of(row for rows in shown.values() for row in rows)
        for name, result in self._results.items():
            if isinstance(result, Error):
                lines.append((name, "", "failed", "", "", ""))
                continue
            known = result.description or (result.agreement and result.agreement.agrees)
            mark = "yes" if result.justified else "no"
            if not result.description:
                mark += " (agrees)"
            lines += [
                (name, quantity(row), *estimate_cells(row, precision), mark if known else "not shown")
                for row in shown[name]
            ]
        header = ("Estimator", "Of", "Estimate", "SE", "95% CI", "Justified")
        title = self._title or "Estimators side by side"
        if len(quantities) > 1:
            lines.sort(key=lambda line: [*quantities, ""].index(line[1]))
            header, *lines = ((line[1], line[0], *line[2:]) for line in (header, *lines))  # type: ignore[assignment]
            return Section(title + horizon, [Table(header, lines, frozenset({2, 3, 4}))])
        header, *lines = ((line[0], *line[2:]) for line in (header, *lines))  # type: ignore[assignment]
        return Section(f"{title}: {quantities.pop()}{horizon}", [Table(header, lines, frozenset({1, 2, 3}))])

    def _document(self) -> Document:
        described = [(name, *fit.description) for name, fit in self._fitted.items() if fit.description]
        estimators = Table(("Estimator", "Method", "Formula", "Rows", "With outcome"), described, frozenset({3, 4}))
        verdicts = [
            fit.agreement.words(name) if fit.agreement else f"No generated estimator reports what '{name}' does."
            for name, fit in self._fitted.items()
            if not fit.description
        ]
        sections = [self._table()]
        if len(self._horizons) > 1:
            sections.append(Section("", [Text("Only the last horizon is shown; tidy() and --json have all.")]))
        sections += bulleted("Hand-built", verdicts)
        if described:
            sections.append(Section("Generated", [estimators]))
        return [*sections, *bulleted("Notes", self.notes), *warning_sections(self.warnings)]


def _headlines(estimates: Sequence[Estimate]) -> list[Estimate]:
    """The differences, their parts, and the study's own contrasts, which have no regime."""
    usual = [row for row in estimates if row.regime]
    rows = [row for row in usual if row.measure in ("difference", "direct", "indirect")] or usual
    rows += [row for row in estimates if not row.regime]
    last = max(row.visit or 0 for row in rows)
    return [row for row in rows if row.visit in (None, last)]


def compare(
    study: Study,
    data: Any,
    hand_built: Mapping[str, StackFunction] | None = None,
    complete_cases: bool = False,
    *,
    methods: Sequence[str] | None = None,
) -> Comparison:
    """Fit several estimators to one table, and set them side by side.

    Parameters
    ----------
    study : Study
        Its `compare` key names the estimators. Without it, they are "complete-case", "gcomp", "ipw" and "aipw".
        Over visits, "unadjusted" takes the place of "complete-case".
    data : data frame, dict or path
        A pandas, polars or Dask frame, a dict of columns, a path, or what `dag2est.read` gives.
    hand_built : mapping of str to callable, optional
        Your own stacks, by name. Each takes a copy of the table as a pandas frame, and returns `(psi, init, names)`
        as `Estimator.stack` does. Parameters with names such as `mean[1]` and `difference[1]` are reported, or
        `mean[1, visit=4, sex=1]` with an outcome at each visit and groups. So are the study's own `contrasts`.
    complete_cases : bool, default False
        Drop the rows that lack a value which the graph says is recorded. Hand-built stacks still get every row.
    methods : list of str, optional
        The methods to fit, such as `["aipw", "tmle"]`, in place of the usual three or the study's `compare` key.

    Returns
    -------
    Comparison
        An estimator that fails is listed in its `failures`, with a `StudyWarning`.

    Raises
    ------
    DataError
        If the table cannot be read, or does not fit the study.
    SpecError
        If a hand-built stack raises an exception, or returns something of the wrong shape.
    Error
        If every estimator fails: the error of the first.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
    >>> data = {"Z": [0, 0, 0, 1, 1, 1] * 50, "A": [0, 0, 1, 0, 1, 1] * 50, "Y": [1, 2, 3, 4, 6, 7] * 50}
    >>> differences = dag2est.compare(study, data).tidy().query("measure == 'difference'")
    >>> differences.set_index("estimator")["estimate"].round(2).to_dict()
    {'complete-case': 3.0, 'gcomp': 2.0, 'ipw': 2.0, 'aipw': 2.0}
    """
    spec = spec_of(study)
    entries = entries_of(spec, methods)
    stacks = checked_stacks(hand_built, entries.names)
    opened = open_for(spec, data)

    def attempt(amended: Spec) -> tuple[Spec, Entries, dict[str, Fitted | Error], Choices]:
        own = entries if amended is spec else entries_of(amended, methods)
        return amended, own, *_generated(amended, own, opened, complete_cases)

    spec, entries, results, choices = with_amendments(attempt, spec)
    if stacks and needs_preparing(spec_of(study)):
        opened = open_for(spec, prepared(spec, opened, complete_cases).table)
    generated = {name: result for name, result in results.items() if isinstance(result, Fitted)}
    for name, stack in stacks.items():
        results[name] = _hand_built(spec, name, stack, opened, choices, generated)
    errors = [result for result in results.values() if isinstance(result, Error)]
    if len(errors) == len(results):
        raise errors[0]
    comparison = Comparison(spec, results, entries.notes)
    raise_warnings(comparison.warnings)
    return comparison


@filters_kept()
def _generated(
    spec: Spec, entries: Entries, opened: Opened, complete_cases: bool
) -> tuple[dict[str, Fitted | Error], Choices]:
    """Each reads the opened table for itself, so that it gives just what `fit` would."""
    results: dict[str, Fitted | Error] = dict(entries.refused)
    for name, chain in entries.chains.items():
        compiled = Compiled(chain)
        try:
            cohort = compiled.reader.read(opened, complete_cases)
            choices = choices_of(cohort, None, Messages())
        except DataError as error:
            if spec.compare or name != crude_name(spec) or isinstance(error, Amendable):
                raise
            results[name] = error  # ours reads every indicator, which the study's own formula may not need
            continue
        try:
            solution, messages = compiled.solve(cohort)
        except Error as error:
            results[name] = error
        else:
            counts = (f"{cohort.people:,}", f"{cohort.overview.columns[cohort.schema.outcome].used:,}")
            description = (chain.variant.method, str(chain.derivation.formula), *counts)
            messages.notes += interval_notes(solution)
            results[name] = Fitted(estimates_of(solution), chain.justified, messages, description)
        finally:
            cohort.source.release()
    return {name: results[name] for name in entries.names}, choices


@filters_kept()
def _hand_built(
    spec: Spec, name: str, stack: StackFunction, opened: Opened, choices: Choices, generated: Mapping[str, Fitted]
) -> Fitted | Error:
    try:
        estimates, warnings = fit_stack(name, stack, opened, choices, spec)
    except FitError as error:
        return error
    justified = [other for other, fit in generated.items() if fit.justified]
    agreement = nearest(estimates, {other: fit.estimates for other, fit in generated.items()}, justified)
    return Fitted(estimates, bool(agreement and agreement.justified), Messages([], warnings), agreement=agreement)
