"""Pictures as blocks of a page: inline SVG, which needs no file beside it."""

import re
from collections.abc import Callable, Sequence

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dag2est.base.documents.document import Text, printable
from dag2est.errors import Error
from dag2est.output.pictures.diagram import Diagram
from dag2est.output.pictures.painting import diagram_bytes
from dag2est.output.pictures.rendering import figure_bytes, styled

Plot = Callable[[Axes], object]


def diagram_figure(diagram: Diagram) -> Text:
    try:
        svg = diagram_bytes(diagram.uncaptioned(), "svg")
    except Error as error:  # it is too large, or pygraphviz is absent
        return Text(f"The graph is not drawn: {error}")
    return _figure(_inline(svg, diagram.description), " ".join(diagram.caption))


def plots_figure(plots: Sequence[Plot], size: tuple[float, float], caption: str) -> Text:
    """Side by side as far as they fit, each of `size` inches. pyplot never sees them, so a notebook shows none."""
    pictures = []
    for plot in plots:
        with styled({"font.size": 8.5}):
            ax = Figure(figsize=size, layout="constrained").add_subplot()
            plot(ax)
            pictures.append(_inline(figure_bytes(ax, "svg"), caption))
    return _figure(Markup('<div class="panels">{}</div>').format(Markup().join(pictures)), caption)


def _figure(picture: Markup, caption: str) -> Text:
    return Text(Markup("<figure>{}<figcaption>{}</figcaption></figure>").format(picture, printable(caption)))


def _inline(content: bytes, description: str) -> Markup:
    """Without what belongs to a file of its own: its style would reach the whole page, and its ids would repeat."""
    svg = content.decode()
    opening, body = svg[svg.index("<svg") + 4 :].split(">", 1)
    opening = re.sub(r' xmlns(:\w+)?="[^"]*"', "", opening)
    body = re.sub(r'<(metadata|style|title)\b.*?</\1>|(?<=<g) id="[^"]*"', "", body, flags=re.DOTALL)
    return Markup('<svg role="img" aria-label="{}"').format(printable(description)) + Markup(f"{opening}>{body}")
