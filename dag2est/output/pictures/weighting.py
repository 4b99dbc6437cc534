"""Plots of fitted probabilities and of weights, from counts in bins. No row is needed."""

from collections.abc import Mapping
from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dag2est.output.pictures.axes import GREY, INK, PALE, axes_for, legend_above, literal, log_axis, name_rows

LINES = ("-", "--", ":", "-.")
BALANCED = 0.1  # the usual rule of thumb


def overlap(edges: np.ndarray, counts: np.ndarray, event: str, among: str = "", ax: Axes | None = None) -> Axes:
    """Mirrored histograms of the probability of `event`: above for the rows that have it, below for the rest."""
    ax, (following, others) = axes_for(ax, 5), counts
    label = f"Fitted probability of {event}{among}"
    bars = partial(ax.bar, edges[:-1], width=np.diff(edges), align="edge", edgecolor="white", linewidth=0.4)
    bars(following, color=GREY, label=literal(event, 30))
    bars(-others, color=PALE, label="The rest")
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda count, _: f"{abs(count):,.0f}"))
    ax.set(xlim=(0, 1), xlabel=literal(label, 44), ylabel="Rows")
    legend_above(ax)
    return ax


def balance(differences: Mapping[str, tuple[float, float]], ax: Axes | None = None) -> Axes:
    """A love plot: each covariate's absolute standardized difference, before and after weighting."""
    ax, rows = axes_for(ax, 0.7 * len(differences) + 1), range(len(differences))
    before, after = np.transpose(list(differences.values()))
    ax.hlines(rows, before, after, color=PALE, linewidth=1, zorder=1)
    ax.plot(before, rows, "o", color=GREY, markerfacecolor="white", label="Before weighting", clip_on=False)
    ax.plot(after, rows, "o", color=INK, label="After", clip_on=False)
    ax.axvline(BALANCED, color=GREY, linewidth=0.8, linestyle=":")
    name_rows(ax, list(differences))
    ax.set(xlim=(0, None), xlabel="Largest absolute standardized difference")
    legend_above(ax)
    return ax


def weights(histograms: Mapping[str, tuple[np.ndarray, np.ndarray]], ax: Axes | None = None) -> Axes:
    """For each regime, its bins' edges as multiples of the mean weight, and their counts."""
    ax = axes_for(ax, 5)
    styles = [(ink, width, line) for ink, width in ((INK, 1), (GREY, 2.2)) for line in LINES]
    for (regime, (edges, counts)), (ink, width, line) in zip(histograms.items(), cycle(styles)):
        first, last = np.flatnonzero(counts)[[0, -1]]
        ax.stairs(
            counts[first : last + 1], edges[first : last + 2], label=literal(regime, 30), color=ink, lw=width, ls=line
        )
    # The few largest weights are the ones that matter, and a linear count would hide them.
    ax.set(xscale="log", yscale="log", xlabel="Weight, as a multiple of the mean", ylabel="Rows (log scale)")
    ax.set_ylim(bottom=0.7)
    log_axis(ax.xaxis)
    log_axis(ax.yaxis)
    legend_above(ax)
    return ax
