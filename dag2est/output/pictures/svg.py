"""A matplotlib backend for SVG whose text states its own width, so that it fits in whatever font the viewer has."""

from io import StringIO
from typing import Any, BinaryIO

from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG

from dag2est.output.pictures.lettering import measurable

SCALING = 'lengthAdjust="spacingAndGlyphs"'


class FittedTextRenderer(RendererSVG):
    def __init__(self, width: float, height: float, metadata: Any) -> None:
        self.markup = StringIO()
        super().__init__(width, height, self.markup, metadata=metadata)

    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> tuple[float, float, float]:
        return super().get_text_width_height_descent(s if ismath else measurable(s), prop, ismath)

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = False, mtext: Any = None
    ) -> None:
        start = self.markup.tell()
        super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
        if not ismath:  # mathematics is placed a glyph at a time
            width = self.get_text_width_height_descent(s, prop, ismath)[0]
            self.markup.seek(start)
            element = self.markup.read()
            self.markup.seek(start)
            self.markup.write(element.replace("<text ", f'<text textLength="{width:.2f}" {SCALING} ', 1))


class FigureCanvas(FigureCanvasSVG):
    def print_svg(self, filename: BinaryIO, *, metadata: Any = None, **_: Any) -> None:
        self.figure.set_dpi(72)  # savefig restores it
        width, height = self.figure.get_size_inches() * 72
        renderer = FittedTextRenderer(width, height, metadata)
        self.figure.draw(renderer)
        renderer.finalize()
        filename.write(renderer.markup.getvalue().encode())
