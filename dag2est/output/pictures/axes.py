"""What the plots share: their axes, their inks, and names that stay text."""

import math
import textwrap
from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from dag2est.output.pictures.lettering import visible

INK, GREY, PALE = "#1a1a1a", "#6e6e6e", "#c9c9c9"
WIDTH, ROW_HEIGHT, FRAME_HEIGHT = 7.0, 0.34, 1.1  # inches
LABEL_WIDTH = 34  # characters


def axes_for(ax: Axes | None, rows: float) -> Axes:
    """The caller's axes, or new ones tall enough for `rows` lines. They are pyplot's, so that notebooks show them."""
    if ax is None:
        from matplotlib import pyplot

        try:
            figure = pyplot.figure(figsize=size_for(rows), layout="constrained")
        except ImportError:  # the configured backend needs a display, and there is none
            figure = Figure(figsize=size_for(rows), layout="constrained")
        ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(ax: Axes, count: int, share_x: bool = True) -> tuple[Axes, list[Axes]]:
    """Shares out the place of `ax`: a strip for a legend, over panels with the same scales. `ax` is the first panel."""
    figure, box = ax.figure, ax.get_position()
    place = ax.get_subplotspec() or GridSpec(1, 1, None, box.x0, box.y0, box.x1, box.y1)[0]
    columns = panel_columns(count)
    rows = math.ceil(count / columns)
    grid = place.subgridspec(rows + 1, columns, height_ratios=[0.001, *[1] * rows])
    strip = figure.add_subplot(grid[0, :])
    strip.set_axis_off()
    ax.set_subplotspec(grid[columns])
    shared = {"sharex": ax if share_x else None, "sharey": ax}
    others = [figure.add_subplot(grid[columns + number], **shared) for number in range(1, count)]
    return strip, [axes_for(panel, 0) for panel in (ax, *others)]


def panel_columns(count: int) -> int:
    return 2 if count == 4 else min(count, 3)


def size_for(rows: float) -> tuple[float, float]:
    return WIDTH, min(FRAME_HEIGHT + ROW_HEIGHT * rows, 100)


def literal(text: object, width: int = 80) -> str:
    """Folded, and with `$` escaped, which would start mathematics."""
    return textwrap.fill(visible(str(text)), width, max_lines=3, placeholder="…").replace("$", r"\$")


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """One row for each name, from the top down, at heights 0, 1, 2..."""
    ax.set_yticks(range(len(names)), [literal(name, LABEL_WIDTH) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def side_column(ax: Axes, cells: Sequence[str], heading: str) -> None:
    """Text to the right of each row."""
    write = partial(ax.annotate, xytext=(10, 0), textcoords="offset points", fontsize="small", annotation_clip=False)
    for row, cell in enumerate(cells):
        write(cell, (1, row), xycoords=("axes fraction", "data"), va="center")
    write(heading, (1, 1), xycoords="axes fraction", va="bottom", fontweight="bold")


def log_axis(axis: Axis) -> None:
    """Labels a logarithmic axis with plain numbers, such as 0.5, 1 and 2, however narrow its range."""
    low, high = axis.get_view_interval()
    if high / low < 6:
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        axis.set_major_locator(FixedLocator([tick for tick in ticks if tick > 0]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small", borderaxespad=0)
