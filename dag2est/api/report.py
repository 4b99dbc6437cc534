"""Writes an analysis as one HTML page."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from markupsafe import Markup

from dag2est.api import fit_document, report_sections
from dag2est.api.estimator import Estimator
from dag2est.api.fit import Fit
from dag2est.api.fit_plot import figures_of
from dag2est.api.report_assumptions import graph_tests, tipping_points
from dag2est.api.report_reasoning import graph_and_assumptions, graph_blocks, proofs
from dag2est.api.study import Study, series_listing, spec_of
from dag2est.base.documents.displayed import raise_warnings
from dag2est.base.documents.document import Block, Bullets, Section, Text, bulleted, printable
from dag2est.base.documents.html import page
from dag2est.base.documents.writing import PathLike, check_outputs, write_whole
from dag2est.base.warning_filters import filters_kept
from dag2est.errors import NotIdentified, SpecError
from dag2est.output.pages import prose
from dag2est.output.pages.figures import diagram_figure
from dag2est.output.pages.participants import participant_blocks
from dag2est.output.pages.provenance import reproduction
from dag2est.output.pages.stack import stack_blocks
from dag2est.output.pictures.drawing import diagram_of
from dag2est.plan.lowering import spelled_out
from dag2est.plan.recipe import METHOD_NAMES
from dag2est.study.models import own_variant
from dag2est.study.spec import Spec
from dag2est.tables.cohort.inputs import File


def report(study: Study, data: Any, path: PathLike, method: str = "gcomp", *, complete_cases: bool = False) -> Fit:
    """Fit the study, and write the analysis as one HTML page.

    It opens with the answer, and goes on to who was studied, the estimates, how far to trust them, and the graph with
    its assumptions. It has no rows of the table.

    Parameters
    ----------
    study : Study
        The graph, with its roles, regimes and models.
    data : data frame, dict or path
        A pandas, polars or Dask frame, a dict of columns, a path, or what `dag2est.read` gives.
    path : str or path-like
        The file to write. Its name must end with .html or .htm.
    method : {"gcomp", "ipw", "aipw", "tmle"}, default "gcomp"
        The method of the main estimate, as for `dag2est.compile`.
    complete_cases : bool, default False
        Drop, with a warning, the rows that lack a value which the graph says is recorded.

    Returns
    -------
    Fit

    Raises
    ------
    NotIdentified
        If the study has no formula. The page is written first, and says why.
    DataError, FitError
        If the table does not fit the study, or the fit fails. No page is written.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
    >>> data = {"Z": [0, 0, 0, 1, 1, 1] * 50, "A": [0, 0, 1, 0, 1, 1] * 50, "Y": [1, 2, 3, 4, 6, 7] * 50}
    >>> fit = dag2est.report(study, data, "example.html")
    >>> print(fit.params["difference[1]"].round(2))
    2.0
    """
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise SpecError(f"the report is a web page, but {path} is not named as one. End its name with .html.")
    spec = _without_folder(spec_of(study))
    check_outputs([path], [*spec.sources, data.path if isinstance(data, File) else data])
    try:
        estimator = Estimator(spec, own_variant(spec, method))
    except NotIdentified as refusal:
        write_whole(path, _refusal_page(spec, method, refusal, reproduction(spec, data, method, complete_cases)))
        raise
    fit = estimator._fit(data, complete_cases)
    write_whole(path, _page(spec, fit, complete_cases, reproduction(spec, data, method, complete_cases)))
    raise_warnings(fit.warnings)
    return fit


def _without_folder(spec: Spec) -> Spec:
    """Messages name the study's file, and some end up on a page that is passed around."""
    file = spec.origin.file
    return replace(spec, origin=replace(spec.origin, file=file and Path(file).name))


def _title(spec: Spec) -> str:
    return spec.title or f"The {_effect(spec)}"


def _effect(spec: Spec) -> str:
    return f"effect of {series_listing(spec, spec.treatments, most=4)} on {series_listing(spec, spec.outcomes)}"


@filters_kept()
def _page(spec: Spec, fit: Fit, complete_cases: bool, provenance: Section) -> str:
    """In the order of a paper."""
    chain, result, solution = fit._chain, fit._result, fit._solution
    main, *figures = figures_of(result, in_full=True, at_least_one=True)
    balance, diagnostics = report_sections.diagnostic_blocks(fit)
    tests, failures = graph_tests(spec, fit, complete_cases)
    trust = [*report_sections.other_estimators(spec, fit, complete_cases), *balance, *tests]
    methods = Markup("<blockquote>{}</blockquote>").format(printable(prose.methods_paragraph(solution, chain)))
    notes = report_sections.subsections(bulleted("Notes", fit.notes))
    stack = stack_blocks(spelled_out(chain, solution.plan), solution.cohort.schema)
    sections = [
        Section("Who was studied", participant_blocks(solution.cohort)),
        Section("Estimates", [*fit_document.estimate_blocks(result), *figures]),
        Section("How far to trust it", [*trust, *tipping_points(spec, fit, complete_cases)]),
        graph_and_assumptions(chain),
        Section("A methods paragraph to adapt", [Text(methods)]),
        *proofs(chain),
        Section("Models and notes", [*fit_document.models_blocks(solution), *notes], is_folded=True),
        Section("Diagnostics", diagnostics, is_folded=True),
        Section("The stacked estimating functions", stack, is_folded=True),
        replace(provenance, is_folded=True),
    ]
    subtitle = f"By {METHOD_NAMES[fit.method]}, on {result.sample}."
    return page(_title(spec), subtitle, prose.answer(solution, chain), [*fit.warnings, *failures], sections, [main])


def _refusal_page(spec: Spec, method: str, refusal: NotIdentified, provenance: Section) -> str:
    effect = f"the {_effect(spec)}"
    if refusal.verdict == "not identifiable":
        answer = f"There is no estimate: under this graph, {effect} is not identified, however much data there is."
    else:
        answer = f"There is no estimate: {effect} is not identified by any formula that dag2est found."
    reasons: list[Block] = []
    for paragraph in str(refusal).split("\n\n"):
        first, *rest = paragraph.splitlines()
        reasons.append(Text(first))
        if rest:
            reasons.append(Bullets([line.strip() for line in rest]))
    diagram, _ = diagram_of(spec, own_variant(spec, method))
    graph = Section("The graph", graph_blocks(spec, diagram_figure(diagram)))
    sections = [graph, Section("Why there is no estimate", reasons), provenance]
    return page(_title(spec), "Not identified. The data were not analysed.", [answer], [], sections)
