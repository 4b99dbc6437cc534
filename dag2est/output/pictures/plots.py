"""Plots of estimates. Each takes and returns matplotlib axes, and needs no colour to be read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from dag2est.base.wording import did_you_mean, listing
from dag2est.errors import SpecError
from dag2est.output.pictures.axes import GREY, INK, PALE, axes_for, literal, log_axis, name_rows, side_column

if TYPE_CHECKING:
    import pandas as pd

NO_EFFECT = {"difference": 0, "ratio": 1, "odds_ratio": 1}
UNJUSTIFIED = "† The graph does not justify this estimator."


def forest(table: pd.DataFrame, measure: str = "difference", ax: Axes | None = None, level: float = 0.95) -> Axes:
    """One measure of a tidy table, whose intervals are at `level`.

    It may have the columns `estimator`, `justified`, `observed`, and `p_groups` for a difference between groups.
    """
    rows = rows_of(table, measure)
    names, shared = _row_names(rows)
    ax = axes_for(ax, forest_lines(table, measure))
    logarithmic = NO_EFFECT.get(measure) == 1
    if logarithmic:
        ax.set_xscale("log")
    if measure in NO_EFFECT:
        ax.axvline(NO_EFFECT[measure], color=GREY, linewidth=0.8, linestyle=":")
    lines: list[tuple[str, str]] = []
    headings = _headings(rows)
    for place, (row, name, text) in enumerate(zip(rows, names, _interval_texts(rows), strict=True)):
        lines += [headings[place]] if place in headings else []
        doubted = not row.get("justified", True)
        _interval(ax, row, len(lines), doubted)
        lines.append((f"{name} †" if doubted else name, text))
    name_rows(ax, [name for name, _ in lines])
    for before, place in enumerate(headings):
        ax.get_yticklabels()[place + before].set_fontweight("bold")
    side_column(ax, [text for _, text in lines], f"Estimate ({100 * level:g}% CI)")
    label = measure.replace("_", " ").capitalize() if rows[0]["regime"] else measure
    if shared not in ("", measure):
        label += f", {shared}"
    label = literal(f"{label} (log scale)" if logarithmic else label, 60)
    if any(has(row, "observed") for row in rows):
        label += "\n× The observed value."
    if not all(row.get("justified", True) for row in rows):
        label += f"\n{UNJUSTIFIED}"
    ax.set_xlabel(label)
    if logarithmic:
        log_axis(ax.xaxis)
    else:
        ax.locator_params(axis="x", nbins=5)
    return ax


def forest_lines(table: pd.DataFrame, measure: str) -> int:
    rows = rows_of(table, measure)
    return len(rows) + len(_headings(rows))


def spread(estimates: Mapping[str, np.ndarray], truth: float, label: str, ax: Axes | None = None) -> Axes:
    """Each estimator's estimates over repeated samples: their density, middle 95%, middle half and mean."""
    ax = axes_for(ax, 1.4 * len(estimates))
    for height, values in enumerate(estimates.values()):
        values = np.asarray(values, dtype=float)
        _violin(ax, values[np.isfinite(values)], height)
    ax.axvline(truth, color=INK, linewidth=0.9, linestyle="--")
    ax.annotate(
        f"Truth: {truth:.3g}", (truth, 1), xycoords=("data", "axes fraction"), ha="center", va="bottom", size="small"
    )
    name_rows(ax, list(estimates))
    ax.set_xlabel(f"{literal(label, 60)}\nMean (circle), middle half (bar) and middle 95% (line) of the estimates")
    return ax


def rows_of(table: pd.DataFrame, measure: str) -> list[dict[Any, Any]]:
    known = list(table["measure"].unique())
    if measure not in known:
        raise SpecError(
            f"there is no measure '{measure}' to plot. Choose {listing(known, 'or')}.{did_you_mean(measure, known)}"
        )
    rows = table[table["measure"] == measure].to_dict("records")
    # The groups of one contrast stand together, and the estimators of one group.
    contrasts, cells = list(map(contrast_name, rows)), list(map(_cell_name, rows))
    return sorted(rows, key=lambda row: (contrasts.index(contrast_name(row)), cells.index(_cell_name(row))))


def has(row: Mapping[str, Any], column: str) -> bool:
    value = row.get(column)
    return value is not None and not (isinstance(value, float) and math.isnan(value))


