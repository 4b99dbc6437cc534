"""Chooses a fit's plot: curves for an outcome at several visits, and otherwise a forest plot."""

from matplotlib.axes import Axes

from dag2est.engine.solution import Solution
from dag2est.fitting.estimates import estimates_of, tidy_frame
from dag2est.fitting.follow_up import numbers_at_risk, spaced, time_at, when
from dag2est.fitting.visit_tables import outcome_name
from dag2est.pictures.axes import literal
from dag2est.pictures.curves import TimeAxis, curves
from dag2est.pictures.plots import forest
from dag2est.study.spec import Visits


def plot_of(solution: Solution, justified: bool, ax: Axes | None, measure: str | None, level: float) -> Axes:
    plan, visits = solution.plan, solution.plan.spec.visits
    table = tidy_frame(estimates_of(solution, level)).assign(justified=justified)
    if not visits or not visits.outcomes:
        return forest(table, "difference" if measure is None else measure, ax, level)
    horizons = sorted(set(table["visit"]))
    if len(horizons) == 1 or str(measure).startswith("restricted_mean"):
        ax = forest(table, measure or ("difference" if plan.contrasts else "mean"), ax, level)
        span = when(visits, horizons[-1])
        ax.set_title(literal(f"{'Risk' if visits.ends else 'Mean'} of {outcome_name(plan.spec)} {span}"), size="medium")
        if len(horizons) > 1:
            unit = visits.table.time or "Visits"
            ax.set_title(literal(f"{unit} without {outcome_name(plan.spec)}, {span}"), size="medium")
        return ax
    measure, bands = measure or "mean", tidy_frame(estimates_of(solution, level, bands=True))
    table = table.assign(band_low=bands["conf_low"], band_high=bands["conf_high"])
    noun = "risk" if visits.ends else "mean"
    what = {"mean": noun, "odds_ratio": "odds ratio"}.get(measure, f"{noun} {measure}")
    label = f"{what.capitalize()} {'of' if measure == 'mean' else 'for'} {outcome_name(plan.spec)}"
    ax = curves(table, numbers_at_risk(solution), measure, label, _time_axis(visits, horizons), ax, level)
    if not justified:
        ax.set_xlabel(f"{ax.get_xlabel()}    † The graph does not justify this estimator.")
    return ax


def _time_axis(visits: Visits, horizons: list[int]) -> TimeAxis:
    table = visits.table
    label = ("End of visit" if visits.ends else "Visit") + f" ({table.visit})" * (table.visit not in (None, "visit"))
    start = (time_at(visits, visits.range[0] - 1), "0" if table.time else "start") if visits.ends else None
    times = {visit: time_at(visits, visit) for visit in horizons}
    stepped = bool(visits.ends) and horizons == list(visits.range[: len(horizons)])
    return TimeAxis(table.time or label, times, spaced(horizons), start, stepped)
