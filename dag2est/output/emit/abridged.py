"""The part of a long stack that mathematics shows: its first horizons, and of a long chain only the two ends."""

from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

from dag2est.base.wording import listing
from dag2est.plan.nodes import Item, Model, Node, Prediction, Probability, Propensity, inputs, is_fluctuation
from dag2est.plan.plan import Plan
from dag2est.study.visits import Visits

MOST_BLOCKS = 32
MOST_FITTED = 48  # predictions and chances
MOST_HORIZONS = 3
ENDS = 2  # models of a series, at each end


class Abridged(NamedTuple):
    plan: Plan  # of the horizons shown
    nodes: tuple[Node, ...]
    note: str = ""  # what is left out
    is_cut: bool = False  # whether the middle of each chain is


def abridged(plan: Plan) -> Abridged:
    visits = plan.spec.visits
    if not visits or not _is_long(plan):
        return Abridged(plan, plan.nodes)
    horizons = list(dict.fromkeys(mean.visit for mean in plan.means))
    count = min(MOST_HORIZONS, len(horizons))
    while _is_long(short := _as_far_as(plan, horizons[:count])) and count > 2:
        count -= 1
    notes = []
    if count < len(horizons):
        shown = listing(map(str, horizons[:count]))
        notes.append(f"Shown are the horizons {shown}. Later ones, up to {horizons[-1]}, follow the same pattern.")
    if set(plan.contrasts).difference(short.contrasts) and any(n.measure == "restricted_mean" for n in plan.contrasts):
        notes.append("A restricted mean sums, over visits, their length times 1 minus the risk at their start.")
    is_cut, middle = _is_long(short), set[Node]()
    if is_cut:
        notes.append("Of each series of models and quantities, only the first or last are shown.")
        for _, run in groupby(sorted(short.models, key=partial(_series, visits)), partial(_series, visits)):
            middle.update(list(run)[ENDS:-ENDS])
    notes.append(f"The whole stack has {len(plan.nodes):,} blocks, and the Python script has them all.")
    return Abridged(short, tuple(node for node in short.nodes if node not in middle), " ".join(notes), is_cut)


def _is_long(plan: Plan) -> bool:
    return (
        len(plan.nodes) > MOST_BLOCKS or sum(isinstance(i, Prediction | Propensity) for i in plan.items) > MOST_FITTED
    )


def _series(visits: Visits, model: Model) -> str:
    return visits.general(model.event) if isinstance(model, Probability) else " " * is_fluctuation(model)


def _as_far_as(plan: Plan, horizons: list[int | None]) -> Plan:
    needed: set[Item] = {mean for mean in plan.means if mean.visit in horizons}
    needed |= {node for node in plan.contrasts if needed.issuperset(inputs(node))}
    for item in reversed(plan.items):
        needed.update(inputs(item) if item in needed else ())
    return replace(plan, items=tuple(item for item in plan.items if item in needed))
