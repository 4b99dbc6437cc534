"""Predictions that a model's rows do not determine, because a column that they need is never seen there."""

from collections.abc import Mapping
from functools import partial
from itertools import compress

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.wording import counted, listing
from dag2est.errors import DataError
from dag2est.estimation.design.coordinates import Coordinates, horizon_advice
from dag2est.plan.nodes import Model, Prediction, Propensity
from dag2est.plan.plan import Plan
from dag2est.plan.products import Edit
from dag2est.plan.recipe import rows_text, setting_text
from dag2est.study.expressions.terms import Term
from dag2est.study.expressions.tree import Call, Column, Constant, columns_in
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.passes.block import Block

DEPARTURE = 1e-8
FEW_ROWS = 5  # so few with an unseen value are chance, and no failure of positivity
ROWS_PER_COLUMN = 3  # with fewer, a model's columns are aliased by chance

Use = tuple[Prediction | Propensity, Coordinates]


def check_predictions(cohort: Cohort, plan: Plan, found: Mapping[Model, Coordinates]) -> None:
    """A dropped column is harmless only if it is the same combination of the others wherever the model predicts."""
    uses = [
        (item, found[item.model])
        for item in (*plan.items, *(hazard for curve in plan.curves for hazard in curve.hazards))
        if isinstance(item, Prediction | Propensity) and item.model in found and found[item.model].aliases
    ]
    if not uses:
        return
    departures = zip(uses, cohort.source.gather(partial(_departures, uses)), strict=True)
    if not (failing := [(use, counts) for use, counts in departures if counts.any()]):
        return
    error = DataError(_problem(cohort, *failing[0]))
    error._items = (failing[0][0][0],)
    edits = ((use[0].model, *_without_them(cohort, use, counts)) for use, counts in failing)
    error._edits = tuple(own for own in edits if own[1].removed)
    raise error


def _problem(cohort: Cohort, use: Use, counts: Array) -> str:
    item, coordinates = use
    names = [coordinates.layout.names[column] for column in coordinates.aliases]
    combination = list(coordinates.aliases.values())[int(counts.argmax())]
    twins = np.flatnonzero(np.abs(combination) * coordinates.lengths > 1e-6)
    others = [repr(coordinates.layout.names[twin]) for twin in twins if twin not in coordinates.aliases]
    what = f"cannot be told apart from {listing(others, most=4)}" if others else "is never seen"
    under = f" under {setting_text(item.setting)}" if item.setting else ""
    return (
        f"the model {item.model.name} cannot predict{under} for {counted(int(counts.max()), 'row')}: among "
        f"{rows_text(cohort.spec, item.model.rows)}, '{names[int(counts.argmax())]}' {what}. "
        "Positivity fails: some level is never seen under that regime. If it is rare or misspelt, merge it. "
        "If a covariate decides the treatment, check that it is a confounder, and who is in the study."
        + horizon_advice(cohort.spec)
    )


def _without_them(cohort: Cohort, use: Use, counts: Array) -> tuple[Edit, int]:
    """The terms that a default model may give up, and the rows that need them if those are too many to be chance."""
    item, coordinates = use
    if not item.model.design.products:
        return Edit(), 0
    layout, treatments = coordinates.layout, set(cohort.schema.treatments.values())
    is_thin = coordinates.count < ROWS_PER_COLUMN * len(layout.names)
    removed: dict[Term, None] = {}
    for column, count in compress(zip(coordinates.aliases, counts, strict=True), counts):
        term, is_chance = layout.terms[column], is_thin or count <= FEW_ROWS
        covariates = [name for name in columns_in(*term) if name not in treatments]
        if len(term) > 1 and (is_chance or not _are_categories(cohort, covariates)):
            removed[term] = None
        elif covariates and is_chance:
            removed |= {own: None for own in layout.design.terms if set(term) <= set(own)}
    added = [seen for term in removed if len(term) == 1 for seen in _seen_levels(cohort, coordinates, term)]
    return Edit(tuple(added), tuple(removed)), 0 if is_thin or counts.max() <= FEW_ROWS else int(counts.max())


def _are_categories(cohort: Cohort, names: list[str]) -> bool:
    return bool(names) and all(cohort.schema.codings[name].levels for name in names if name in cohort.schema.codings)


def _seen_levels(cohort: Cohort, coordinates: Coordinates, term: Term) -> list[Term]:
    """A factor keeps these. The unseen ones join the commonest, so that the levels' names make no difference."""
    (factor,) = term
    levels = cohort.schema.coding_of(factor).levels if isinstance(factor, Column) else ()
    shares = [
        length**2 for own, length in zip(coordinates.layout.terms, coordinates.lengths, strict=True) if own == term
    ]
    if len(levels) < 3 or len(shares) != len(levels) - 1:
        return []
    shares = [1 - sum(shares), *shares]
    seen = [level for level, share in zip(levels, shares, strict=True) if share > 1e-12]
    seen.remove(levels[int(np.argmax(shares))])
    return [(Call("==", (factor, Constant(level))),) for level in seen]


def _departures(uses: list[Use], block: Block) -> list[Array]:
    counts = []
    for item, coordinates in uses:
        matrix = coordinates.layout.matrix(block, item.rows, item.setting)
        combinations = np.array(list(coordinates.aliases.values()))
        size = np.abs(combinations) @ np.abs(matrix) + (np.abs(combinations) @ coordinates.lengths)[:, None]
        counts.append((np.abs(combinations @ matrix) > DEPARTURE * size).sum(axis=1))
    return counts
