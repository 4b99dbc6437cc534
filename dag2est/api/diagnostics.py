"""Tables and plots of who follows each regime, and of the weights."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from dag2est.cohort.inputs import Opened
from dag2est.documents.displayed import Displayed
from dag2est.documents.document import Document, Section, Table, Text, bulleted, number
from dag2est.engine.solution import Solution
from dag2est.errors import SpecError
from dag2est.fitting.compiled import reader_for
from dag2est.messages import Messages
from dag2est.plan.chain import Chain, build_chain
from dag2est.plan.lowering import lower_probabilities
from dag2est.positivity.diagnostics import CHANCE_EDGES, StepSummary, WeightSummary, diagnose
from dag2est.wording import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BALANCE_ROWS = 20


class Diagnostics(Displayed):
    """Checks of positivity and balance, as `Fit.diagnostics` returns them.

    An event is a treatment taking the regime's value, or an indicator retaining a row.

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
        self.steps = pd.DataFrame(
            [(step.regime, step.event, step.at_risk, step.following, *step.chance) for step in steps],
            columns=[
                "regime",
                "event",
                "at_risk",
                "following",
                "min_probability",
                "mean_probability",
                "max_probability",
            ],
        )
        self.weights = pd.DataFrame(
            [(summary.regime, summary.rows, summary.largest, summary.effective) for summary in weights],
            columns=["regime", "rows", "max_weight", "effective_sample_size"],
        )
        self.balance = pd.DataFrame(
            [
                (step.regime, step.event, *row)
                for step in steps
                for row in zip(step.covariates, step.unweighted, step.weighted, strict=True)
            ],
            columns=["regime", "event", "covariate", "unweighted", "weighted"],
        )

    def plot_overlap(self, ax: Axes | None = None, event: str | None = None, regime: str | None = None) -> Axes:
        """Plot the fitted probabilities of one event, for those who follow the regime and for the rest.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        event, regime : str, optional
            The first row of `steps` that matches them and has a model is drawn. `event` is as in "A=1", or just "A".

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
            if event in (None, step.event, step.event.rpartition("=")[0]) and regime in (None, step.regime):
                assert step.histograms is not None
                among = "" if step.at_risk == self._steps[0].at_risk else step.regime
                return overlap(CHANCE_EDGES, step.histograms, step.event, among, ax)
        if not modelled:
            raise SpecError("no probability depends on a covariate here, so there is no overlap to plot.")
        choices = listing((f"'{step.event}' in '{step.regime}'" for step in modelled), "or")
        raise SpecError(f"no fitted probability has that event and regime. Choose {choices}.")

    def plot_weights(self, ax: Axes | None = None) -> Axes:
        """Plot the distribution of each regime's inverse probability weights.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        SpecError
            If no regime has weights.
        """
        from dag2est.pictures.weighting import weights

        if not self._weights:
            raise SpecError("no regime has inverse probability weights here, so there are none to plot.")
        return weights({summary.regime: (summary.edges, summary.histogram) for summary in self._weights}, ax)

    def _document(self) -> Document:
        sections = []
        if self._steps:
            header = ("Regime", "Event", "At risk", "Follow", "Least Pr", "Mean Pr", "Most Pr")
            rows = [
                (
                    step.regime,
                    step.event,
                    f"{step.at_risk:,}",
                    f"{step.following:,}",
                    *(number(p, 0.1) for p in step.chance),
                )
                for step in self._steps
            ]
            sections.append(Section("Who follows each regime", [Table(header, rows, frozenset(range(2, 7)))]))
        if self._weights:
            rows = [(w.regime, f"{w.rows:,}", f"{w.largest:.1f}", f"{w.effective:,.0f}") for w in self._weights]
            table = Table(("Regime", "Rows", "Largest / mean", "Effective size"), rows, frozenset({1, 2, 3}))
            sections.append(Section("Inverse probability weights", [table]))
        return [*sections, *self._balance(), *bulleted("Notes", self.notes)]

    def _balance(self) -> list[Section]:
        if self.balance.empty:
            return []
        worst = (
            self.balance[["unweighted", "weighted"]].abs().max(axis=1).nlargest(MOST_BALANCE_ROWS).index.sort_values()
        )
        rows = [(*row[:3], number(row[3], 0.1), number(row[4], 0.1)) for row in self.balance.loc[worst].to_numpy()]
        about = "Standardized differences in means between those who follow at a step and all who were at risk."
        about += f" These are the {len(rows)} largest of {len(self.balance):,}." * (len(rows) < len(self.balance))
        table = Table(("Regime", "Event", "Covariate", "Unweighted", "Weighted"), rows, frozenset({3, 4}))
        return [Section("Covariate balance", [Text(about), table])]


def diagnostics_of(chain: Chain, opened: Opened, solution: Solution) -> Diagnostics:
    spec, choices, messages = solution.plan.spec, solution.plan.choices, Messages()
    weighting = chain
    if chain.variant.method == "gcomp":
        weighting = build_chain(spec, replace(chain.variant, method="ipw"))
        messages.notes.append("G-computation needs no probability models. These were fitted for this check alone.")
    if choices.continuous:
        messages.notes.append(f"{listing(sorted(choices.continuous))} is continuous, so it has no probability to show.")
    plan = lower_probabilities(weighting, choices)
    covariates = [column for point in plan.checkpoints for column in point.covariates]
    cohort = reader_for([chain, weighting], covariates).read(opened, solution.cohort.schema.complete_cases)
    return Diagnostics(*diagnose(cohort, plan, messages), messages.notes + messages.warnings)
