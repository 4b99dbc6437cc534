"""Writes an analysis as one HTML page."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from markupsafe import Markup

from dag2est.api import fit_document, report_sections
from dag2est.api.estimator import Estimator
from dag2est.api.fit import Fit
from dag2est.api.fit_plot import figures_of
from dag2est.api.identify import Identification
from dag2est.api.study import Study, series_listing, spec_of
from dag2est.base.documents.displayed import raise_warnings
from dag2est.base.documents.document import Block, Bullets, Section, Text, bulleted, printable
from dag2est.base.documents.html import page
from dag2est.base.documents.writing import PathLike, check_outputs, write_whole
from dag2est.base.warning_filters import filters_kept
from dag2est.base.wording import listing
from dag2est.errors import NotIdentified, SpecError
from dag2est.identification.statements import assumptions, regimes_served
from dag2est.output.pages import identification, prose
from dag2est.output.pages.figures import diagram_figure
from dag2est.output.pages.provenance import reproduction
from dag2est.output.pages.stack import stack_blocks
from dag2est.output.pictures.drawing import diagram_of
from dag2est.output.pictures.graphs import distinct_swigs, swig_diagram
from dag2est.plan.chain import Chain
from dag2est.plan.lowering import spelled_out
from dag2est.plan.recipe import METHOD_NAMES
from dag2est.study.models import own_variant
from dag2est.study.spec import Spec
from dag2est.tables.cohort.inputs import File


def report(study: Study, data: Any, path: PathLike, method: str = "gcomp", *, complete_cases: bool = False) -> Fit:
    """Fit the study, and write the analysis as one HTML page.

    The page has the graph, assumptions, proof, models, estimates and diagnostics. It has no rows of the table.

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
    sections = [*_reasoning(fit._chain), *_findings(spec, fit, complete_cases)]
    sections.append(reproduction(spec, data, method, complete_cases))
    subtitle = f"By {METHOD_NAMES[fit.method]}, on {fit._result.sample}."
    write_whole(path, page(_title(spec), subtitle, prose.answer(fit._solution, fit._chain), fit.warnings, sections))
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


def _graph(spec: Spec, figures: Sequence[Block]) -> Section:
    about = (
        "The study's causal graph, drawn as a single-world intervention graph (SWIG). A superscript marks the value "
        "that a variable would take under the regime. Each arrow that is absent is an assumption."
    )
    blocks: list[Block] = [Text(about), *figures]
    visits = spec.visits  # the first shows the pattern
    stands_for = [
        f"{node} stands for {listing(block, most=60)}."
        for node, block in spec.columns.items()
        if visits.visit_of.get(node) in (None, visits.first)
    ]
    if stands_for:
        blocks.append(Text(" ".join(stands_for)))
    return Section("The graph", blocks)


def _reasoning(chain: Chain) -> list[Section]:
    derivation, specs = chain.derivation, (own.derivation.spec for own in (chain, *chain.others))
    studies = distinct_swigs([spec.unweighted or spec for spec in specs])
    graph = _graph(chain.spec, [diagram_figure(swig_diagram(study, derivation.open_path)) for study in studies])
    if not derivation.justified:
        objection = Text(f"There is no proof: {derivation.objection}.", "warning")
        return [graph, Section("The formula", [*identification.formula_blocks(derivation), objection])]

    def for_each(blocks_of: Callable[[Chain], list[Block]]) -> list[Block]:
        blocks: list[Block] = []
        for own in (chain, *chain.others):
            if chain.others:
                blocks.append(report_sections.subheading(f"For {regimes_served(own.derivation)}"))
            blocks += blocks_of(own)
        return blocks

    about = "The answer is an effect only if these hold and the models are right. The data alone cannot confirm them."
    assumed = Section("Assumptions", [Text(about), *for_each(_assumed)])
    return [graph, assumed, Section("Formula and proof", for_each(_proved))]


def _assumed(chain: Chain) -> list[Block]:
    if not assumptions(chain.derivation):
        return [Text("None: nothing is set and nobody is lost, so the mean is the observed one.")]
    return [identification.assumptions_table(chain.derivation)]


def _proved(chain: Chain) -> list[Block]:
    derivation, blocks = chain.derivation, identification.formula_blocks(chain.derivation)
    if not chain.complete:
        blocks.append(Text(f"The proof is of the formula, not of the fitted models. {prose.INCOMPLETE}", "warning"))
    left_out = report_sections.subsections(bulleted("Left out", Identification(derivation).left_out))
    return [*blocks, *identification.proof_blocks(derivation), *left_out]


@filters_kept()
def _findings(spec: Spec, fit: Fit, complete_cases: bool) -> list[Section]:
    plan = spelled_out(fit._chain, fit._solution.plan)
    others = report_sections.other_estimators(spec, fit, complete_cases)
    warned = [Text(warning, "warning") for warning in fit.warnings] or [Text("The fit raised no warnings.")]
    methods = printable(prose.methods_paragraph(fit._solution, fit._chain))
    return [
        Section(
            "Models",
            [*fit_document.models_blocks(fit._solution), *report_sections.subsections(bulleted("Notes", fit.notes))],
        ),
        Section(
            "Estimates", [*figures_of(fit._result, in_full=True), *fit_document.estimate_blocks(fit._result), *others]
        ),
        Section("Diagnostics and warnings", [*warned, *report_sections.diagnostic_blocks(fit)]),
        Section("The stacked estimating functions", stack_blocks(plan, fit._solution.cohort.schema)),
        Section("A methods paragraph to adapt", [Text(Markup("<blockquote>{}</blockquote>").format(methods))]),
    ]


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
    sections = [_graph(spec, [diagram_figure(diagram)]), Section("Why there is no estimate", reasons), provenance]
    return page(_title(spec), "Not identified. The data were not analysed.", [answer], [], sections)
