"""Plots of bounds, of a difference against a bias, and of the tests of a graph."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dag2est.base.arrays import Array
from dag2est.output.pictures.axes import GREY, INK, PALE, axes_for, literal, name_rows, panels, side_column
from dag2est.output.pictures.curves import INKS, LINES

SMALLEST_P = 1e-6
KEY: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False, "fontsize": "small", "ncols": 2}


class Range(NamedTuple):
    name: str
    time: float
    lower: float
    upper: float
    conf_low: float
    conf_high: float


class Line(NamedTuple):
    name: str
    estimate: Array
    margin: Array
    tipping_point: float


class Panel(NamedTuple):
    label: str
    biases: Array
    lines: Sequence[Line]


def bars(ranges: Sequence[Range], label: str, has_zero: bool, ax: Axes | None, level: float) -> Axes:
    ax = axes_for(ax, len(ranges) + 1)
    if has_zero:
        ax.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
    for height, own in enumerate(ranges):
        ax.plot([own.conf_low, own.conf_high], [height] * 2, color=INK, linewidth=1, marker="|")
        ax.plot([own.lower, own.upper], [height] * 2, color=INK, linewidth=7, solid_capstyle="butt", marker="|", ms=7)
    name_rows(ax, [own.name for own in ranges])
    side_column(ax, [f"{own.lower:.3g} to {own.upper:.3g}" for own in ranges], "Bounds")
    ax.set_xlabel(f"{literal(label, 60)}\nThe bar is the bounds, and the line their {100 * level:g}% interval.")
    return ax


def bands(ranges: Sequence[Range], time: str, label: str, has_zero: bool, ax: Axes | None, level: float) -> Axes:
    ax, keys = axes_for(ax, 8), []
    if has_zero:
        ax.axhline(0, color=GREY, linewidth=0.8)
    for name, ink, line in zip(dict.fromkeys(own.name for own in ranges), cycle(INKS), cycle(LINES)):
        times, lower, upper, *interval = np.array([own[1:] for own in ranges if own.name == name]).T
        ax.fill_between(times, lower, upper, color=ink, alpha=0.17, linewidth=0)
        keys += ax.plot(times, np.transpose([lower, upper]), color=ink, linestyle=line, label=literal(name, 30))[:1]
        ax.plot(times, np.transpose(interval), color=ink, linewidth=0.8, linestyle=":")
    keys.append(Line2D([], [], color=GREY, linewidth=0.9, linestyle=":", label=f"{100 * level:g}% interval"))
    ax.legend(handles=keys, **KEY)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=literal(time, 60), ylabel=literal(f"Bounds on the {label[0].lower()}{label[1:]}", 36))
    return ax


def against_bias(drawn: Sequence[Panel], label: str, ax: Axes | None, height: float, level: float) -> Axes:
    strip = ax = axes_for(ax, height * (1 + (len(drawn) - 1) // 3))
    strip, places = panels(ax, len(drawn), share_x=False) if len(drawn) > 1 else (ax, [ax])
    keys = {}
    for place, (name, biases, lines) in zip(places, drawn, strict=True):
        place.axhline(0, color=GREY, linewidth=0.8)
        for own, ink, line in zip(lines, cycle(INKS), cycle(LINES)):
            place.fill_between(
                biases, own.estimate - own.margin, own.estimate + own.margin, color=ink, alpha=0.17, lw=0
            )
            (keys[own.name],) = place.plot(biases, own.estimate, color=ink, ls=line, label=literal(own.name, 30))
            place.plot(
                [own.tipping_point] if np.isfinite(own.tipping_point) else np.nan, 0, "o", color=ink, mfc="white"
            )
        place.set(xlabel=literal(name, 34), xlim=(0, biases[-1]))
    ax.set_ylabel(literal(label, 30))
    interval = Patch(color=PALE, linewidth=0, label=f"{100 * level:g}% interval")
    point = Line2D([], [], color=INK, marker="o", mfc="white", linestyle="", label="Tipping point")
    strip.legend(handles=[*keys.values(), interval, point], **KEY | {"ncols": 3})
    return ax


def tipping_map(
    x: Array, y: Array, estimate: Array, margin: Array, labels: Sequence[str], title: str, ax: Axes | None, level: float
) -> Axes:
    ax = axes_for(ax, 11)
    if (nearness := margin - np.abs(estimate)).max() > 0:
        ax.contourf(x, y, nearness, [0, np.inf], colors=[PALE])
    if np.ptp(estimate) > 0:
        lines = ax.contour(x, y, estimate, 8, colors=INK, negative_linestyles="dashed")
        lines.set_linewidth([1.8 if value == 0 else 0.7 for value in lines.levels])
        ax.clabel(lines, fontsize="small", fmt="%g")
    (origin,) = ax.plot(0, 0, "o", color=INK, label="As the study assumes")
    keys = [origin, Patch(color=PALE, linewidth=0, label=f"The {100 * level:g}% interval includes 0")]
    ax.legend(handles=keys, title=literal(title, 70), alignment="left", **KEY)
    ax.set(xlabel=literal(labels[0], 60), ylabel=literal(labels[1], 44))
    return ax


def p_values(
    names: Sequence[str], values: Sequence[float], matter: Sequence[bool | None], size: float, ax: Axes | None
) -> Axes:
    ax = axes_for(ax, len(names) + 1)
    ax.set(
        xscale="log",
        xlim=(SMALLEST_P / 2, 1.5),
        xlabel=f"Adjusted p-value. A test fails left of the line, at {size:g}.",
    )
    ax.axvline(size, color=GREY, linewidth=0.8, linestyle=":")
    for height, (value, matters) in enumerate(zip(values, matter, strict=True)):
        marker, fill = "o" if value > SMALLEST_P else "<", "white" if matters is False else INK
        ax.plot(max(value, SMALLEST_P), height, marker, color=INK, mfc=fill)
    name_rows(ax, names or ["Nothing can be tested"])
    fills = {"The arrow would matter": INK, "It would not": "white"}
    ax.legend(
        handles=[Line2D([], [], ls="", marker="o", color=INK, mfc=own, label=key) for key, own in fills.items()], **KEY
    )
    return ax
