"""A robust score test of the products that a default outcome model had no room for."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtrc

from dag2est.arrays import Array
from dag2est.design.layout import Layout
from dag2est.engine.sandwich import by_cluster, merge_clusters
from dag2est.engine.solution import Solution
from dag2est.engine.solver import inverses
from dag2est.engine.system import System
from dag2est.errors import DataError, FitError
from dag2est.expressions.terms import Term, terms_text
from dag2est.messages import Messages
from dag2est.passes.block import Block
from dag2est.passes.source import total
from dag2est.plan.nodes import Design, Node, Regression
from dag2est.plan.plan import Choices
from dag2est.plan.products import Products
from dag2est.wording import listing

SIZE = 0.02  # of the test, over all models of a fit
SUSPECT = 4.0  # once the test rejects, the squared z of a term that is worth trying
MOST_SUSPECTS = 12
MOST_PER_DESIGN = 4  # models that are tested, where many regimes each have one
NOTABLE_MOVE = 0.5  # standard errors
ALIASED = 1e-16


def check_omitted_terms(solution: Solution, refit: Callable[[Choices], Solution], messages: Messages) -> None:
    """Say what default models leave out, and warn if the residuals call for terms that would move an estimate."""
    plan = solution.plan
    omitted = tuple(dict.fromkeys(term for model in plan.regressions for term in _omitted(model)))
    if not omitted:
        return
    messages.notes.append(
        f"The default outcome model leaves out {_names(omitted)}, wholly or for rare levels: the table has too few "
        "rows there. They were tested for instead."
    )
    if not (suspects := _suspect_terms(solution)):
        return
    held = tuple((products, (*terms, *suspects.get(products, ()))) for products, terms in plan.choices.products)
    try:
        wider = refit(replace(plan.choices, products=held))
    except (DataError, FitError):
        consequence = "the table cannot estimate a model that has them"
    else:
        refitted = dict(zip(solution.estimates, wider.estimates.values(), strict=True))
        nodes: list[Node] = [*plan.means, *(node for node in plan.contrasts if node.measure == "difference")]
        moves = {n: abs(refitted[n] - solution.estimates[n]) / (solution.std_error(n) + 1e-300) for n in nodes}
        if moves[node := max(moves, key=moves.__getitem__)] < NOTABLE_MOVE:
            return
        consequence = f"with them {node.name} would move from {solution.estimates[node]:.3g} to {refitted[node]:.3g}"
    names = _names(dict.fromkeys(term for terms in suspects.values() for term in terms))
    messages.warnings.append(
        f"The estimate may be biased: the residuals call for {names}, which the default outcome model leaves out, and "
        f"{consequence}. Write right-hand sides with those terms under `models.outcome`, or compare with `ipw`."
    )


def _names(terms: Iterable[Term]) -> str:
    return listing((terms_text(((), term)) for term in terms), most=6)


def _omitted(model: Regression) -> list[Term]:
    products, held = model.design.products, set(model.design.terms)
    return [term for term in (*products.terms, *products.only_tested) if term not in held] if products else []


def _suspect_terms(solution: Solution) -> dict[Products, list[Term]]:
    """For each default model whose residuals follow the products that it leaves out, the likeliest of those."""
    cohort, system = solution.cohort, solution.system
    users: dict[Design, list[Regression]] = {}
    for model in solution.plan.regressions:
        users.setdefault(model.design, []).append(model)
    models = [model for same in users.values() for model in same[:: -(-len(same) // MOST_PER_DESIGN)]]
    tests = [test for model in models if (test := _Test.of(solution, model))]
    if not tests:
        return {}
    moments, tested = cohort.source.gather(partial(_moments, system, tests)), [test.model for test in tests]
    for test, sums, inverse in zip(tests, moments, inverses(cohort, system, solution.solved, tested), strict=True):
        test.projection = sums.dot(inverse)
    merge = merge_clusters if cohort.schema.cluster else total
    found: dict[Products, list[Term]] = {}
    results = cohort.source.gather(partial(_scores, system, tests), partial(_merge_each, merge))
    for test, ((score, left, whole), meat) in zip(tests, results, strict=True):
        variance = meat[1].dot(meat[1].T) if cohort.schema.cluster else meat
        usable = np.flatnonzero((left > ALIASED * whole) & (variance.diagonal() > 0))
        columns = usable[_suspects(score[usable], variance[np.ix_(usable, usable)], SIZE / len(tests))]
        if len(columns) and (products := test.model.design.products):
            found.setdefault(products, []).extend(test.layout.terms[test.first + column] for column in columns)
    return {products: list(dict.fromkeys(terms))[:MOST_SUSPECTS] for products, terms in found.items()}


def _suspects(score: Array, variance: Array, size: float) -> Array:
    """Half the size goes to the largest single term, and half to all the terms together."""
    deviations = np.sqrt(variance.diagonal())
    z, (spreads, axes) = score / deviations, np.linalg.eigh(variance / np.outer(deviations, deviations))
    order, kept = np.argsort(-np.abs(z), kind="stable"), spreads > 1e-9
    if not len(z):
        return order
    together = chdtrc(kept.sum(), (z.dot(axes[:, kept]) ** 2 / spreads[kept]).sum())
    if min(len(z) * chdtrc(1, z[order[0]] ** 2), together) > size / 2:
        return order[:0]
    return order[: max(np.count_nonzero(z**2 > SUSPECT), 1)]


@dataclass
class _Test:
    model: Regression
    layout: Layout  # the model's terms, then the omitted ones
    first: int  # the first omitted column
    projection: Array | None = None  # of the omitted columns on the model's

    @classmethod
    def of(cls, solution: Solution, model: Regression) -> _Test | None:
        terms, first = _omitted(model), len(solution.system.coordinates[model].layout.names)
        while terms:
            try:
                wider = replace(model.design, terms=(*model.design.terms, *terms))
                return cls(model, Layout(solution.cohort, wider), first)
            except DataError:  # too wide, so test the likelier half
                terms = terms[: len(terms) // 2]
        return None

    def columns(self, block: Block) -> Array:
        return self.layout.matrix(block, self.model.rows)[self.first :]


def _moments(system: System, tests: list[_Test], block: Block) -> list[Array]:
    found = []
    for test in tests:
        model, columns = test.model, test.columns(block)
        fitted = system.response(block, model) - system.residual(block, model)
        for factor in (system.links[model].slope(fitted), system.weights(block, model)):
            columns = columns if factor is None else columns * factor
        found.append(columns.dot(system.coordinates[model].matrix(block).T))
    return found


def _scores(system: System, tests: list[_Test], block: Block) -> list[tuple[list[Array], Any]]:
    found: list[tuple[list[Array], Any]] = []
    for test in tests:
        assert test.projection is not None
        model, columns, weights = test.model, test.columns(block), system.weights(block, test.model)
        left = columns - test.projection.dot(system.coordinates[model].matrix(block))
        scores = left * (system.residual(block, model) * (1.0 if weights is None else weights))
        sums = [scores.sum(axis=1), np.vecdot(left, left), np.vecdot(columns, columns)]
        index, frequencies = block.index(model.rows), block.frequencies(model.rows)
        if frequencies is not None and not block.schema.cluster:
            scores = scores / np.sqrt(frequencies)
        meat = by_cluster(block.cluster_ids(index), scores) if block.schema.cluster else scores.dot(scores.T)
        found.append((sums, meat))
    return found


def _merge_each(merge: Any, parts: list[list[Any]]) -> list[Any]:
    return [merge(list(pieces)) for pieces in zip(*parts, strict=True)]
