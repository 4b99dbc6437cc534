from pathlib import Path
from typing import Annotated, Any

from typer import Option

import dag2est
from dag2est.cli import options
from dag2est.cli.output import print_document, print_json


def fit(
    study: options.StudyPath,
    data: options.DataPath,
    method: options.MethodName = "gcomp",
    level: options.Level = 0.95,
    bands: Annotated[
        bool, Option("--bands", help="Widen each curve's intervals to hold at all visits, or grid values, at once.")
    ] = False,
    diagnostics: Annotated[
        bool, Option("--diagnostics", help="Also show positivity, weights, balance and terms left out.")
    ] = False,
    plot: Annotated[
        Path | None,
        Option(
            "--plot",
            metavar="FILE",
            help="Also write a forest plot, or curves over visits or doses: .svg, .png or .pdf.",
        ),
    ] = None,
    complete_cases: options.CompleteCases = False,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: options.AsJson = False,
) -> None:
    """Estimate the means or risk curves, and their contrasts.

    The study file sets the regimes, groups, models, learners and kind of variance.
    """
    from dag2est.api.study import spec_of
    from dag2est.base.documents.writing import check_outputs
    from dag2est.estimation.fitting.follow_up import mean_noun
    from dag2est.estimation.fitting.visit_tables import meaning, restricted_mean_words

    if plot:
        from dag2est.output.pictures.drawing import picture_format, save_figure

        picture_format(plot)
    loaded = dag2est.load(study)
    check_outputs([plot], [*spec_of(loaded).sources, data])
    estimator = dag2est.compile(loaded, method)
    table = dag2est.read(data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet)
    result = estimator.fit(table, complete_cases=complete_cases)
    checks = result.diagnostics() if diagnostics else None
    if plot:
        save_figure(result.plot(level=level), plot)
    if not as_json:
        print_document([*result._document(level, bands), *(checks._document() if checks else ())], result.warnings)
        return
    content: dict[str, Any] = {
        "formula": str(result.formula),
        "method": result.method,
        "n": result.n,
        "estimates": result.tidy(level, bands=bands).to_dict("records"),
        "nodes": result.nodes().to_dict("records"),
        "notes": result.notes,
    }
    if result._result.horizons:
        plan = result._solution.plan
        sentences = meaning(plan.spec)
        if any(node.measure == "restricted_mean" for node in plan.contrasts):
            sentences.append(restricted_mean_words(plan.spec))
        content |= {
            "scale": mean_noun(plan.spec),
            "meaning": sentences,
            "bands": bands,
            "at_risk": result.at_risk().to_dict("records"),
        }
    if spec_of(loaded).estimand.by:
        content["heterogeneity"] = result.heterogeneity().to_dict("records")
    if spec_of(loaded).estimand.grid.msm:
        content["msm"] = result.msm(level).to_dict("records")
    if result._result.observed:
        content["natural_course"] = result.natural_course().to_dict("records")
    if checks:
        content["diagnostics"] = {
            name: getattr(checks, name).to_dict("records") for name in ("steps", "weights", "balance", "terms")
        }
    print_json(content, result.warnings)
