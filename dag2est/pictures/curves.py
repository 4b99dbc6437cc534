"""Estimates over visits: curves with their intervals and bands, and the numbers at risk below them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dag2est.pictures.axes import GREY, INK, PALE, axes_for, literal, log_axis
from dag2est.pictures.plots import NO_EFFECT, contrast_name, rows_of

if TYPE_CHECKING:
    import pandas as pd

INKS = (INK, "#b4530a", "#1f5fa8", "#2d7a45", "#7a3d8f")
LINES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1.5, 1)))
ENDS = ("estimate", "conf_low", "conf_high", "band_low", "band_high")
OVERHANG = 0.4  # of a visit: without it, the last step and its interval would have no width
LINE_HEIGHT = 12  # points


@dataclass(frozen=True)
class TimeAxis:
    label: str
    times: Mapping[int, float]  # of each horizon
    ticks: Sequence[int]  # the horizons to label
    start: tuple[float, str] | None  # for risks: where follow-up starts, and its label
    stepped: bool  # risks that are known at every visit


def curves(
    table: pd.DataFrame, at_risk: pd.DataFrame, measure: str, label: str, axis: TimeAxis, ax: Axes | None, level: float
) -> Axes:
    """`table` is tidy, with the columns `band_low` and `band_high` too."""
    series, counts = _by_name(rows_of(table, measure)), _by_name(at_risk.to_dict("records"))
    ax = axes_for(ax, 9 + 0.5 * len(counts))
    logarithmic = NO_EFFECT.get(measure) == 1
    if logarithmic:
        ax.set_yscale("log")
    if measure in NO_EFFECT:
        ax.axhline(NO_EFFECT[measure], color=GREY, linewidth=0.8)
    keys: list[Any] = [
        _curve(ax, name, rows, axis, not logarithmic, ink, line)
        for (name, rows), ink, line in zip(series.items(), cycle(INKS), cycle(LINES))
    ]
    keys += [
        Patch(color=PALE, linewidth=0, label=f"{100 * level:g}% interval at each visit"),
        Line2D([], [], color=GREY, linewidth=0.9, linestyle=":", label=f"{100 * level:g}% band for all visits at once"),
    ]
    ax.legend(
        handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small", handlelength=3
    )
    ticks = [axis.start] if axis.start else []
    ticks += [(axis.times[visit], f"{axis.times[visit]:g}") for visit in axis.ticks]
    ax.set_xticks(*zip(*ticks, strict=True))
    ax.set(xlabel=literal(axis.label, 60), ylabel=literal(label + " (log scale)" * logarithmic, 36))
    if logarithmic:
        log_axis(ax.yaxis)
    elif measure == "mean" and axis.start:
        ax.set_ylim(bottom=min(0, *(row["estimate"] for rows in series.values() for row in rows)))
    _numbers_below(ax, counts, axis)
    return ax


def _by_name(rows: Sequence[Mapping[Any, Any]]) -> dict[str, list[Mapping[Any, Any]]]:
    """Rows that share a name form a curve, or a line of counts."""
    found: dict[str, list[Mapping[Any, Any]]] = {}
    for row in rows:
        found.setdefault(contrast_name(row), []).append(row)
    return found


def _curve(
    ax: Axes, name: str, rows: Sequence[Mapping[Any, Any]], axis: TimeAxis, from_zero: bool, ink: str, line: Any
) -> Line2D:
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
    marker = "o" if not axis.stepped and len(rows) <= 30 else ""
    return ax.plot(times, estimate, color=ink, lw=1.7, ls=line, marker=marker, ms=4, label=literal(name, 30))[0]


def _numbers_below(ax: Axes, counts: Mapping[str, Sequence[Mapping[Any, Any]]], axis: TimeAxis) -> None:
    write = partial(ax.annotate, textcoords="offset points", fontsize="small", va="top", annotation_clip=False)
    first, *_, last = axis.times.values()
    # The first visit's count is worth showing, if there is room for it.
    shown = {*axis.ticks, *[min(axis.times)] * (axis.times[axis.ticks[0]] - first > (last - first) / 10)}
    heading = "People at risk" if axis.start else "People observed"
    top = -3.3 * LINE_HEIGHT
    write(f"{heading} who follow the regime", (0, 0), (0, top), xycoords="axes fraction", fontweight="bold")
    for line, (name, rows) in enumerate(counts.items(), 1):
        drop = top - line * LINE_HEIGHT
        write(literal(name, 24).replace("\n", " "), (0, 0), (-8, drop), xycoords="axes fraction", ha="right")
        for row in (row for row in rows if row["visit"] in shown):
            place = (axis.times[row["visit"]], 0)
            write(f"{row['at_risk']:,}", place, (0, drop), xycoords=("data", "axes fraction"), ha="center")
