"""Paints a diagram with matplotlib, one point to the unit, so that SVG, PNG and PDF show the same picture."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from dag2est.base import limits
from dag2est.errors import SpecError
from dag2est.output.pictures.axes import INK
from dag2est.output.pictures.diagram import Arrow, Diagram
from dag2est.output.pictures.layout import INCH
from dag2est.output.pictures.lettering import SERIFS, SMALL_SIZE, Run, caption_lines, font_for
from dag2est.output.pictures.rendering import figure_bytes, quiet_fonts, styled
from dag2est.output.pictures.scene import Part, scene_of

SHADE, MARK = "#e4e4e4", "#a3160d"
DASHES, DOTS = (0, (3.5, 2.5)), (0, (1, 1.4))
BORDER, NARROWEST_CAPTION, CAPTION_LEADING = 12, 300, 12.5


def diagram_bytes(diagram: Diagram, suffix: str) -> bytes:
    if diagram.too_large:
        raise SpecError(
            f"a picture of {len(diagram.vertices):,} nodes and {len(diagram.arrows):,} arrows could not be read; the "
            f"limit is {limits.PICTURE_NODES} nodes and {limits.PICTURE_ARROWS:,} arrows. "
            "Covariates that share their arrows can be one node, listed under `columns`."
        )
    with styled({"font.serif": SERIFS, "text.usetex": False}), quiet_fonts():
        return figure_bytes(_paint(diagram), suffix, diagram.description)


def _paint(diagram: Diagram) -> Axes:
    scene = scene_of(diagram)
    ax = Figure().add_axes((0, 0, 1, 1))
    ax.set_axis_off()
    _paint_arrows(ax, scene.lines)
    outlines = [_paint_part(ax, part) for part in scene.parts]
    _frame(ax, np.vstack([*outlines, *scene.lines.values()]), diagram.caption)
    return ax


def _paint_arrows(ax: Axes, lines: Mapping[Arrow, np.ndarray]) -> None:
    for marked, dashed, ruled in sorted({(arrow.marked, arrow.dashed, arrow.ruled) for arrow in lines}):
        ink, width, length = (MARK, 2.4, 10.0) if marked else (INK, 1.3, 8.0) if ruled else (INK, 0.9, 7.0)
        shafts, heads = [], []
        for arrow, line in lines.items():
            if (arrow.marked, arrow.dashed, arrow.ruled) == (marked, dashed, ruled):
                for _ in range(1 + arrow.two_headed):
                    line, head = _headed(line, length)
                    line = line[::-1]
                    heads.append(head)
                shafts.append(line)
        style = DOTS if ruled else DASHES if dashed else "-"
        ax.add_collection(LineCollection(shafts, colors=ink, linewidths=width, linestyles=[style]))
        face, edge = ("white", 0.65 * width) if ruled else (ink, 0)
        ax.add_collection(
            PolyCollection(heads, facecolors=face, edgecolors=ink, linewidths=edge, zorder=1 + 1.2 * ruled)
        )


def _headed(line: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The line, stopped at the base of its arrowhead, and that triangle."""
    tip = line[-1]
    shaft = line[: max(1, int(np.argmax(np.hypot(*(line - tip).T) <= length)))]
    back = (shaft[-1] - tip) * length / max(float(np.hypot(*(shaft[-1] - tip))), 1e-9)
    wing = 0.36 * back[::-1] * (-1, 1)
    return np.vstack([shaft, tip + 0.9 * back]), np.array([tip, tip + back + wing, tip + back - wing])


def _paint_part(ax: Axes, part: Part) -> np.ndarray:
    x, y, half_width, half_height, left, right = part.shape
    corners = []
    for quarter, (across, up) in enumerate([(1, 1), (-1, 1), (-1, -1), (1, -1)]):
        radius = right if across > 0 else left
        angles = (quarter + np.linspace(0, 1, 13 if radius else 1)) * np.pi / 2
        centre = x + across * (half_width - radius), y + up * (half_height - radius)
        corners.append(centre + radius * np.column_stack([np.cos(angles), np.sin(angles)]))
    outline = np.vstack(corners)
    patch = Polygon(outline, facecolor=SHADE if part.shaded else "white", edgecolor=INK, zorder=2.5)
    patch.set(linewidth=1.3 if part.outline == "boxed" else 0.9, linestyle=DASHES if part.outline == "dashed" else "-")
    if part.outline != "none":
        ax.add_patch(patch)
    for run in part.lettering.runs:
        _write(ax, run, x, y)
    return outline


def _write(ax: Axes, run: Run, x: float, y: float) -> None:
    font = font_for(run.text, run.size, run.italic)
    ax.text(x + run.x, y + run.y, run.text, fontproperties=font, ha=run.align, color=INK, parse_math=False)


def _frame(ax: Axes, points: np.ndarray, caption: tuple[str, ...]) -> None:
    """Sizes the page to the picture, with the caption below it."""
    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    if caption:
        spare = max(NARROWEST_CAPTION - (right - left), 0) / 2
        left, right, bottom = left - spare, right + spare, bottom - 10
    for line in caption_lines(caption, min(right - left, 700)):
        bottom -= CAPTION_LEADING
        _write(ax, Run(line, 0, 0, SMALL_SIZE, "left"), left, bottom)
    ax.set(xlim=(left - BORDER, right + BORDER), ylim=(bottom - BORDER, top + BORDER))
    assert isinstance(ax.figure, Figure)
    ax.figure.set_size_inches((right - left + 2 * BORDER) / INCH, (top - bottom + 2 * BORDER) / INCH)
