"""The time scale of a study with visits, and how many people are at risk along it."""

import math
from collections.abc import Iterable
from functools import partial

import pandas as pd

from dag2est.estimation.engine.solution import Solution
from dag2est.plan.nodes import Rows
from dag2est.study.spec import Spec
from dag2est.study.visits import Visits
from dag2est.tables.passes.block import Block

FEW_VISITS, SPACED_VISITS = 8, 6


def spaced(visits: Iterable[int]) -> list[int]:
    """All of a few visits, or else about six at even steps that end with the last."""
    ordered = sorted(set(visits))
    return ordered if len(ordered) <= FEW_VISITS else ordered[:: -math.ceil(len(ordered) / SPACED_VISITS)][::-1]


def time_at(visits: Visits, visit: int) -> float:
    """When a visit ends, in the unit of the table's times. Without an event or a unit, it is when the visit is."""
    table = visits.table
    return (visit - visits.first + 1) * table.step if table.clock and visits.ends else visit * table.step


def when(visits: Visits, visit: int) -> str:
    """As in 'by the end of visit 5'."""
    preposition, end = ("by", "the end of ") if visits.ends else ("at", "")
    if clock := visits.table.time_name:
        return f"{preposition} {clock} = {time_at(visits, visit):g}"
    return f"{preposition} {end}visit {visit}"


def horizon_words(visits: Visits, visit: int | None) -> str:
    """As `when`, with its leading space; nothing for an outcome that is measured once."""
    return "" if visit is None else f" {when(visits, visit)}"


def mean_noun(spec: Spec) -> str:
    return "risk" if spec.ends else "mean"


def numbers_at_risk(solution: Solution) -> pd.DataFrame:
    """At each horizon, those who have followed the regime, are not censored, and had no event at an earlier visit."""
    plan = solution.plan
    at_risk = {key._replace(visit=one.visit): one.at_risk for key, curve in plan.followers.items() for one in curve}
    selections = [at_risk[mean.target] for mean in plan.means]
    counts = solution.cohort.source.gather(partial(_counts, selections))
    frame = pd.DataFrame([mean.target for mean in plan.means]).assign(at_risk=counts)
    return frame if plan.spec.estimand.by else frame.drop(columns="group")


def _counts(selections: list[Rows], block: Block) -> list[int]:
    return [int(block.selects(rows).sum()) for rows in selections]
