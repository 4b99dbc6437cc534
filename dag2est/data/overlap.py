"""Who follows each regime at each step, and a screen for positivity that needs no probability model."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from dag2est.data.arrays import Array, cross, take
from dag2est.data.block import Block
from dag2est.data.cohort import Cohort
from dag2est.data.remarks import Remarks
from dag2est.data.schema import Schema
from dag2est.identification.notation import Notation
from dag2est.plan.nodes import Checkpoint, Plan, Rows
from dag2est.plan.recipe import rows_text
from dag2est.wording import counted

FEW_FOLLOWERS = 10
# A chance of following below this share of the average one is doubtful, once this share of rows has it.
DOUBTFUL_CHANCE, DOUBTFUL_SHARE = 1 / 40, 0.02
UNLIKELY = 0.2  # the screen looks at rows whose linear chance is below this share of the average one
UNCOVERED_SHARE = 0.1  # of rows that lie beyond the followers' range of a covariate


_NONE = np.empty(0)


class Spread(NamedTuple):
    """Of the at-risk rows and their followers, over `covariate_matrix`."""

    at_risk: int
    following: int
    gram: Array
    follower_sums: Array
    low: Array  # among the followers
    high: Array


def covariate_names(schema: Schema, columns: tuple[str, ...]) -> list[str]:
    names = []
    for column in columns:
        names += [f"{column}={level}" for level in schema.codings[column].names] or [column]
    return names


def covariate_matrix(block: Block, columns: tuple[str, ...], rows: Rows) -> Array:
    """Ones, then each column scaled to run from 0 to 1, or an indicator of each of its levels."""
    lines: list[Array] = [np.ones(block.count(rows))]
    for column in columns:
        values, coding = block.numbers(column, rows), block.schema.codings[column]
        lines += [values == number for number in coding.numbers] or [
            (values - coding.low) / (coding.high - coding.low or 1)
        ]
    return np.array(lines)


def event_text(plan: Plan, checkpoint: Checkpoint) -> str:
    level = dict(checkpoint.following.following).get(checkpoint.event)
    return Notation(plan.spec).condition(checkpoint.event) if level is None else f"{checkpoint.event}={level}"


def check_overlap(cohort: Cohort, plan: Plan, remarks: Remarks) -> dict[Checkpoint, float]:
    """Warn where the estimate must be an extrapolation. Returns the share that follows at each checkpoint."""
    screened = {
        point: tuple(column for column in point.causes if column in cohort.schema.codings and point.chance is None)
        for point in plan.checkpoints
    }
    lasts = {point.regime: point for point in plan.checkpoints}
    ends = [point.following for point in lasts.values()]
    spreads, outcomes = cohort.source.gather(partial(_spreads, screened, ends), _merge)
    found = dict(zip(screened, spreads, strict=True))
    for point, (low, high) in zip(lasts.values(), outcomes, strict=True):
        _check_followers(cohort, plan, point, found[point].following, low, high, remarks)

    jobs = [
        (point, columns, found[point], _linear_chance(found[point]))
        for point, columns in screened.items()
        if columns and FEW_FOLLOWERS <= found[point].following < found[point].at_risk
    ]
    jobs = [job for job in jobs if not _plainly_covered(*job[2:])]
    for job, counts in zip(jobs, cohort.source.gather(partial(_uncovered, jobs)) if jobs else (), strict=True):
        point, columns, spread, slopes = job
        if doubt := _doubt(cohort.schema, columns, spread, slopes, *counts):
            warning = (
                f"Positivity is doubtful for {event_text(plan, point)}: among {rows_text(plan.spec, point.at_risk)}, "
                f"{doubt}. The estimate extrapolates to them; see the diagnostics."
            )
            remarks.warnings += [warning] * (warning not in remarks.warnings)
    return {point: spread.following / max(spread.at_risk, 1) for point, spread in found.items()}


def _check_followers(
    cohort: Cohort, plan: Plan, last: Checkpoint, followers: int, low: float, high: float, remarks: Remarks
) -> None:
    who = f"{counted(followers, 'row')} that follow{'s' * (followers == 1)} the regime '{last.regime}'"
    if followers < FEW_FOLLOWERS:
        remarks.warnings.append(
            f"Positivity is doubtful: the table has {who} ({rows_text(plan.spec, last.following)}). "
            "Its mean rests on the models, and its standard error may be too small."
        )
    elif low == high and (plan.facts.binary or plan.facts.family == "poisson"):
        remarks.warnings.append(
            f"'{cohort.schema.outcome}' {'never varies' if low else 'has no events'} in the {who} (separation). "
            "Its mean comes from other rows through the models, and its standard error is unreliable."
        )


def _spreads(screened: dict[Checkpoint, tuple[str, ...]], ends: list[Rows], block: Block) -> tuple[list[Spread], Any]:
    spreads = []
    for point, columns in screened.items():
        counts = block.count(point.at_risk), block.count(point.following)
        if not columns:
            spreads.append(Spread(*counts, _NONE, _NONE, _NONE, _NONE))
            continue
        matrix = block.remember((columns, point.at_risk), covariate_matrix, block, columns, point.at_risk)
        followers = take(matrix, block.positions(point.following, point.at_risk))
        low, high = followers.min(axis=1, initial=np.inf), followers.max(axis=1, initial=-np.inf)
        spreads.append(Spread(*counts, cross(matrix, matrix), followers.sum(axis=1), low, high))
    outcomes = [block.numbers(block.schema.outcome, rows) for rows in ends]
    return spreads, [(values.min(initial=np.inf), values.max(initial=-np.inf)) for values in outcomes]


def _merge(parts: list[tuple[list[Spread], Any]]) -> tuple[list[Spread], Any]:
    spreads = [
        Spread(
            sum(piece.at_risk for piece in pieces),
            sum(piece.following for piece in pieces),
            np.sum([piece.gram for piece in pieces], axis=0),
            np.sum([piece.follower_sums for piece in pieces], axis=0),
            np.min([piece.low for piece in pieces], axis=0),
            np.max([piece.high for piece in pieces], axis=0),
        )
        for pieces in zip(*(spreads for spreads, _ in parts), strict=True)
    ]
    ranges = zip(*(outcomes for _, outcomes in parts), strict=True)
    return spreads, [(min(low for low, _ in pieces), max(high for _, high in pieces)) for pieces in ranges]


def _linear_chance(spread: Spread) -> Array:
    """Least-squares slopes for following. The ridge only settles the indicators that add up to one."""
    return lapack.dposv(spread.gram + 1e-9 * spread.at_risk * np.eye(len(spread.gram)), spread.follower_sums)[1]


def _plainly_covered(spread: Spread, slopes: Array) -> bool:
    """The followers span every covariate's whole range, and following is not unlikely in any corner of it."""
    least = slopes[0] + sum(slope for slope in slopes[1:].tolist() if slope < 0)
    spanned = not any(spread.low[1:].tolist()) and min(spread.high.tolist()) == 1
    return spanned and least >= UNLIKELY * spread.following / spread.at_risk


