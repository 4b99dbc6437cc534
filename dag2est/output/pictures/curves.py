"""Estimates over visits: curves with their intervals and bands, and the numbers at risk below them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dag2est.output.pictures.axes import GREY, INK, PALE, axes_for, literal, log_axis, panel_columns, panels
from dag2est.output.pictures.plots import NO_EFFECT, contrast_name, has, rows_of

INKS = (INK, "#b4530a", "#1f5fa8", "#2d7a45", "#7a3d8f")
LINES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1.5, 1)))
ENDS = ("estimate", "conf_low", "conf_high", "band_low", "band_high")
OVERHANG = 0.4  # of a visit: without it, the last step and its interval would have no width
LINE_HEIGHT = 12  # points
MOST_MARKERS, MOST_TICKS = 30, 12  # on a curve, and across a row of panels

Row = Mapping[Any, Any]


@dataclass(frozen=True)
class TimeAxis:
    label: str
    times: Mapping[int, float]  # of each horizon
    ticks: Sequence[int]  # the horizons to label
    start: tuple[float, str] | None  # for risks: where follow-up starts, and its label
    stepped: bool  # risks that are known at every visit
    observed: str  # the legend's name for what is seen with no model


def curves(
    table: pd.DataFrame, at_risk: pd.DataFrame, measure: str, label: str, axis: TimeAxis, ax: Axes | None, level: float
) -> Axes:
    """`table` is tidy, with the columns `band_low`, `band_high` and `observed` too. Each group gets a panel."""
    groups = _by_name(rows_of(table, measure), _group_name)
    counted = _by_name(at_risk.to_dict("records"), _group_name)
    strip = ax = axes_for(ax, curve_lines(len(groups), at_risk["regime"].nunique()))
    places, columns = [ax], panel_columns(len(groups))
    if len(groups) > 1:
        strip, places = panels(ax, len(groups))
        axis = replace(axis, ticks=axis.ticks[:: -math.ceil(len(axis.ticks) * columns / MOST_TICKS)][::-1])
    logarithmic = NO_EFFECT.get(measure) == 1
    for number, (panel, (group, rows)) in enumerate(zip(places, groups.items(), strict=True)):
        keys, is_leftmost = _panel(panel, rows, measure, axis), not number % columns
        panel.set_title(literal(group, 60 // columns), size="medium")
        panel.set_ylabel(literal(f"{label} (log scale)" if logarithmic else label, 36) if is_leftmost else "")
        if group in counted:  # a contrast across groups has no one count
            _numbers_below(panel, _by_name(counted[group]), axis, is_leftmost, columns)
    keys += [
        Patch(color=PALE, linewidth=0, label=f"{100 * level:g}% interval at each visit"),
        Line2D([], [], color=GREY, linewidth=0.9, linestyle=":", label=f"{100 * level:g}% band for all visits at once"),
    ]
    above = (0, 1 + 0.08 * (strip is ax and bool(group)))
    strip.legend(
        handles=keys, loc="lower left", bbox_to_anchor=above, ncols=2, frameon=False, fontsize="small", handlelength=3
    )
    if logarithmic:
        log_axis(ax.yaxis)
    elif measure == "mean" and axis.start:
        ax.set_ylim(bottom=min(0, *(row["estimate"] for rows in groups.values() for row in rows)))
    return ax


def curve_lines(groups: int, regimes: int) -> float:
    """The height that the curves need, in lines."""
    return (9 + 0.5 * regimes) * math.ceil(groups / panel_columns(groups))


def _panel(ax: Axes, rows: Sequence[Row], measure: str, axis: TimeAxis) -> list[Any]:
    """Returns the keys for the legend."""
    if NO_EFFECT.get(measure) == 1:
        ax.set_yscale("log")
    if measure in NO_EFFECT:
        ax.axhline(NO_EFFECT[measure], color=GREY, linewidth=0.8)
    keys = [
        _curve(ax, name, own, axis, measure in ("mean", "difference"), ink, line)
        for (name, own), ink, line in zip(_by_name(rows).items(), cycle(INKS), cycle(LINES))
    ]
    if seen := {axis.times[row["visit"]]: row["observed"] for row in rows if has(row, "observed")}:
        every = math.ceil(len(seen) / MOST_MARKERS)
        keys += ax.plot(*zip(*seen.items(), strict=True), "x", color=INK, ms=6, markevery=every, label=axis.observed)
    ticks = [axis.start] if axis.start else []
    ticks += [(axis.times[visit], f"{axis.times[visit]:g}") for visit in axis.ticks]
    ax.set_xticks(*zip(*ticks, strict=True))
    ax.set_xlabel(literal(axis.label, 60))
    return keys


def _group_name(row: Row) -> str:
    return row["group"] if has(row, "group") else ""


def _by_name(rows: Sequence[Row], name: Callable[[Row], str] = contrast_name) -> dict[str, list[Row]]:
    """Rows that share a name form a curve, or a line of counts."""
    found: dict[str, list[Row]] = {}
    for row in rows:
        found.setdefault(name(row), []).append(row)
    return found


def _curve(ax: Axes, name: str, rows: Sequence[Row], axis: TimeAxis, from_zero: bool, ink: str, line: Any) -> Line2D:
    points = [[axis.times[row["visit"]], *(row[end] for end in ENDS)] for row in rows]
    if axis.stepped:
        points.append([points[-1][0] + OVERHANG * (points[1][0] - points[0][0]), *points[-1][1:]])
    if axis.start and from_zero:
        points.insert(0, [axis.start[0], *[0] * len(ENDS)])
    times, *values = np.where(np.isfinite(points), points, np.nan).T
    if axis.stepped:  # spelled out, so that a missing interval leaves a gap only at its own visit
        times, values = times.repeat(2)[1:], [value.repeat(2)[:-1] for value in values]
    estimate, low, high, *band = values
    ax.fill_between(times, low, high, color=ink, alpha=0.17, linewidth=0)
    for edge in band:
        ax.plot(times, edge, color=ink, linewidth=0.8, linestyle=":")
    marker = "o" if not axis.stepped and len(rows) <= MOST_MARKERS else ""
    return ax.plot(times, estimate, color=ink, lw=1.7, ls=line, marker=marker, ms=4, label=literal(name, 30))[0]


def _numbers_below(ax: Axes, counts: Mapping[str, Sequence[Row]], axis: TimeAxis, named: bool, columns: int) -> None:
    write = partial(ax.annotate, textcoords="offset points", fontsize="small", va="top", annotation_clip=False)
    first, *_, last = axis.times.values()
    shown = set(axis.ticks)
    if axis.times[axis.ticks[0]] - first > columns * (last - first) / 10:  # there is room for the first visit's count
        shown.add(min(axis.times))
    heading = "People at risk" if axis.start else "People observed"
    top = -3.3 * LINE_HEIGHT
    if named:  # in a narrow panel the heading runs on under the next, so it must not push them apart
        text = write(f"{heading} who follow the regime", (0, 0), (0, top), xycoords="axes fraction", fontweight="bold")
        text.set_in_layout(False)
    for line, (name, rows) in enumerate(counts.items(), 1):
        drop = top - line * LINE_HEIGHT
        if named:
            write(literal(name, 24).replace("\n", " "), (0, 0), (-8, drop), xycoords="axes fraction", ha="right")
        for row in (row for row in rows if row["visit"] in shown):
            place = (axis.times[row["visit"]], 0)
            write(f"{row['at_risk']:,}", place, (0, drop), xycoords=("data", "axes fraction"), ha="center")
