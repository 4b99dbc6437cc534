"""Tables and plots of who follows each regime, and of the weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from dag2est.cohort.inputs import Opened
from dag2est.documents.displayed import Displayed
from dag2est.documents.document import Document, Section, Table, Text, bulleted, number
from dag2est.engine.solution import Solution
from dag2est.errors import SpecError
from dag2est.fitting.compiled import reader_for
from dag2est.messages import Messages, condensed
from dag2est.plan.chain import Chain, build_chain
from dag2est.plan.lowering import lower_probabilities
from dag2est.positivity.diagnostics import CHANCE_EDGES, StepSummary, WeightSummary, diagnose
from dag2est.wording import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BALANCE_ROWS, MOST_BALANCE_ROWS_OVER_VISITS = 20, 10
MOST_VISITS = 4  # that are all printed


class Diagnostics(Displayed):
    """Checks of positivity and balance, as `Fit.diagnostics` returns them.

    An event is a treatment taking the regime's value, or an indicator retaining a row. With visits, each table also
    has `visit`, and `weights` describes the cumulative weights at each visit that has such an event.

    Attributes
    ----------
    steps : pandas.DataFrame
        For each regime and event: the rows at risk and following, and the least, mean and greatest fitted probability.
    weights : pandas.DataFrame
        For each regime: its rows, the largest weight divided by the mean weight, and the effective sample size.
    balance : pandas.DataFrame
        For each regime, event and covariate: the standardized difference in means between those who follow and all
        at risk, without and with that event's weight.
    notes : list of str
        Notes and warnings from fitting the probability models.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
    >>> data = {"Z": [0, 0, 0, 1, 1, 1] * 50, "A": [0, 0, 1, 0, 1, 1] * 50, "Y": [1, 2, 3, 4, 6, 7] * 50}
    >>> checks = dag2est.compile(study, "ipw").fit(data).diagnostics()
    >>> checks.weights.round(1)
      regime  rows  max_weight  effective_sample_size
    0      1   150         1.5                  133.3
    1      0   150         1.5                  133.3
    >>> overlap, weights = checks.plot_overlap(event="A"), checks.plot_weights()
    """

    def __init__(self, steps: list[StepSummary], weights: list[WeightSummary], notes: list[str]) -> None:
        self._steps, self._weights, self.notes = steps, weights, notes
        self._has_visits = any(step.visit is not None for step in steps)
        self.steps = self._frame(
            [(step.regime, step.visit, step.event, step.at_risk, step.following, *step.chance) for step in steps],
            ["event", "at_risk", "following", "min_probability", "mean_probability", "max_probability"],
        )
        self.weights = self._frame(
            [(summary.regime, summary.visit, summary.rows, summary.largest, summary.effective) for summary in weights],
            ["rows", "max_weight", "effective_sample_size"],
        )
        self.balance = self._frame(
            [
                (step.regime, step.visit, step.event, *row)
                for step in steps
                for row in zip(step.covariates, step.unweighted, step.weighted, strict=True)
            ],
            ["event", "covariate", "unweighted", "weighted"],
        )

    def _frame(self, rows: Sequence[tuple[Any, ...]], columns: list[str]) -> pd.DataFrame:
        frame = pd.DataFrame(rows, columns=["regime", "visit", *columns])
        return frame if self._has_visits else frame.drop(columns="visit")

    def plot_overlap(
        self, ax: Axes | None = None, event: str | None = None, regime: str | None = None, visit: int | None = None
    ) -> Axes:
        """Plot the fitted probabilities of one event, for those who follow the regime and for the rest.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        event, regime : str, optional
            The first row of `steps` that matches them and has a model is drawn. `event` is as in "A=1", or just "A".
        visit : int, optional
            Look only at the rows of this visit. With visits, the event "A" matches `A_0`, `A_1` and so on.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        SpecError
            If there is no such row.
        """
        from dag2est.pictures.weighting import overlap

        modelled = [step for step in self._steps if step.histograms is not None]
        for step in modelled:
            node = step.event.rpartition("=")[0]
            names = (None, step.event, node, node.removesuffix(f"_{step.visit}"))
            if event in names and regime in (None, step.regime) and visit in (None, step.visit):
                assert step.histograms is not None
                among = "" if step.at_risk == self._steps[0].at_risk else step.regime
                ax = overlap(CHANCE_EDGES, step.histograms, step.event, among, ax)
                if self._has_visits:
                    ax.set_ylabel("People")
                return ax
        if not modelled:
            raise SpecError("no probability depends on a covariate here, so there is no overlap to plot.")
        asked = "event and regime" if visit is None else "event, regime and visit"
        choices = listing((f"'{step.event}' in '{step.regime}'" for step in modelled), "or")
        raise SpecError(f"no fitted probability has that {asked}. Choose {choices}.")

    def plot_weights(self, ax: Axes | None = None, visit: int | None = None) -> Axes:
        """Plot the distribution of each regime's inverse probability weights.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        visit : int, optional
            With visits, one of those in `weights`. By default, the last.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        SpecError
            If no regime has weights, or none at that visit.
        """
        from dag2est.pictures.weighting import weights

        if not self._weights:
            raise SpecError("no regime has inverse probability weights here, so there are none to plot.")
        visits = sorted({summary.visit for summary in self._weights if summary.visit is not None})
        if visit is not None and visit not in visits:
            remedy = f"Choose {listing(visits, 'or')}." if visits else "The study has no visits, so leave it out."
            raise SpecError(f"there are no weights for visit {visit}. {remedy}")
        visit = visits[-1] if visit is None and visits else visit
        ax = weights({w.regime: (w.edges, w.histogram) for w in self._weights if w.visit == visit}, ax)
        if visit is not None:
            ax.set(xlabel=f"Weight at visit {visit}, as a multiple of the mean", ylabel="People (log scale)")
        return ax

    def _table(self, header: tuple[str, ...], rows: Sequence[tuple[Any, ...]], numbers: int) -> Table:
        """Each row starts with its regime and visit, and ends with `numbers` numbers."""
        keep = 2 if self._has_visits else 1
        header = (*("Regime", "Visit")[:keep], *header)
        numeric = frozenset([*range(1, keep), *range(len(header) - numbers, len(header))])
        return Table(header, [(*map(str, row[:keep]), *row[2:]) for row in rows], numeric)

    def _document(self) -> Document:
        sections, shown, about = [], *self._shown_visits()
        if self._steps:
            rows: list[tuple[Any, ...]] = [
                (s.regime, s.visit, s.event, f"{s.at_risk:,}", f"{s.following:,}", *(number(p, 0.1) for p in s.chance))
                for s in self._steps
                if s.visit in shown
            ]
            table = self._table(("Event", "At risk", "Follow", "Least Pr", "Mean Pr", "Most Pr"), rows, 5)
            sections.append(Section("Who follows each regime", [*about, table]))
        if self._weights:
            rows = [
                (w.regime, w.visit, f"{w.rows:,}", f"{w.largest:.1f}", f"{w.effective:,.0f}")
                for w in self._weights
                if w.visit in shown
            ]
            table = self._table(("People" if self._has_visits else "Rows", "Largest / mean", "Effective size"), rows, 3)
            sections.append(Section("Inverse probability weights", [table]))
        return [*sections, *self._balance(), *bulleted("Notes", self.notes)]

    def _shown_visits(self) -> tuple[set[int | None], list[Text]]:
        """With a sentence that says which, if any are left out."""
        visits = {step.visit for step in self._steps}
        if len(visits) <= MOST_VISITS:
            return visits, []
        ordered = sorted(visit or 0 for visit in visits)
        worst = int(self.steps["visit"].iloc[int(self.steps["min_probability"].fillna(0).argmin())])
        shown: set[int | None] = {ordered[0], ordered[len(ordered) // 2], ordered[-1], worst}
        about = (
            f"Of {len(visits)} visits, these are the first, the middle, the last, and that with the least "
            f"probability (visit {worst}). diagnostics() and --json give them all."
        )
        return shown, [Text(about)]

    def _balance(self) -> list[Section]:
        if self.balance.empty:
            return []
        sizes = self.balance[["unweighted", "weighted"]].abs().max(axis=1).nlargest(MOST_BALANCE_ROWS)
        if self._has_visits:
            sizes = self.balance["weighted"].abs().nlargest(MOST_BALANCE_ROWS_OVER_VISITS)
        rows = [
            (
                r["regime"],
                r.get("visit"),
                r["event"],
                r["covariate"],
                number(r["unweighted"], 0.1),
                number(r["weighted"], 0.1),
            )
            for r in self.balance.loc[sizes.index.sort_values()].to_dict("records")
        ]
        about = "Standardized differences in means between those who follow at a step and all who were at risk."
        if len(rows) < len(self.balance):
            about += (
                f" These are the {len(rows)} largest of {len(self.balance):,}{' after weighting' * self._has_visits}."
            )
        table = self._table(("Event", "Covariate", "Unweighted", "Weighted"), rows, 2)
        return [Section("Covariate balance", [Text(about), table])]


def diagnostics_of(chain: Chain, opened: Opened, solution: Solution) -> Diagnostics:
    spec, choices, messages = chain.spec, solution.plan.choices, Messages()
    weighting = chain
    if chain.variant.method == "gcomp":
        models = replace(chain.variant.models, hazard=None)
        weighting = build_chain(spec, replace(chain.variant, method="ipw", models=models))
        messages.notes.append("G-computation needs no probability models. These were fitted for this check alone.")
    if choices.continuous:
        messages.notes.append(f"{listing(sorted(choices.continuous))} is continuous, so it has no probability to show.")
    plan = lower_probabilities(weighting, choices)
    covariates = [column for point in plan.checkpoints for column in point.covariates]
    cohort = reader_for([chain, weighting], covariates).read(opened, solution.cohort.schema.complete_cases)
    steps, weights = diagnose(cohort, plan, messages)
    notes = messages.notes + messages.warnings
    return Diagnostics(steps, weights, condensed(notes) if spec.visits else notes)