def _uncovered(
    jobs: list[tuple[Checkpoint, tuple[str, ...], Spread, Array]], block: Block
) -> list[tuple[Array, int, int]]:
    """Rows beyond the followers' range of each covariate; and the rows and followers where following is unlikely."""
    counts = []
    for point, columns, spread, slopes in jobs:
        matrix = block.remember((columns, point.at_risk), covariate_matrix, block, columns, point.at_risk)
        outside = (matrix[1:] < spread.low[1:, None]) | (matrix[1:] > spread.high[1:, None])
        beyond = np.array([np.count_nonzero(line) for line in outside])
        unlikely = slopes.dot(matrix) < UNLIKELY * spread.following / spread.at_risk
        followers = take(unlikely, block.positions(point.following, point.at_risk))
        counts.append((beyond, int(np.count_nonzero(unlikely)), int(np.count_nonzero(followers))))
    return counts


def _doubt(
    schema: Schema,
    columns: tuple[str, ...],
    spread: Spread,
    slopes: Array,
    beyond: Array,
    unlikely: int,
    followers: int,
) -> str | None:
    """Only an absence that chance would not explain counts: several followers must be expected where none is."""
    share = spread.following / spread.at_risk
    for place, rows in enumerate(beyond.tolist()):
        if rows * share >= 3 and spread.low[place + 1] == spread.high[place + 1]:
            name = covariate_names(schema, columns)[place]
            level = f"'{name}'" if name not in columns and not spread.high[place + 1] else f"some level of '{name}'"
            return f"none of the {counted(rows, 'row')} with {level} has it"
        if rows * share >= FEW_FOLLOWERS and rows >= UNCOVERED_SHARE * spread.at_risk:
            name = covariate_names(schema, columns)[place]
            return f"{counted(rows, 'row')} lie beyond the range of '{name}' in which anyone has it"
    expected = unlikely * share
    if (
        unlikely >= DOUBTFUL_SHARE * spread.at_risk
        and expected >= 2 * FEW_FOLLOWERS
        and followers < DOUBTFUL_CHANCE * expected
    ):
        means = spread.gram[0] / spread.at_risk
        strength = np.abs(slopes) * np.sqrt(np.abs(spread.gram.diagonal() / spread.at_risk - means**2))
        name = covariate_names(schema, columns)[int(strength[1:].argmax())]
        return f"{followers:,} of the {unlikely:,} least likely to have it do so, chiefly because of '{name}'"
    return None
