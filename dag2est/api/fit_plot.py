"""Chooses a fit's plot, and a page's figures: curves over visits, a curve over doses, or a forest plot."""

import math
from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from dag2est.base.documents.document import Block
from dag2est.base.wording import listing
from dag2est.errors import SpecError
from dag2est.estimation.fitting.estimates import estimates_of, tidy_frame
from dag2est.estimation.fitting.follow_up import horizon_words, mean_noun, numbers_at_risk, spaced, time_at, when
from dag2est.estimation.fitting.grid_series import observed_beside, series_of
from dag2est.estimation.fitting.heterogeneity import heterogeneity_tests
from dag2est.estimation.fitting.question_tables import observed_name
from dag2est.estimation.fitting.result import Result
from dag2est.estimation.fitting.visit_tables import outcome_name
from dag2est.output.pages.figures import plots_figure
from dag2est.output.pictures.axes import literal, size_for
from dag2est.output.pictures.curves import TimeAxis, curve_lines, curves
from dag2est.output.pictures.doses import DOSE_LINES, dose_response
from dag2est.output.pictures.plots import UNJUSTIFIED, forest, forest_lines
from dag2est.plan.keys import Target
from dag2est.plan.nodes import Contrast
from dag2est.plan.plan import Plan
from dag2est.study.spec import Spec

MOST_PANELS, MOST_OWN_FIGURES, MOST_FOREST_LINES, MOST_CURVES = 9, 4, 40, 5


def plot_of(
    result: Result, ax: Axes | None, measure: str | None = None, level: float = 0.95, visit: int | None = None
) -> Axes:
    plan, table, horizons = result.solution.plan, _table(result, level), result.horizons
    if visit is not None and visit not in horizons:
        remedy = f"Choose {listing(horizons, 'or')}." if horizons else "The outcome has no visits, so leave it out."
        raise SpecError(f"there are no estimates for visit {visit}. {remedy}")
    series = series_of(plan) if measure is None else None
    if visit is None and _has_curves(result, measure or "mean") and not (series and series.is_grid):
        return _curves(result, table, measure or "mean", ax, level)
    if series and series.is_grid:
        table = _with_bands(result, table, level)
    if horizons:
        visit = horizons[-1] if visit is None else visit
        table = _at(table, visit)
    if series:
        ax = dose_response(table, series, observed_beside(result.solution, series), ax, level)
        label = literal(series.name, 60)
        ax.set_xlabel(label if result.chain.justified else f"{label}\n{UNJUSTIFIED}")
        ax.set_ylabel(literal(_mean_words(plan.spec, visit, plan.choices.binary), 36))
        return ax
    measure = measure or ("difference" if len(plan.choices.regimes) > 1 else "mean")
    ax = forest(table, measure, ax, level)
    if visit is not None and table[table["measure"] == measure]["visit"].notna().all():
        ax.set_title(literal(_forest_title(plan, measure, visit)), size="medium")
    return ax


def _forest_title(plan: Plan, measure: str, visit: int) -> str:
    spec, horizon = plan.spec, when(plan.spec.visits, visit)
    if measure in spec.estimand.contrasts:
        return horizon.capitalize()
    if any(isinstance(own, Contrast) and own.measure == measure and own.until is not None for own in plan.listed):
        return f"{spec.visits.table.time_name or 'Visits'} without {outcome_name(spec)}, {horizon}"
    return _mean_words(spec, visit)


def figures_of(result: Result, in_full: bool, at_least_one: bool = False) -> list[Block]:
    """Those that say more than the table does. `in_full` adds the curves of the differences and the study's own."""
    plan, horizons = result.solution.plan, result.horizons
    spec, regimes, groups = plan.spec, len(plan.choices.regimes), len(plan.choices.groups)
    noun, last = mean_noun(spec), max(horizons, default=None)
    captions = {"mean": f"The {noun} under each regime."}
    captions |= {"difference": f"The difference in {noun}s."} if regimes > 1 else {}
    captions |= {name: f"{name}: {text}." for name, text in list(spec.estimand.contrasts.items())[:MOST_OWN_FIGURES]}
    is_crowded = spec.estimand.grid.points and regimes > MOST_CURVES
    key = " Shading is the 95% interval at each visit; the dotted band covers the whole curve with 95% confidence."
    figures: list[Block] = [
        plots_figure(
            [partial(plot_of, result, measure=measure)], size_for(curve_lines(groups, regimes) - 1.6), caption + key
        )
        for measure, caption in captions.items()
        if (in_full or measure == "mean") and _has_curves(result, measure) and not is_crowded
    ]
    if series := series_of(plan):
        name = series.name.removesuffix(", as set")
        caption = f"The {noun} under each value of {name}. Straight lines join the values that were set."
        figure = plots_figure([partial(plot_of, result, visit=last)], size_for(DOSE_LINES), caption)
        figures.insert(0 if series.is_grid else len(figures), figure)
    if spec.estimand.by:
        table = _table(result, 0.95) if last is None else _at(_table(result, 0.95), last)
        for measure in list(captions)[regimes > 1 :][: None if in_full else 1]:
            if 1 < (lines := forest_lines(table, measure)) <= MOST_FOREST_LINES:
                caption = f"{captions[measure]} By groups of {listing(spec.estimand.by)}."
                plot = partial(plot_of, result, measure=measure, visit=last)
                figures.append(plots_figure([plot], size_for(0.7 * lines), caption))
    if at_least_one and not figures:
        figures.append(_plain_figure(result, last))
    return figures


