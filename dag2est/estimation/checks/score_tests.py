"""Robust score tests of the terms that models leave out. Over visits, a series of models is tested as one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dag2est.base.arrays import Array, add_at, or_one
from dag2est.errors import DataError
from dag2est.estimation.checks.score_statistics import flags_of, least_p_value, p_value_of
from dag2est.estimation.design.candidates import MOST_PAIRED, Candidate, Candidates, spreads_of, variables_of
from dag2est.estimation.design.layout import Layout
from dag2est.estimation.engine.sandwich import by_cluster, merge_clusters
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.engine.system import System
from dag2est.plan.keys import PROPENSITY
from dag2est.plan.nodes import Design, Model, Probability, Rows, is_fluctuation
from dag2est.study.expressions.tree import Column, columns_in
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.source import POOLED_ROWS, total

MOST_COLUMNS, MOST_POOLED_CELLS = 600, 120_000_000  # that are tested in one model; the cells bound a block's memory
MOST_PER_DESIGN = 2  # models that are tested, where many regimes or horizons each have one
NO_RESIDUAL = 1e-16  # of the response's mean square

Offered = dict[Design, tuple[Model, dict[str, Candidate]]]


class Finding(NamedTuple):
    series: str  # of models, in words
    name: str  # of the term
    p_value: float
    is_flagged: bool  # allowing for the number of tests
    rank: int
    candidates: dict[Design, tuple[Model, Candidate]]  # for each design of the series that could take it


@dataclass
class _Test:
    model: Model
    layout: Layout
    lines: Array  # of the layout's matrix, those of the candidates
    places: Array  # of each among the columns of its series
    spans: list[slice]  # of each candidate among those lines
    projections: list[Array] = field(default_factory=list)  # on the model's columns, for each response
    dispersion: float = 0.0
    least_p: list[tuple[float, int]] | None = None  # of each candidate, with its rank, if the first pass can tell


@dataclass
class _Series:
    name: str
    tests: list[_Test]
    spans: dict[str, slice]  # of each candidate among its columns
    curves: list[bool]  # which candidates are
    responses: int
    offered: Offered

    @property
    def width(self) -> int:
        return max(span.stop for span in self.spans.values())


def score_tests(solution: Solution, models: Sequence[Model], in_full: bool = False) -> list[Finding]:
    """The likeliest first. Unless `in_full`, a series is left out if the first pass shows that none can be flagged."""
    cohort, system = solution.cohort, solution.system
    every = _every_series(
        solution, [m for m in models if not (is_fluctuation(m) or m.design.learners or m.design.saturated)]
    )
    if every:
        _project(solution, [test for series in every for test in series.tests])
    if not (tested := [series for series in every if in_full or _may_be_flagged(series, len(every))]):
        return []
    merge = partial(_each, merge_clusters if cohort.schema.cluster else total)
    findings = []
    for series, sums in zip(tested, cohort.source.gather(partial(_sums, system, tested), merge), strict=True):
        findings += _findings(series, sums, bool(cohort.schema.cluster), len(every))
    return sorted(findings, key=lambda finding: finding.p_value)


def _every_series(solution: Solution, models: list[Model]) -> list[_Series]:
    grouped: dict[str, dict[Design, list[Model]]] = {}
    for model in models:
        grouped.setdefault(_series_name(solution, model), {}).setdefault(model.design, []).append(model)
    columns = (column for model in models for own in variables_of(model.design) for column in _columns_of(own))
    spreads = spreads_of(solution.cohort, solution.plan, list(dict.fromkeys(columns)))

    def offered(model: Model) -> tuple[Model, dict[str, Candidate]]:
        return model, Candidates(solution.cohort, model, spreads).all(_paired(solution.system, model))

    every = (
        _series(solution, name, designs, {design: offered(users[-1]) for design, users in designs.items()})
        for name, designs in grouped.items()
    )
    return [series for series in every if series]


def _columns_of(variable: Column) -> tuple[str, ...]:
    return getattr(variable, "columns", (variable.name,))


def _series_name(solution: Solution, model: Model) -> str:
    visits = solution.plan.spec.visits
    if isinstance(model, Probability) and model.rows.is_doubled:
        return f"the density ratio of {visits.general(model.event)} under '{model.key.target.regime}'"
    if isinstance(model, Probability):
        return f"Pr({visits.general(model.event)})"
    if visits and not model.rows.parts:
        return "the outcome models"
    return model.name if model.key.role == PROPENSITY else model.key.stem


def _paired(system: System, model: Model) -> list[Column]:
    variables = variables_of(model.design)
    if len(variables) <= MOST_PAIRED:
        return variables
    coordinates = system.coordinates[model]
    sizes = np.abs(system.coefficients[model] @ coordinates.whiten).max(axis=0) * coordinates.spreads
    largest = (coordinates.layout.terms[place] for place in np.argsort(-sizes, kind="stable"))
    names = list(dict.fromkeys(name for term in largest for name in columns_in(*term)))[:MOST_PAIRED]
    return [own for own in variables if own.name in names]


def _series(solution: Solution, name: str, designs: dict[Design, list[Model]], offered: Offered) -> _Series | None:
    layouts = {design: own for design in designs if (own := _layout(solution, *offered[design]))}
    widths: dict[str, int] = {}
    for _, lines in layouts.values():
        widths |= {term: max(len(own), widths.get(term, 0)) for term, own in lines.items()}
    if not widths:
        return None
    ends = np.cumsum(list(widths.values())).tolist()
    spans = {term: slice(end - width, end) for (term, width), end in zip(widths.items(), ends, strict=True)}
    tests = []
    for design, (layout, lines) in layouts.items():
        places = np.concatenate([spans[term].start + np.arange(len(own)) for term, own in lines.items()])
        users, stops = designs[design], np.cumsum([len(own) for own in lines.values()]).tolist()
        parts = [slice(start, stop) for start, stop in pairwise([0, *stops])]
        for place in np.unique(np.linspace(0, len(users) - 1, MOST_PER_DESIGN).astype(int)):
            tests.append(_Test(users[place], layout, np.concatenate(list(lines.values())), places, parts))
    found = [offered[design][1] for design in designs]
    curves = [any(term in own and own[term].is_curve for own in found) for term in spans]
    return _Series(
        name, tests, spans, curves, max(len(solution.system.coefficients[test.model]) for test in tests), offered
    )


def _layout(solution: Solution, model: Model, candidates: dict[str, Candidate]) -> tuple[Layout, dict[str, Any]] | None:
    """With the lines of each candidate. If they are too many, the later ones go."""
    design, rows = model.design, min(solution.solved[model].rows, POOLED_ROWS) if model.rows.parts else 1
    widest = min(MOST_COLUMNS, int(MOST_POOLED_CELLS / rows))
    own = sorted(candidates.values(), key=lambda candidate: candidate.is_curve)[::-1][:widest]
    main = ((), *((column,) for column in variables_of(design)))
    while own:
        try:
            layout = Layout(solution.cohort, Design((*main, *(one.tested for one in own)), design.recorded))
        except DataError:
            layout = None
        if layout and len(layout.names) <= widest + len(own[0].tested):
            lines: dict[str, list[int]] = {}
            names = {one.tested: one.name for one in own}
            for line, term in enumerate(layout.terms):
                if term in names:
                    lines.setdefault(names[term], []).append(line)
            return (layout, lines) if lines else None
        own = own[: 2 * len(own) // 3]
    return None


def _parts(system: System, test: _Test, block: Block) -> tuple[Array, Array, Array, Array | float]:
    """The layout's matrix, the residuals, their variances but for a factor, and the weights."""
    model = test.model
    fitted = system.fitted(block, model, system.coefficients[model])
    variances = system.links[model].variances(fitted)
    columns = test.layout.matrix(block, model.rows)
    return columns, system.response(block, model) - fitted, variances, or_one(system.weights(block, model))


