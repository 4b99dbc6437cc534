"""Writes pictures to files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from dag2est.documents.writing import PathLike, check_outputs, write_whole
from dag2est.errors import NotIdentified, SpecError
from dag2est.identification.derivation import derive
from dag2est.pictures.diagram import Diagram
from dag2est.pictures.graphs import dag_diagram, swig_diagram
from dag2est.study.spec import Spec, Variant
from dag2est.wording import did_you_mean, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("svg", "png", "pdf")
VIEWS = ("swig", "dag", "plan")


def picture_format(path: PathLike) -> str:
    """Call this before any long work, so that a bad name is refused at once."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise SpecError(f"cannot tell what kind of picture {path} should be. End its name with .svg, .png or .pdf.")
    return suffix


def save_figure(ax: Axes, path: PathLike) -> None:
    from dag2est.pictures.rendering import figure_bytes

    write_whole(path, figure_bytes(ax, picture_format(path)))


def draw(spec: Spec, variant: Variant, view: str, path: PathLike, caption: bool = True) -> list[str]:
    """Writes the picture, and returns the warnings that go with it."""
    from dag2est.pictures.lettering import lacking
    from dag2est.pictures.painting import diagram_bytes

    suffix = picture_format(path)
    check_outputs([path], spec.sources)
    diagram, warnings = diagram_of(spec, variant, view)
    write_whole(path, diagram_bytes(diagram if caption else diagram.uncaptioned(), suffix))
    if suffix != "svg" and (absent := lacking("".join(diagram.vertices))):
        warnings.append(f"No installed font has {listing(absent, 'or', 6)}. Install one that does, or draw an SVG.")
    return warnings


def diagram_of(spec: Spec, variant: Variant, view: str = "swig") -> tuple[Diagram, list[str]]:
    """A graph is drawn even if it has no formula, with the path that is to blame. A plan needs one."""
    if view not in VIEWS:
        raise SpecError(f"the view '{view}' is not one of {listing(VIEWS, 'or')}.{did_you_mean(view, VIEWS)}")
    if view == "plan":
        return _plan_of(spec, variant)
    build = swig_diagram if view == "swig" else dag_diagram
    if (bare := build(spec)).too_large:
        return bare, []
    try:
        derivation = derive(spec, variant)
    except NotIdentified as refusal:
        return build(spec, refusal.path), ["The graph gives no formula for the effect. `dag2est identify` says why."]
    return build(spec, derivation.open_path), list(derivation.warnings)


def _plan_of(spec: Spec, variant: Variant) -> tuple[Diagram, list[str]]:
    from dag2est.pictures.plans import plan_diagram
    from dag2est.plan.chain import build_chain
    from dag2est.plan.lowering import lower, presumed_choices

    chain = build_chain(spec, variant)
    choices = presumed_choices(chain)
    if len(spec.outcomes) == 1:
        return plan_diagram(lower(chain, choices)), list(chain.warnings)
    plan = lower(chain, choices, horizons=2)
    return plan_diagram(plan, horizon=plan.means[-1].visit), list(chain.warnings)
