"""The report's sections on other estimators and on diagnostics. Neither may cost the reader the main result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from markupsafe import Markup

from dag2est.api.compare import Comparison, compare
from dag2est.api.diagnostics import Diagnostics
from dag2est.api.fit import Fit
from dag2est.api.study import Study
from dag2est.base.documents.document import Block, Bullets, Document, Text, printable
from dag2est.base.warning_filters import silenced
from dag2est.errors import Error, StudyWarning
from dag2est.estimation.checks.positivity.diagnostics import StepSummary
from dag2est.estimation.fitting.estimates import estimates_of
from dag2est.estimation.fitting.follow_up import when
from dag2est.estimation.fitting.grid_series import spanning_regime
from dag2est.output.pages.figures import Plot, plots_figure
from dag2est.output.pictures.axes import size_for
from dag2est.output.pictures.plots import forest, forest_lines
from dag2est.study.spec import Spec
from dag2est.tables.cohort.inputs import Opened
from dag2est.workflows.comparison.entries import methods_serving
from dag2est.workflows.comparison.labels import name_of

MOST_PANELS, MOST_FOREST_ROWS = 6, 24
LAST_HORIZON_ALONE = (
    "The other methods were fitted for the last horizon alone. Their default models may then keep more products "
    "than they would for a whole curve."
)


def subheading(title: str) -> Text:
    return Text(Markup("<h3>{}</h3>").format(printable(title)))


def subsections(document: Document) -> list[Block]:
    return [block for section in document for block in (subheading(section.title), *section.blocks)]


def in_brief(spec: Spec, fit: Fit) -> Spec:
    """Of a grid, only the comparison that the page opens with."""
    grid, plan = spec.estimand.grid, fit._solution.plan
    if not grid.points:
        return spec
    names = (spanning_regime(plan), plan.choices.reference)
    regimes = {name: spec.estimand.regimes[name] for name in names}
    bias = {
        node: own if isinstance(own, float) else {name: own.get(name, 0.0) for name in names}
        for node, own in spec.estimand.bias.items()
    }
    return spec.asking(regimes=regimes, grid=replace(grid, msm=None), contrasts={}, bias=bias)


def other_estimators(spec: Spec, fit: Fit, complete_cases: bool) -> list[Block]:
    opened, methods = fit._opened, methods_serving(fit._chain, fit._solution.plan.choices.continuous)
    blocks: list[Block] = [subheading("The methods side by side")]
    if spec.estimand.horizons[1:]:  # each would cost every estimator another chain of regressions
        spec = spec.asking(horizons=spec.estimand.horizons[-1:])
        if spec.models.outcome == "default" and not spec.models.hazard:
            blocks.append(Text(LAST_HORIZON_ALONE))
    blocks += _compared(replace(in_brief(spec, fit), compare={}), opened, complete_cases, methods, fit)
    if spec.compare:
        blocks += [subheading("The study's own comparisons"), *_compared(spec, opened, complete_cases)]
    return blocks


def _compared(
    spec: Spec, opened: Opened, complete_cases: bool, methods: Sequence[str] | None = None, fit: Fit | None = None
) -> list[Block]:
    try:
        with silenced(StudyWarning):
            comparison = compare(Study(spec), opened, complete_cases=complete_cases, methods=methods)
    except Error as error:
        return [Text(f"These could not be fitted: {error}", "warning")]
    comparison = _with_own(spec, comparison, fit) if fit else comparison
    tidy, blocks = comparison.tidy(), list(comparison._document()[0].blocks)
    measure = "difference" if "difference" in set(tidy["measure"]) else "mean"
    if spec.estimand.horizons:
        blocks.insert(0, Text(f"Each estimator's {measure} {when(spec.visits, spec.estimand.horizons[-1])}:"))
    if (rows := forest_lines(tidy, measure)) <= MOST_FOREST_ROWS:
        caption = "Justified estimators differ in the models that they rely on, so a wide gap points to a wrong model."
        if spec.compare:
            caption = "The estimators that the study lists under compare."
        blocks.append(plots_figure([partial(forest, tidy, measure)], size_for(0.7 * rows), caption))
    if comparison.warnings:
        blocks += [Text("Warnings for these estimators:"), Bullets(comparison.warnings)]
    return blocks


def _with_own(spec: Spec, comparison: Comparison, fit: Fit) -> Comparison:
    """The page's own method keeps the estimates that the page opens with."""
    if not (refit := comparison._fitted.get(fit.method)):
        return comparison
    own = {name_of(row): row for row in estimates_of(fit._solution)}
    refit = replace(refit, estimates=[own.get(name_of(row), row) for row in refit.estimates])
    return Comparison(spec, {**comparison._results, fit.method: refit})


def _worst_first(steps: list[StepSummary]) -> list[StepSummary]:
    """Those with a model, by their least probability. Of two whose plots would mirror each other, only the worse."""
    distinct: dict[object, StepSummary] = {}
    for step in sorted((step for step in steps if step.histograms is not None), key=lambda step: step.propensity[0]):
        split = frozenset({step.following, step.at_risk - step.following})
        distinct.setdefault((step.node, step.group, split), step)
    return list(distinct.values())


def diagnostic_blocks(fit: Fit) -> tuple[list[Block], list[Block]]:
    """The love plot, and then all the rest."""
    try:
        checks = fit.diagnostics()
    except Error as error:
        failure: list[Block] = [Text(f"The diagnostics could not be computed: {error}", "warning")]
        return failure, failure
    return _balance(checks, fit.method), _in_detail(checks)


def _balance(checks: Diagnostics, method: str) -> list[Block]:
    if not (rows := len(checks._differences())):
        return []
    caption = (
        "How far those who follow a regime differ from all who could have, in standard deviations. "
        "Weighting should bring each covariate to the left of the dotted line."
    )
    if method == "gcomp":
        caption += " G-computation uses no weights, but where they fail, it must extrapolate."
    return [subheading("Balance"), plots_figure([checks.plot_balance], size_for(0.6 * rows), caption)]


def _in_detail(checks: Diagnostics) -> list[Block]:
    steps = _worst_first(checks._steps)
    plots: list[Plot] = [
        partial(checks.plot_overlap, event=step.event, regime=step.regime, group=step.group) for step in steps
    ]
    if not plots:
        return subsections(checks._document())
    caption = "Fitted probabilities of following the regime, and the weights. Probabilities near 0 strain positivity."
    if len(plots) >= MOST_PANELS:
        caption += f" Of {len(plots)} steps, these {MOST_PANELS - 1} have the least probabilities."
    plots = plots[: MOST_PANELS - 1]
    if checks._weights:
        plots.append(checks.plot_weights)
    return [plots_figure(plots, (3.9, 2.3), caption), *subsections(checks._document())]
