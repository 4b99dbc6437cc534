"""A figure as the bytes of a file."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from io import BytesIO
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dag2est.base.warning_filters import silenced

DOTS_PER_INCH = 300
MOST_PIXELS = 6_000  # along one side
# Journals refuse Type 3 fonts, and want text that they can edit. A fixed salt makes the same figure the same bytes.
SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "dag2est"}
UNSTAMPED: dict[str, Any] = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}, "png": {}}
MISSING_GLYPHS = "Glyph .* missing from|Matplotlib currently does not support"

_styling = threading.RLock()


def figure_bytes(ax: Axes, suffix: str, title: str = "") -> bytes:
    """On white, so that it can be read on a dark page too."""
    figure, content = ax.figure.figure, BytesIO()
    assert isinstance(figure, Figure)
    dpi = min(DOTS_PER_INCH, MOST_PIXELS / max(figure.get_size_inches()))
    metadata = UNSTAMPED[suffix] | ({"Title": "".join(filter(str.isprintable, title))} if title else {})
    backend = "module://dag2est.output.pictures.svg" if suffix == "svg" else None
    with styled(SETTINGS), quiet_fonts(suffix == "svg"):
        figure.savefig(content, format=suffix, dpi=dpi, metadata=metadata, facecolor="white", backend=backend)
    return content.getvalue()


@contextmanager
def quiet_fonts(quiet: bool = True) -> Iterator[None]:
    """Silences matplotlib's warning for each character that its fonts lack. An SVG's viewer brings its own fonts."""
    with silenced(message=MISSING_GLYPHS) if quiet else nullcontext():
        yield


@contextmanager
def styled(settings: dict[Any, Any]) -> Iterator[None]:
    """matplotlib's settings belong to the whole process, so threads take turns to change them."""
    with _styling, matplotlib.rc_context(settings):
        yield