def _project(solution: Solution, tests: list[_Test]) -> None:
    sums = solution.cohort.source.gather(partial(_moments, solution.system, tests))
    for test, (squares, variances, moments, screen) in zip(tests, sums, strict=True):
        solved = solution.solved[test.model]
        has_residuals = squares > NO_RESIDUAL * solved.weight * solved.scale**2 and variances > 0
        test.dispersion = squares / variances if has_residuals else 0.0
        test.projections = [cross @ np.linalg.pinv(own, 1e-13, hermitian=True) for cross, own in moments]
        if screen and has_residuals:
            score, *grams = screen
            score, explained = score / np.sqrt(test.dispersion), test.projections[0] @ moments[0][0].T
            test.least_p = [
                least_p_value(score[span], gram - explained[span, span], gram.diagonal())
                for span, gram in zip(test.spans, grams, strict=True)
            ]


def _moments(system: System, tests: list[_Test], block: Block) -> list[Any]:
    """With even weights and one response, these also give the test by the model's own variance."""
    found = []
    for test in tests:
        columns, residuals, variances, weights = _parts(system, test, block)
        matrix, screen = system.coordinates[test.model].matrix(block), []
        weighted = (matrix * (own * weights) for own in variances)
        moments = [((columns @ own.T)[test.lines], matrix @ own.T) for own in weighted]
        if (
            len(residuals) == 1
            and not (test.model.weights or test.model.rows.is_doubled)
            and block.weights(test.model.rows) is None
        ):
            lines = (columns[test.lines[span.start] : test.lines[span.stop - 1] + 1] for span in test.spans)
            screen = [(columns @ residuals[0])[test.lines], *((own * variances[0]) @ own.T for own in lines)]
        found.append(((residuals**2 * weights).sum(), (variances * weights).sum(), moments, screen))
    return found


