"""Probability models at visits with too few events for their terms. Those of one series share one model."""

from dataclasses import replace
from functools import partial

import numpy as np

from dag2est.base.arrays import take
from dag2est.base.messages import Messages
from dag2est.base.wording import counted
from dag2est.plan.nodes import Probability
from dag2est.plan.plan import Choices, Plan
from dag2est.plan.products import Edit
from dag2est.study.expressions.terms import Term
from dag2est.study.expressions.tree import columns_in
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.passes.block import Block

EVENTS_PER_SLOPE = 4  # with fewer, a visit's own model gives wild weights, or separates
LEAST_PER_SLOPE, NEGLIGIBLE = 2, 10  # so few censored people in all cannot fit a model, nor bias a risk by much


def share_thin_visits(cohort: Cohort, plan: Plan, messages: Messages) -> Choices:
    visits, choices = plan.spec.visits, plan.choices
    models = [model for model in plan.models if isinstance(model, Probability) and _may_share(cohort, plan, model)]
    jobs = [(model, _previous(cohort, model)) for model in models]
    series: dict[str, dict[Probability, int]] = {}
    for model, cells in zip(models, cohort.source.gather(partial(_cells, jobs)) if jobs else (), strict=True):
        events = int((cells.sum(axis=1) - cells.max(axis=1)).sum())
        is_lost_few = model.event in cohort.schema.treatments or cells[0, 0] <= cells[0, 1]
        if is_lost_few and 0 < events < EVENTS_PER_SLOPE * _slopes(cohort, model):
            series.setdefault(visits.general(model.event), {})[model] = events
    for name, thin in series.items():
        choices = _for_series(cohort, choices, name, thin, messages)
    return choices


def _for_series(
    cohort: Cohort, choices: Choices, name: str, thin: dict[Probability, int], messages: Messages
) -> Choices:
    nodes = {model.event: events for model, events in thin.items()}
    slopes, is_treatment = max(_slopes(cohort, model) for model in thin), next(iter(nodes)) in cohort.schema.treatments
    where = f"At {counted(len(nodes), 'visit')}, too few people {'change treatment' if is_treatment else 'are lost'}"
    is_negligible = sum(nodes.values()) < min(LEAST_PER_SLOPE * slopes, NEGLIGIBLE) and not cohort.schema.weights
    if is_negligible and not is_treatment:
        messages.notes.append(f"{where} for the covariates of Pr({name}), so there it has none.")
        for model in thin:
            choices = choices.edited(model.design.products, Edit(removed=_covariate_terms(cohort, model)))
    elif len(nodes) > 1 and _is_read_at_each(cohort, list(thin)):
        messages.notes.append(f"{where} for a model of their own, so those visits share one Pr({name}).")
        choices = replace(choices, shared_visits=choices.shared_visits.union(nodes))
    return choices


def _may_share(cohort: Cohort, plan: Plan, model: Probability) -> bool:
    """The first treatment is no change from an earlier one, so it keeps its own model."""
    visits = cohort.spec.visits
    if not model.design.products or model.rows.parts or model.event not in visits.visit_of:
        return False
    is_first = model.event in cohort.schema.treatments and visits.visit_of[model.event] == visits.first
    is_in_chain = all(model.event not in derivation.spec.weighted_indicators for derivation in plan.derivations)
    return bool(_covariate_terms(cohort, model)) and not is_first and is_in_chain


def _covariate_terms(cohort: Cohort, model: Probability) -> tuple[Term, ...]:
    treatments = set(cohort.schema.treatments.values())
    return tuple(term for term in model.design.terms if not treatments.issuperset(columns_in(*term)))


def _slopes(cohort: Cohort, model: Probability) -> int:
    return sum(cohort.schema.codings[name].width for name in model.design.columns)


def _previous(cohort: Cohort, model: Probability) -> str | None:
    """The column of the same treatment at the visit before, if the model holds it."""
    column = cohort.schema.treatments.get(model.event)
    series = next((own for own in cohort.spec.visits.columns.values() if column in own), None)
    before = series[series.index(column) - 1] if series and column else None
    return before if before in model.design.columns else None


def _is_read_at_each(cohort: Cohort, models: list[Probability]) -> bool:
    """A shared model reads at every visit what any of them reads, at the same lag."""
    visits = cohort.spec.visits
    own = {model: visits.range.index(visits.visit_of[model.event]) for model in models}
    lags = {
        (series, place - series.index(name))
        for model, place in own.items()
        for series in visits.columns.values()
        for name in set(series).intersection(model.design.columns)
    }
    wanted = (series[place - lag] for series, lag in lags for place in own.values() if place >= lag >= 0)
    return all(lag >= 0 for _, lag in lags) and all(name in cohort.schema.hiders for name in wanted)


def _cells(jobs: list[tuple[Probability, str | None]], block: Block) -> list[np.ndarray]:
    """For each model, its rows by the earlier treatment and by what happens."""
    found = []
    for model, previous in jobs:
        if column := block.schema.treatments.get(model.event):
            happens = _levels(block, column, model)
        else:
            kept = block.retained((model.event,))
            kept = np.ones(block.count(model.rows), bool) if kept is None else take(kept, block.index(model.rows))
            happens = np.array([~kept, kept], float)
        if (copies := block.frequencies(model.rows)) is not None:
            happens = happens * copies
        found.append((_levels(block, previous, model) if previous else np.ones((1, happens.shape[1]))) @ happens.T)
    return found


def _levels(block: Block, column: str, model: Probability) -> np.ndarray:
    return 1.0 * (block.numbers(column, model.rows) == np.array(block.schema.codings[column].numbers)[:, None])
