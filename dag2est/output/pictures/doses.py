"""The mean against a grid, or against a series of values of a continuous treatment."""

from itertools import cycle

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dag2est.estimation.fitting.grid_series import Observed, Series
from dag2est.output.pictures.axes import PALE, axes_for, literal
from dag2est.output.pictures.curves import INKS, LINES

DOSE_LINES, MARKERS = 8, "os^Dv"
FLOOR, BARS = 0.16, "0.55"  # the share of the height that the histogram takes, and its grey
MOST_MARKED = 25


def dose_response(
    table: pd.DataFrame, series: Series, observed: Observed | None, ax: Axes | None, level: float
) -> Axes:
    """A curve for each group and line of a tidy table. A grid's has `band_low` and `band_high`."""
    ax = axes_for(ax, DOSE_LINES)
    means = table[(table["measure"] == "mean") & table["regime"].isin(list(series.places))]
    groups = means["group"] if "group" in means else [""] * len(means)
    words = zip(map(series.lines.__getitem__, means["regime"]), groups, strict=True)
    means = means.assign(
        dose=means["regime"].map(series.places), line=[", ".join(filter(None, own)) or "Estimate" for own in words]
    )
    keys: list[Artist] = []
    curves = means.sort_values("dose", kind="stable").groupby("line", sort=False)
    for (name, own), ink, line, marker in zip(curves, cycle(INKS), cycle(LINES), cycle(MARKERS)):
        dose, marker = own["dose"], marker if len(own) <= MOST_MARKED else ""
        ax.fill_between(dose, own["conf_low"], own["conf_high"], color=ink, alpha=0.17, linewidth=0)
        keys += ax.plot(dose, own["estimate"], color=ink, lw=1.7, ls=line, marker=marker, ms=4, label=literal(name, 30))
        for side in ("band_low", "band_high") if series.is_grid else ():
            ax.plot(dose, own[side], color=ink, lw=0.9, ls=":")
    keys.append(Patch(color=PALE, linewidth=0, label=f"{100 * level:g}% interval at each marked value"))
    if series.is_grid:
        keys.append(Line2D([], [], color="0.3", lw=0.9, ls=":", label=f"{100 * level:g}% band for all at once"))
    if observed and observed.counts.any():
        keys.append(_histogram(ax, observed))
    ax.legend(handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")
    return ax


def _histogram(ax: Axes, observed: Observed) -> Artist:
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    heights = 0.85 * FLOOR * observed.counts / observed.counts.max()
    label = literal(f"Observed {observed.name}", 30)
    bars = ax.stairs(heights, observed.edges, fill=True, color=BARS, transform=ax.get_xaxis_transform(), label=label)
    ax.set(yticks=ticks, ylim=(low - FLOOR / (1 - FLOOR) * (high - low), high), xlim=observed.edges[[0, -1]])
    return bars