def _may_be_flagged(series: _Series, count: int) -> bool:
    """A test must reject by the model's own variance too. The scores of several models add up, so they get no bound."""
    least = series.tests[0].least_p
    return len(series.tests) > 1 or least is None or any(flags_of(least, series.curves, count))


def _sums(system: System, every: list[_Series], block: Block) -> list[tuple[list[Any], Any]]:
    return [_series_sums(system, series, block) for series in every]


def _series_sums(system: System, series: _Series, block: Block) -> tuple[list[Any], Any]:
    """Each person's scores are summed over the models, and so over visits, before they are squared."""
    spans, frequencies = list(series.spans.values()), block.frequencies()
    scores = np.zeros((series.width, series.responses, block.size))
    expected = [np.zeros((series.responses, *[span.stop - span.start] * 2)) for span in spans]
    whole = np.zeros((series.width, series.responses))
    for test in (test for test in series.tests if test.dispersion):
        columns, residuals, variances, weights = _parts(system, test, block)
        columns = columns[test.lines]
        matrix, index = system.coordinates[test.model].matrix(block), block.index(test.model.rows)
        copies = or_one(block.frequencies(test.model.rows))
        for response, projection in enumerate(test.projections):
            left = np.zeros((series.width, columns.shape[1]))
            left[test.places] = columns - projection @ matrix
            deviations = np.sqrt(test.dispersion * variances[response] / copies) * weights
            whole[test.places, response] += (columns * columns) @ deviations**2
            spread = left * deviations
            for own, span in zip(expected, spans, strict=True):
                own[response] += spread[span] @ spread[span].T
            left *= residuals[response] * weights
            add_at(scores[:, response], None, index, left)
    sums = [scores.sum(axis=2), expected, whole]
    if block.schema.cluster:
        lines, sizes = block.analysed(scores.reshape(-1, block.size)), block.weights(Rows())
        return sums, by_cluster(
            block.cluster_ids(), np.vstack([lines, np.ones(lines.shape[1]) if sizes is None else sizes])
        )
    if frequencies is not None:
        scores /= np.sqrt(frequencies)
    return sums, _squares(scores, spans)


def _squares(scores: Array, spans: Sequence[slice]) -> list[Array]:
    lines = (scores[span].reshape(-1, scores.shape[2]) for span in spans)
    return [own @ own.T for own in lines]


def _each(merge: Any, parts: list[list[Any]]) -> list[Any]:
    return [merge(list(pieces)) for pieces in zip(*parts, strict=True)]


def _findings(series: _Series, sums: Any, is_clustered: bool, count: int) -> list[Finding]:
    (score, expected, whole), meat = sums
    robust, clusters = _between_clusters(series, meat[1]) if is_clustered else (meat, None)
    if series.tests[0].model.rows.is_doubled:  # a row and its copy are far from independent, as the model has them
        expected = [own[None] for own in robust]
    tests = [
        p_value_of(score[span], variance, own, whole[span], clusters)
        for span, variance, own in zip(series.spans.values(), robust, expected, strict=True)
    ]
    findings = []
    for name, (p_value, rank), flag in zip(series.spans, tests, flags_of(tests, series.curves, count), strict=True):
        candidates = {
            design: (model, found[name]) for design, (model, found) in series.offered.items() if name in found
        }
        findings += [Finding(series.name, name, p_value, flag, rank, candidates)] if rank else []
    return findings


def _between_clusters(series: _Series, totals: Array) -> tuple[list[Array], float]:
    """The scores' variances, and the effective number of clusters. Uncentred, a few clusters could never reject."""
    scores, shares = totals[:-1], totals[-1] / totals[-1].sum()
    centred = scores - np.outer(scores.sum(axis=1), shares)
    variances = _squares(centred.reshape(series.width, series.responses, -1), list(series.spans.values()))
    return variances, 1 / (shares @ shares)
