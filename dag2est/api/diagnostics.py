"""Tables and plots of who follows each regime, and of the weights."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

import pandas as pd

from dag2est.base.documents.displayed import Displayed
from dag2est.base.documents.document import Document, Section, Table, Text, bulleted, number
from dag2est.base.wording import listing
from dag2est.errors import SpecError
from dag2est.estimation.checks.positivity.diagnostics import PROPENSITY_EDGES, StepSummary
from dag2est.estimation.fitting.diagnosis import Diagnosis
from dag2est.plan.keys import Target

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BALANCE_ROWS, MOST_BALANCE_ROWS_OVER_VISITS = 20, 10
MOST_VISITS = 4  # that are all printed
MOST_TERMS, LEAST_TERMS = 10, 3


class Diagnostics(Displayed):
    """Checks of positivity, balance and the models' terms, as `Fit.diagnostics` returns them.

    An event is a treatment taking the regime's value, or an indicator retaining a row. With visits, each table also
    has `visit`, and `weights` describes the cumulative weights at each visit that has such an event. With `by`, each
    has `group`. The event of a rule is as in "A=rule". A chance, or a rule on the natural value, has an event for each
    level that it gives.

    Attributes
    ----------
    steps : pandas.DataFrame
        For each regime and event: the rows at risk and following, and the least, mean and greatest fitted probability.
    weights : pandas.DataFrame
        For each regime: its rows, the largest weight divided by the mean weight, and the effective sample size.
    balance : pandas.DataFrame
        For each regime, event and covariate: the standardized difference in means between those who follow and all
        at risk, without and with that event's weight. Where the target is those with some value of a treatment or an
        indicator, or those who are given one level, the followers are compared with them.
    terms : pandas.DataFrame
        For each model of the fit, or series of them over visits, and each curve or product that it leaves out: the
        `p_value` of a robust score test, and whether it is `flagged`, allowing for the number of tests.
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
    >>> love_plot = checks.plot_balance()
    """

    def __init__(self, diagnosis: Diagnosis) -> None:
        steps, weights, self.notes, self._stand_for, findings = diagnosis
        self._steps, self._weights = steps, weights
        self._has_visits = any(step.visit is not None for step in steps)
        self._has_groups = any(step.group is not None for step in steps)
        self.steps = self._frame(
            [
                (step.regime, step.visit, step.group, step.event, step.at_risk, step.following, *step.propensity)
                for step in steps
            ],
            ["event", "at_risk", "following", "min_probability", "mean_probability", "max_probability"],
        )
        self.weights = self._frame(
            [(own.regime, own.visit, own.group, own.rows, own.largest, own.effective) for own in weights],
            ["rows", "max_weight", "effective_sample_size"],
        )
        self.balance = self._frame(
            [
                (step.regime, step.visit, step.group, step.event, *row)
                for step in steps
                for row in zip(step.covariates, step.unweighted, step.weighted, strict=True)
            ],
            ["event", "covariate", "unweighted", "weighted"],
        )

        self.terms = pd.DataFrame([own[:4] for own in findings], columns=["model", "term", "p_value", "flagged"])

    def _frame(self, rows: Sequence[tuple[Any, ...]], columns: list[str]) -> pd.DataFrame:
        frame = pd.DataFrame(rows, columns=["regime", "visit", "group", *columns])
        shown = {"visit": self._has_visits, "group": self._has_groups}
        return frame.drop(columns=[name for name in shown if not shown[name]])

    def plot_overlap(
        self,
        ax: Axes | None = None,
        event: str | None = None,
        regime: str | None = None,
        visit: int | None = None,
        *,
        group: str | None = None,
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
        group : str, optional
            With `by`, look only at the rows of this group, as in "sex=1".

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        SpecError
            If there is no such row.
        """
        from dag2est.output.pictures.weighting import overlap

        self._check_group(group)
        modelled = [step for step in self._steps if step.histograms is not None and group in (None, step.group)]
        for step in modelled:
            names = (None, step.event, step.node, step.stem)
            if event in names and regime in (None, step.regime) and visit in (None, step.visit):
                assert step.histograms is not None
                ax = overlap(PROPENSITY_EDGES, step.histograms, step.event, self._among(step), ax)
                if self._has_visits:
                    ax.set_ylabel("People")
                return ax
        if not modelled:
            raise SpecError("no probability depends on a covariate here, so there is no overlap to plot.")
        asked = "event and regime" if visit is None else "event, regime and visit"
        choices = listing(dict.fromkeys(f"'{step.event}' in '{step.regime}'" for step in modelled), "or")
        raise SpecError(f"no fitted probability has that {asked}. Choose {choices}.")

    def plot_weights(self, ax: Axes | None = None, visit: int | None = None, *, group: str | None = None) -> Axes:
        """Plot the distribution of each regime's inverse probability weights.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        visit : int, optional
            With visits, one of those in `weights`. By default, the last.
        group : str, optional
            With `by`, draw only this group, as in "sex=1".

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        SpecError
            If no regime has weights, or none at that visit.
        """
        from dag2est.output.pictures.weighting import weights

        self._check_group(group)
        if not self._weights:
            raise SpecError("no regime has inverse probability weights here, so there are none to plot.")
        visits = sorted({summary.visit for summary in self._weights if summary.visit is not None})
        if visit is not None and visit not in visits:
            remedy = f"Choose {listing(visits, 'or')}." if visits else "The study has no visits, so leave it out."
            raise SpecError(f"there are no weights for visit {visit}. {remedy}")
        visit = visits[-1] if visit is None and visits else visit
        shown = [w for w in self._weights if w.visit == visit and group in (None, w.group)]
        ax = weights({str(Target(w.regime, None, w.group)): (w.edges, w.histogram) for w in shown}, ax)
        if visit is not None:
            ax.set(xlabel=f"Weight at visit {visit}, as a multiple of the mean", ylabel="People (log scale)")
        return ax

    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """Draw a love plot: each covariate's standardized difference, before and after weighting.

        Each point is the largest in `balance` for that covariate, over the regimes, events and groups. Over visits it
        is the mean of those at each visit, weighted by the followers, since a thin visit is unbalanced by chance.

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
            If no weight depends on a covariate.
        """
        from dag2est.output.pictures.weighting import balance

        if not (differences := self._differences()):
            raise SpecError("no weight depends on a covariate here, so there is no balance to plot.")
        return balance(differences, ax)

    def _differences(self) -> dict[str, tuple[float, float]]:
        rows = [
            (step.regime, step.group or "", step.stem, name, step.following, abs(before), abs(after))
            for step in self._steps
            for name, before, after in zip(step.general_names, step.unweighted, step.weighted, strict=True)
            if name
        ]
        table = pd.DataFrame(rows, columns=["regime", "group", "event", "name", "size", "before", "after"]).dropna()
        table[["before", "after"]] = table[["before", "after"]].mul(table["size"], axis=0)
        sums = table.groupby(["name", "regime", "group", "event"]).sum()
        largest = sums[["before", "after"]].div(sums["size"], axis=0).groupby("name").max().astype(float)
        return {name: (row[0], row[1]) for name, *row in largest.nlargest(MOST_BALANCE_ROWS, "before").itertuples()}

    def _among(self, step: StepSummary) -> str:
        """Whose probabilities a plot of this step shows."""
        first, among = next(other for other in self._steps if other.group == step.group), ""
        if step.at_risk != first.at_risk:
            among = f", among those following '{step.regime}' so far"
        elif step.is_ruled:
            among = f" under '{step.regime}'"
        return f"{among}, with {step.group}" if self._has_groups else among

    def _check_group(self, group: str | None) -> None:
        groups = list(dict.fromkeys(step.group for step in self._steps if step.group))
        if group is not None and group not in groups:
            remedy = f"Choose {listing(groups, 'or')}." if groups else "The study has no `by`, so leave it out."
            raise SpecError(f"there is no group '{group}'. {remedy}")

    def _table(self, header: tuple[str, ...], rows: Sequence[tuple[Any, ...]], numbers: int) -> Table:
        """Each row starts with its regime, visit and group, and ends with `numbers` numbers."""
        kept = (True, self._has_visits, self._has_groups)
        header = (*compress(("Regime", "Visit", "Group"), kept), *header)
        numeric = frozenset(
            place for place, name in enumerate(header) if name == "Visit" or place >= len(header) - numbers
        )
        return Table(header, [(*map(str, compress(row, kept)), *row[3:]) for row in rows], numeric)

    def _document(self) -> Document:
        sections, shown, about = [], *self._shown_visits()
        if self._steps:
            rows: list[tuple[Any, ...]] = [
                (
                    s.regime,
                    s.visit,
                    s.group,
                    s.event,
                    f"{s.at_risk:,}",
                    f"{s.following:,}",
                    *(number(p, 0.1) for p in s.propensity),
                )
                for s in self._steps
                if s.visit in shown
            ]
            table = self._table(("Event", "At risk", "Follow", "Least Pr", "Mean Pr", "Most Pr"), rows, 5)
            sections.append(Section("Who follows each regime", [*about, table]))
        if self._weights:
            rows = [
                (w.regime, w.visit, w.group, f"{w.rows:,}", f"{w.largest:.1f}", f"{w.effective:,.0f}")
                for w in self._weights
                if w.visit in shown
            ]
            table = self._table(("People" if self._has_visits else "Rows", "Largest / mean", "Effective size"), rows, 3)
            sections.append(Section("Inverse probability weights", [table]))
        return [*sections, *self._balance(), *self._terms(), *bulleted("Notes", self.notes)]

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
        if self._has_visits:
            sizes, ranked = self.balance["weighted"].abs().nlargest(MOST_BALANCE_ROWS_OVER_VISITS), " after weighting"
        else:
            sizes, ranked = self.balance[["unweighted", "weighted"]].abs().max(axis=1).nlargest(MOST_BALANCE_ROWS), ""
        rows = [
            (
                r["regime"],
                r.get("visit"),
                r.get("group"),
                r["event"],
                r["covariate"],
                number(r["unweighted"], 0.1),
                number(r["weighted"], 0.1),
            )
            for r in self.balance.loc[sizes.index.sort_values()].to_dict("records")
        ]
        about = "Standardized differences in means between those who follow at a step and all who were at risk."
        about += self._stand_for
        if len(rows) < len(self.balance):
            about += f" These are the {len(rows)} largest of {len(self.balance):,}{ranked}."
        table = self._table(("Event", "Covariate", "Unweighted", "Weighted"), rows, 2)
        return [Section("Covariate balance", [Text(about), table])]

    def _terms(self) -> list[Section]:
        if self.terms.empty:
            return []
        flagged = self.terms[self.terms["flagged"]]
        shown = flagged.head(MOST_TERMS) if len(flagged) else self.terms.head(LEAST_TERMS)
        tested = f"Of {len(self.terms):,} curves and products that the models leave out, the residuals call for"
        about = Text(f"{tested} none. These come nearest, as some must by chance.")
        if len(flagged):
            remedy = "Add the first to its model, or use the default models, which grow as needed."
            about = Text(f"{tested} {len(flagged):,}, so the estimate may be biased. {remedy}", "warning")
        rows = [(model, term, f"{p_value:.2g}") for model, term, p_value, _ in shown.itertuples(index=False)]
        return [Section("Terms left out", [about, Table(("Model", "Term", "p"), rows, frozenset({2}))])]
