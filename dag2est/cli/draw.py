from pathlib import Path
from typing import Annotated

from typer import Option

import dag2est
from dag2est.cli import options
from dag2est.cli.output import print_warnings
from dag2est.errors import SpecError


def draw(
    study: options.StudyPath,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="Ends in .svg, .png or .pdf.")],
    dag: Annotated[bool, Option("--dag", help="Draw the plain graph, at its own positions if it has any.")] = False,
    plan: Annotated[bool, Option("--plan", help="Draw the chain of models that --method fits.")] = False,
    method: options.MethodName = "gcomp",
    regime: Annotated[
        str | None, Option("--regime", metavar="NAME", help="Draw this regime. Default: one with rules, if any.")
    ] = None,
    caption: Annotated[bool, Option("--caption/--no-caption", help="Explain the marks below the picture.")] = True,
) -> None:
    """Draw the graph as SVG, PNG or PDF.

    The default is the single-world intervention graph (SWIG). If there is no formula, the open path is marked.
    """
    from dag2est.api.study import spec_of
    from dag2est.output.pictures import drawing
    from dag2est.study.models import own_variant

    if dag and plan:
        raise SpecError("--dag and --plan are different pictures. Choose one.")
    spec = spec_of(dag2est.load(study))
    view = "dag" if dag else "plan" if plan else "swig"
    print_warnings(drawing.draw(spec, own_variant(spec, method), view, output, caption, regime))
