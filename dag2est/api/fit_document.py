"""A fit as sections of text and tables, for the terminal, notebooks and the report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from dag2est.base.documents.document import Block, Document, Section, Table, Text, bulleted, warning_sections
from dag2est.base.wording import counted
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.estimates import estimates_of, estimates_table, interval_notes
from dag2est.estimation.fitting.heterogeneity import heterogeneity_tests
from dag2est.estimation.fitting.question_tables import (
    formulas_text,
    heterogeneity_blocks,
    natural_course_blocks,
    regimes_text,
)
from dag2est.estimation.fitting.visit_tables import curve_blocks, meaning, model_blocks
from dag2est.identification.statements import target_words
from dag2est.plan.nodes import RATIOS, Contrast, Mean, Summed
from dag2est.plan.recipe import METHOD_NAMES, conditions_text, rows_text

if TYPE_CHECKING:
    from dag2est.api.fit import Fit


def document(fit: Fit, level: float = 0.95, bands: bool = False) -> Document:
    summary, models = _summary(fit, level, bands), Section("Models", models_blocks(fit._solution))
    return [summary, models, *bulleted("Notes", fit.notes), *warning_sections(fit.warnings)]


def rich_document(fit: Fit) -> Document:
    from dag2est.api.fit_plot import figures_of
    from dag2est.output.pages.prose import answer

    summary, *rest = document(fit)
    opening = [*map(Text, answer(fit._solution, fit._chain)), *figures_of(fit, in_full=False)]
    return [Section(summary.title, [*opening, *summary.blocks]), *rest]


def _summary(fit: Fit, level: float, bands: bool) -> Section:
    solution, spec = fit._solution, fit._solution.plan.spec
    sample = fit._sample
    sample += f" in {counted(solution.clusters, 'cluster')}" if solution.clusters else ""
    sample += f", weighted by '{spec.weights}'" if spec.weights else ""
    about = f"The target is {target_words(fit._chain.derivation.swig)}: {regimes_text(solution.plan)}."
    head = [
        Text(f"{about} Estimated by {METHOD_NAMES[fit.method]} on {sample}, from"),
        Text(formulas_text(fit._chain), "code"),
    ]
    return Section(spec.title or "Estimates", [*head, Text(""), *estimate_blocks(fit, level, bands)])


def estimate_blocks(fit: Fit, level: float = 0.95, bands: bool = False) -> list[Block]:
    solution = fit._solution
    plan, estimates = solution.plan, estimates_of(solution, level, bands)
    foot = [Text("A ratio's SE is that of its logarithm.")] * any(row.measure in RATIOS for row in estimates)
    foot += [Text(note) for note in interval_notes(solution, level) if note not in fit.notes]
    tables = curve_blocks(plan, estimates, level, bands) if fit._has_horizons else [estimates_table(estimates, level)]
    checks = heterogeneity_blocks(plan, heterogeneity_tests(solution)) + natural_course_blocks(solution, fit._observed)
    about = " ".join(meaning(plan.spec)) if plan.spec.visits else ""
    return [*[Text(about), Text("")] * bool(about), *tables, *foot, *checks]


def models_blocks(solution: Solution) -> list[Block]:
    if solution.plan.spec.visits:
        return model_blocks(solution)
    rows = []
    for node, kind, terms in _summed_nodes(solution):
        among = conditions_text(solution.plan.spec, node.rows) or "all rows"
        rows.append((node.name, f"{kind}: {terms}" if terms else kind, among, f"{solution.solved[node].rows:,}"))
    return [Table(("Node", "Model", "Among", "Rows"), rows, frozenset({3}))]


def node_rows(solution: Solution) -> list[tuple[str, str, str, str, int]]:
    return [
        (node.name, kind, terms, rows_text(solution.plan.spec, node.rows), solution.solved[node].rows)
        for node, kind, terms in _summed_nodes(solution)
    ]


def _summed_nodes(solution: Solution) -> Iterator[tuple[Summed, str, str]]:
    """Each model and mean, with its kind and its terms."""
    for node in solution.plan.nodes:
        if isinstance(node, Mean):
            yield node, "weighted mean" if node.weights else "mean", ""
        elif not isinstance(node, Contrast):
            model = solution.description(node)
            yield node, model.kind, model.terms_and_offset
