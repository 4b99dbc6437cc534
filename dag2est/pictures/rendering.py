"""A figure as the bytes of a file."""

from __future__ import annotations

from io import BytesIO
from typing import Any

import matplotlib
from matplotlib.axes import Axes

DOTS_PER_INCH = 300
MOST_PIXELS = 8_000  # along one side
# Journals refuse Type 3 fonts. With a fixed salt and no date, the same figure gives the same bytes.
SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42, "svg.hashsalt": "dag2est"}
METADATA: dict[str, Any] = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}, "png": {}}


def figure_bytes(ax: Axes, suffix: str) -> bytes:
    figure, content = ax.get_figure(root=True), BytesIO()
    assert figure is not None
    dpi = min(DOTS_PER_INCH, MOST_PIXELS / max(figure.get_size_inches()))
    with matplotlib.rc_context(SETTINGS):
        figure.savefig(content, format=suffix, dpi=dpi, metadata=METADATA[suffix], facecolor="white")
    return content.getvalue()