def contrast_name(row: Mapping[str, Any]) -> str:
    """A study's own contrast has no regime."""
    return f"{row['regime']} vs {row['reference']}" if has(row, "reference") else str(row["regime"] or row["measure"])


def _cell_name(row: Mapping[str, Any]) -> str:
    return contrast_name(row) + (f", {row['group']}" if has(row, "group") else "")


def _headings(rows: list[dict[Any, Any]]) -> dict[int, tuple[str, str]]:
    """Before a contrast's groups, its name and the test of whether they differ; or before each group's estimators."""
    firsts: dict[str, int] = {}
    by_estimator = itemgetter("group") if _row_names(rows)[1] else _cell_name
    for place, row in enumerate(rows):
        if has(row, "group"):
            firsts.setdefault(by_estimator(row) if "estimator" in row else contrast_name(row), place)
    return {place: (name, _test_text(rows[place])) for name, place in firsts.items()}


def _test_text(row: Mapping[str, Any]) -> str:
    if not has(row, "p_groups"):
        return ""
    return "Between groups, p " + ("< 0.001" if row["p_groups"] < 0.001 else f"= {row['p_groups']:.3f}")


def _row_names(rows: list[dict[Any, Any]]) -> tuple[list[str], str]:
    """A name for each row, and the contrast if all the estimators share one."""
    if "estimator" not in rows[0]:
        return [row["group"] if has(row, "group") else contrast_name(row) for row in rows], ""
    if has(rows[0], "group"):
        shared = set(map(contrast_name, rows))
        return [str(row["estimator"]) for row in rows], shared.pop() if len(shared) == 1 else ""
    contrasts = list(map(_cell_name, rows))
    if len(set(contrasts)) == 1:
        return [str(row["estimator"]) for row in rows], contrasts[0]
    return [f"{contrast}: {row['estimator']}" for row, contrast in zip(rows, contrasts, strict=True)], ""


def _interval(ax: Axes, row: Mapping[str, float], height: int, doubted: bool) -> None:
    ink, line, marker, face = (GREY, "--", "o", "white") if doubted else (INK, "-", "s", INK)
    ax.plot([row["conf_low"], row["conf_high"]], [height, height], color=ink, linestyle=line, linewidth=1.3)
    ax.plot([row["estimate"]], [height], marker=marker, color=ink, markerfacecolor=face, markersize=6, linestyle="")
    if has(row, "observed"):
        ax.plot([row["observed"]], [height + 0.3], marker="x", color=INK, markersize=6, linestyle="")


def _interval_texts(rows: list[dict[Any, Any]]) -> list[str]:
    """All to the same decimals: enough for two digits of the narrowest interval's half width."""
    widths = [(row["conf_high"] - row["conf_low"]) / 2 for row in rows]
    narrowest = min((width for width in widths if 0 < width < math.inf), default=0.01)
    digits = f".{max(0, 1 - math.floor(math.log10(narrowest)))}f" if 1e-6 < narrowest < 1e7 else ".3g"
    texts = []
    for row, width in zip(rows, widths, strict=True):
        text = "no estimate" if math.isnan(row["estimate"]) else f"{row['estimate']:{digits}}"
        text += "" if math.isnan(width) else f" ({row['conf_low']:{digits}}, {row['conf_high']:{digits}})"
        texts.append(text.replace("-", "−"))
    return texts


def _violin(ax: Axes, values: np.ndarray, height: int) -> None:
    if not len(values):
        ax.annotate("no estimates", (0.01, height), xycoords=("axes fraction", "data"), va="center", color=GREY)
        return
    # A few wild fits would squeeze every other shape into a line, so the density leaves out the far tails.
    start, low, lower, upper, high, stop = np.quantile(values, [0.002, 0.025, 0.25, 0.75, 0.975, 0.998])
    body = values[(values >= start) & (values <= stop)]
    if len(body) > 2 and np.ptp(body) > 0:
        from scipy.stats import gaussian_kde

        grid = np.linspace(start, stop, 120)
        density = gaussian_kde(body)(grid)
        half = 0.4 * density / density.max()
        ax.fill_between(grid, height - half, height + half, color=PALE, linewidth=0)
    ax.plot([low, high], [height, height], color=INK, linewidth=1)
    ax.plot([lower, upper], [height, height], color=INK, linewidth=4, solid_capstyle="butt")
    ax.plot([values.mean()], [height], marker="o", color=INK, markerfacecolor="white", markersize=6)
