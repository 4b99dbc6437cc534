"""Writes pictures to files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from dag2est.errors import SpecError
from dag2est.workflows.files import PathLike, write_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("svg", "png", "pdf")


def picture_format(path: PathLike) -> str:
    """Call this before any long work, so that a bad name is refused at once."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise SpecError(f"cannot tell what kind of picture {path} should be. End its name with .svg, .png or .pdf.")
    return suffix


def save_figure(ax: Axes, path: PathLike) -> None:
    from dag2est.pictures.rendering import figure_bytes

    write_whole(path, figure_bytes(ax, picture_format(path)))