def _plain_figure(result: Result, visit: int | None) -> Block:
    """Where there is no curve: the mean under each regime, or the parts of a difference."""
    plan, table = result.solution.plan, _table(result, 0.95)
    table = table if visit is None else _at(table, visit)
    measure, caption = "mean", f"The {mean_noun(plan.spec)} under each regime, with its 95% interval."
    if plan.spec.estimand.mediators and "direct" in set(table["measure"]):
        table = table[table["measure"].isin(["difference", "direct", "indirect"])]
        table = table.assign(regime=table["measure"] + ": " + table["regime"], measure="difference")
        measure, caption = "difference", "The difference and its two parts, with their 95% intervals."
    table = table[table["measure"] == measure].head(MOST_FOREST_LINES)

    def plot(ax: Axes) -> None:
        forest(table, measure, ax)
        if measure == "mean" and result.chain.justified:
            ax.set_xlabel(literal(_mean_words(plan.spec, visit, plan.choices.binary)))

    return plots_figure([plot], size_for(0.7 * forest_lines(table, measure)), caption)


def _table(result: Result, level: float) -> pd.DataFrame:
    """The estimates, with what else a plot may show of each."""
    estimates = estimates_of(result.solution, level)
    seen = {("mean", mean.target): value for mean, value in result.observed.items()}
    tests = {(test.measure, test.regime, test.visit): test.p_value for test in heterogeneity_tests(result.solution)}
    return tidy_frame(estimates).assign(
        justified=result.chain.justified,
        observed=[seen.get((row.measure, Target(row.regime, row.visit, row.group)), math.nan) for row in estimates],
        p_groups=[tests.get((row.measure, row.regime, row.visit), math.nan) for row in estimates],
    )


def _with_bands(result: Result, table: pd.DataFrame, level: float) -> pd.DataFrame:
    bands = tidy_frame(estimates_of(result.solution, level, bands=True))
    return table.assign(band_low=bands["conf_low"], band_high=bands["conf_high"])


def _at(table: pd.DataFrame, visit: int) -> pd.DataFrame:
    """A study's own contrast may belong to no one visit."""
    return table[table["visit"].fillna(visit) == visit]


def _has_curves(result: Result, measure: str) -> bool:
    plan = result.solution.plan
    visits = {node.target.visit for node in plan.contrasts if node.measure == measure}
    visits = set(result.horizons) if measure == "mean" else visits
    return len(visits) > 1 and len(plan.choices.groups) <= MOST_PANELS


def _mean_words(spec: Spec, visit: int | None, binary: bool | None = False) -> str:
    noun = "probability" if binary and not spec.ends else mean_noun(spec)
    return f"{noun.capitalize()} of {outcome_name(spec)}{horizon_words(spec.visits, visit)}"


def _curves(result: Result, table: pd.DataFrame, measure: str, ax: Axes | None, level: float) -> Axes:
    spec, table = result.solution.plan.spec, _with_bands(result, table, level)
    noun = mean_noun(spec)
    what = {"mean": noun, "odds_ratio": "odds ratio"}.get(measure, f"{noun} {measure}")
    label = f"{what.capitalize()} {'of' if measure == 'mean' else 'for'} {outcome_name(spec)}"
    label, axis = measure if measure in spec.estimand.contrasts else label, _time_axis(spec, result.horizons)
    ax = curves(table, numbers_at_risk(result.solution), measure, label, axis, ax, level)
    if not result.chain.justified:
        ax.set_xlabel(f"{ax.get_xlabel()}    {UNJUSTIFIED}")
    return ax


def _time_axis(spec: Spec, horizons: list[int]) -> TimeAxis:
    visits, table = spec.visits, spec.visits.table
    label, start, stepped = "Visit", None, False
    if visits.ends:
        label, start = "End of visit", (time_at(visits, visits.first - 1), "0" if table.clock else "start")
        stepped = horizons == list(visits.range[: len(horizons)])
    if table.visit not in (None, "visit"):
        label += f" ({table.visit})"
    times = {visit: time_at(visits, visit) for visit in horizons}
    return TimeAxis(
        table.time_name or label, times, spaced(horizons), start, stepped, f"Observed {observed_name(spec)}"
    )
