"""The dose-response curve: the mean under each of a series of values of a continuous treatment."""

from collections.abc import Mapping
from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from dag2est.output.pictures.axes import PALE, axes_for, literal
from dag2est.output.pictures.curves import INKS, LINES

DOSE_LINES, MARKERS = 8, "os^Dv"


def dose_response(table: pd.DataFrame, doses: Mapping[str, float], ax: Axes | None, level: float) -> Axes:
    """A curve for each group of a tidy table. `doses` has the value that each regime of the series sets."""
    ax, means = axes_for(ax, DOSE_LINES), table[(table["measure"] == "mean") & table["regime"].isin(list(doses))]
    means = means.assign(dose=means["regime"].map(doses), group=means.get("group", "Estimate"))
    keys = []
    groups = means.groupby("group", sort=False)
    for (group, own), ink, line, marker in zip(groups, cycle(INKS), cycle(LINES), cycle(MARKERS)):
        dose, estimate, low, high = own.sort_values("dose")[["dose", "estimate", "conf_low", "conf_high"]].to_numpy().T
        ax.fill_between(dose, low, high, color=ink, alpha=0.17, linewidth=0)
        keys += ax.plot(dose, estimate, color=ink, lw=1.7, ls=line, marker=marker, ms=4, label=literal(group, 30))
    shading = Patch(color=PALE, linewidth=0, label=f"{100 * level:g}% interval at each marked value")
    ax.legend(
        handles=[*keys, shading], loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small"
    )
    return ax
