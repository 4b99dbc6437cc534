"""Writes pictures to files."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from dag2est.base.documents.writing import PathLike, check_outputs, write_whole
from dag2est.base.wording import did_you_mean, listing
from dag2est.errors import NotIdentified, SpecError
from dag2est.identification.derivation import derive
from dag2est.identification.eligibility import among_eligible
from dag2est.identification.regimes import regime_studies, with_rules
from dag2est.output.pictures.diagram import Diagram
from dag2est.output.pictures.graphs import dag_diagram, distinct_swigs, swig_diagram
from dag2est.study.spec import Spec, Variant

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
    from dag2est.output.pictures.rendering import figure_bytes

    write_whole(path, figure_bytes(ax, picture_format(path)))


def draw(
    spec: Spec, variant: Variant, view: str, path: PathLike, caption: bool = True, regime: str | None = None
) -> list[str]:
    """Writes the picture, and returns the warnings that go with it."""
    from dag2est.output.pictures.lettering import lacking
    from dag2est.output.pictures.painting import diagram_bytes

    suffix = picture_format(path)
    check_outputs([path], spec.sources)
    diagram, warnings = diagram_of(spec, variant, view, regime)
    write_whole(path, diagram_bytes(diagram if caption else diagram.uncaptioned(), suffix))
    if suffix != "svg" and (absent := lacking("".join(diagram.vertices))):
        warnings.append(f"No installed font has {listing(absent, 'or', 6)}. Install one that does, or draw an SVG.")
    return warnings


def diagram_of(
    spec: Spec, variant: Variant, view: str = "swig", regime: str | None = None
) -> tuple[Diagram, list[str]]:
    """A graph is drawn even if it has no formula, with the path that is to blame. A plan needs one."""
    if view not in VIEWS:
        raise SpecError(f"the view '{view}' is not one of {listing(VIEWS, 'or')}.{did_you_mean(view, VIEWS)}")
    if regime is not None and spec.estimand.regimes and regime not in spec.estimand.regimes:
        choices = f"It has {listing(spec.estimand.regimes)}.{did_you_mean(regime, spec.estimand.regimes)}"
        raise SpecError(f"the study has no regime '{regime}'. {choices}")
    if view == "plan":
        return _plan_of(spec, variant, regime)
    build, studies = swig_diagram if view == "swig" else dag_diagram, regime_studies(with_rules(among_eligible(spec)))
    if regime is not None:
        studies = [min(studies, key=lambda study: (regime not in study.serves, bool(study.serves)))]
    chosen = min(distinct_swigs(studies), key=lambda study: not study.rules)
    if (bare := build(chosen)).too_large:
        return bare, []
    derivations = []
    for study in studies:  # the first with no formula is drawn, since its refusal is the one that others report
        own = spec.asking(regimes={name: spec.estimand.regimes[name] for name in study.serves if spec.estimand.regimes})
        try:
            derivations.append(derive(own if study.serves else spec, variant))
        except NotIdentified as refusal:
            warning = "The graph gives no formula for the effect. `dag2est identify` says why."
            return build(study, refusal.path), [warning]
    warnings = dict.fromkeys(warning for derivation in derivations for warning in derivation.warnings)
    return build(chosen, derivations[0].open_path), list(warnings)  # only a stated formula has one, and no rules


def _plan_of(spec: Spec, variant: Variant, regime: str | None) -> tuple[Diagram, list[str]]:
    from dag2est.output.pictures.plans import plan_diagram
    from dag2est.plan.chain import build_chain
    from dag2est.plan.lowering import lower, presumed_choices

    chain = build_chain(spec, variant)
    choices, warnings = presumed_choices(chain), list(chain.warnings)
    if regime is not None:
        if not (own := tuple(one for one in choices.regimes if one.name == regime)):
            raise SpecError(f"without a table, the regimes are taken to be 1 and 0. List '{regime}' under `regimes`.")
        choices = replace(choices, regimes=own, reference=regime)
    if len(spec.outcomes) == 1 and regime is None:
        try:
            return plan_diagram(lower(chain, choices)), warnings
        except SpecError:  # the study's own contrasts may name levels that only a table has
            warnings.append("The study's own contrasts are not drawn, since they name what only a table can give.")
    plan = lower(chain, choices, horizons=2)
    return plan_diagram(plan, plan.last_visit if len(spec.outcomes) > 1 else None), warnings
