"""A fit as sections of text and tables, for the terminal, notebooks and the report."""

from collections.abc import Iterator

from dag2est.base.documents.document import Block, Section, Table, Text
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
from dag2est.estimation.fitting.result import Result
from dag2est.estimation.fitting.structural import structural_blocks
from dag2est.estimation.fitting.visit_tables import curve_blocks, meaning, model_blocks
from dag2est.identification.statements import target_words
from dag2est.plan.nodes import Contrast, Mean, Summed
from dag2est.plan.recipe import METHOD_NAMES, conditions_text, rows_text


def summary(result: Result, level: float, bands: bool) -> Section:
    solution, spec = result.solution, result.solution.plan.spec
    sample = result.sample
    sample += f" in {counted(solution.clusters, 'cluster')}" if solution.clusters else ""
    sample += f", weighted by '{spec.weights}'" if spec.weights else ""
    about = f"The target is {target_words(result.chain.derivation.swig)}: {regimes_text(solution.plan)}."
    head = [
        Text(f"{about} Estimated by {METHOD_NAMES[solution.plan.method]} on {sample}, from"),
        Text(formulas_text(result.chain), "code"),
    ]
    return Section(spec.title or "Estimates", [*head, Text(""), *estimate_blocks(result, level, bands)])


def estimate_blocks(result: Result, level: float = 0.95, bands: bool = False) -> list[Block]:
    solution = result.solution
    plan, estimates = solution.plan, estimates_of(solution, level, bands)
    foot = [Text("A ratio's SE is that of its logarithm.")] if any(node.is_ratio for node in plan.contrasts) else []
    foot += [Text(note) for note in interval_notes(solution, level) if note not in result.notes]
    tables = curve_blocks(plan, estimates, level, bands) if result.horizons else [estimates_table(estimates, level)]
    checks = heterogeneity_blocks(plan, heterogeneity_tests(solution)) + natural_course_blocks(
        solution, result.observed
    )
    about = " ".join(meaning(plan.spec))
    head = [Text(about), Text("")] if about else []
    return [*head, *tables, *foot, *structural_blocks(solution, level), *checks]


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
