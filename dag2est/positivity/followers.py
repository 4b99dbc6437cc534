"""Who follows each regime at each step, and a screen for positivity that needs none of the plan's models."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from dag2est.arrays import Array
from dag2est.cohort.reader import Cohort
from dag2est.columns.schema import Schema
from dag2est.identification.notation import Notation
from dag2est.messages import Messages
from dag2est.passes.block import Block
from dag2est.passes.source import BLOCK_ROWS
from dag2est.plan.nodes import Rows
from dag2est.plan.plan import Checkpoint, Plan
from dag2est.plan.recipe import rows_text
from dag2est.positivity.regions import Bound, Sample, is_unexplained, suspect_regions
from dag2est.wording import counted, listing

FEW_FOLLOWERS = 10
# A chance of following below this share of the average one is doubtful, once this share of rows has it.
DOUBTFUL_CHANCE, DOUBTFUL_SHARE = 1 / 40, 0.02
SIZE = 0.02  # bounds the chance of a false alarm, over all regions and steps of a fit
# Of the followers and of the others, the screen takes this share of the table's rows, within these limits.
SAMPLED_SHARE, LEAST_SAMPLED, MOST_SAMPLED = 0.02, 500, 20_000
LOTS = np.random.default_rng(0).random(BLOCK_ROWS)

Job = tuple[Checkpoint, tuple[str, ...], tuple[float, float]]  # the columns to screen, and the fractions to take


def covariate_names(schema: Schema, columns: tuple[str, ...]) -> list[str]:
    names = []
    for column in columns:
        names += [f"{column}={level}" for level in schema.codings[column].names] or [column]
    return names


def covariate_matrix(block: Block, columns: tuple[str, ...], index: Array) -> Array:
    """In the rows `index`: each column, or an indicator of each of its levels."""
    lines: list[Array] = []
    for column in columns:
        values = block.numbers_at(column, index)
        lines += [values == number for number in block.schema.codings[column].numbers] or [values]
    return np.array(lines, dtype=float).reshape(len(lines), len(index))


def event_text(plan: Plan, checkpoint: Checkpoint) -> str:
    level = dict(checkpoint.following.following).get(checkpoint.event)
    return Notation(plan.spec).condition(checkpoint.event) if level is None else f"{checkpoint.event}={level}"


def check_followers(cohort: Cohort, plan: Plan, messages: Messages) -> dict[Checkpoint, float]:
    """Warn where the estimate must be an extrapolation. Returns the share that follows at each checkpoint."""
    lasts = {point.regime: point for point in plan.checkpoints}
    ends = [point.following for point in lasts.values()]
    counts, outcomes = cohort.source.gather(partial(_counts, plan.checkpoints, ends), _merge_counts)
    found = dict(zip(plan.checkpoints, counts, strict=True))
    for point, (low, high) in zip(lasts.values(), outcomes, strict=True):
        _check_last(cohort, plan, point, found[point][1], low, high, messages)

    most = min(max(SAMPLED_SHARE * cohort.overview.analysed, LEAST_SAMPLED), MOST_SAMPLED)
    jobs: list[Job] = []
    for point in {(point.at_risk, point.following): point for point in plan.checkpoints}.values():
        columns = tuple(column for column in point.causes if column in cohort.schema.codings)
        at_risk, following = found[point]
        if columns and FEW_FOLLOWERS <= following <= at_risk - FEW_FOLLOWERS:
            jobs.append((point, columns, (min(most / following, 1), min(most / (at_risk - following), 1))))
    samples = cohort.source.gather(partial(_samples, jobs), _merge_samples) if jobs else []
    for (point, columns, fractions), (followers, others, *ids) in zip(jobs, samples, strict=True):
        matrix, clusters = np.concatenate([followers, others], axis=1), np.concatenate(ids)
        sample = Sample(matrix, followers.shape[1], fractions, clusters if cohort.schema.cluster else None)
        at_risk, following = found[point]
        if doubt := _doubt(cohort.schema, point, columns, sample, at_risk, following, SIZE / len(jobs)):
            messages.warnings.append(
                f"Positivity is doubtful for {event_text(plan, point)}: among {rows_text(plan.spec, point.at_risk)}, "
                f"{doubt}. The estimate extrapolates to them. See the diagnostics, or leave those people out."
            )
    return {point: following / max(at_risk, 1) for point, (at_risk, following) in found.items()}


def _check_last(
    cohort: Cohort, plan: Plan, last: Checkpoint, followers: int, low: float, high: float, messages: Messages
) -> None:
    who = f"{counted(followers, 'row')} that follow{'s' * (followers == 1)} the regime '{last.regime}'"
    if followers < FEW_FOLLOWERS:
        messages.warnings.append(
            f"Positivity is doubtful: the table has {who} ({rows_text(plan.spec, last.following)}). "
            "Its mean rests on the models, and its standard error may be too small."
        )
    elif low == high and (plan.choices.binary or plan.choices.family == "poisson"):
        messages.warnings.append(
            f"'{cohort.schema.outcome}' {'never varies' if low else 'has no events'} in the {who} (separation). "
            "Its mean comes from other rows through the models, and its standard error is unreliable."
        )


def _counts(points: tuple[Checkpoint, ...], ends: list[Rows], block: Block) -> tuple[list[Any], list[Any]]:
    outcomes = [block.numbers(block.schema.outcome, rows) for rows in ends]
    ranges = [(values.min(initial=np.inf), values.max(initial=-np.inf)) for values in outcomes]
    return [(block.count(point.at_risk), block.count(point.following)) for point in points], ranges


def _merge_counts(parts: list[tuple[list[Any], list[Any]]]) -> tuple[list[Any], list[Any]]:
    counts, ranges = (np.array(values) for values in zip(*parts, strict=True))
    return counts.sum(axis=0).tolist(), list(zip(ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0), strict=True))


def _samples(jobs: list[Job], block: Block) -> list[list[Array]]:
    found = []
    for point, columns, fractions in jobs:
        at_risk, follows = block.selects(point.at_risk), block.selects(point.following)
        kinds = zip((follows.nonzero()[0], (at_risk > follows).nonzero()[0]), fractions, strict=True)
        picks = [rows[LOTS[: len(rows)] < fraction] if fraction < 1 else rows for rows, fraction in kinds]
        index = np.concatenate(picks)
        arrays = [covariate_matrix(block, columns, index), block.cluster_ids(index) if block.schema.cluster else index]
        cut = len(picks[0])
        found.append([part for values in arrays for part in (values[..., :cut], values[..., cut:])])
    return found


def _merge_samples(parts: list[list[list[Array]]]) -> list[list[Array]]:
    return [[np.concatenate(pieces, axis=-1) for pieces in zip(*job, strict=True)] for job in zip(*parts, strict=True)]


def _doubt(
    schema: Schema, point: Checkpoint, columns: tuple[str, ...], sample: Sample, rows: int, following: int, size: float
) -> str | None:
    regions = suspect_regions(sample, len(columns), following / rows, size) if sample.followers else []
    if not regions:
        return None
    names, about = covariate_names(schema, columns), "about " * (sample.fractions != (1, 1))
    chief = listing(repr(names[line]) for line in np.argsort(-np.abs(sample.slopes))[: min(2, len(columns))])
    for region in regions:
        if is_unexplained(sample, region):
            followers, inside = sample.in_table(region.inside)
            conditions = listing(_condition(names, chief, sample, bound) for bound in region.bounds)
            who = "hardly any" if sample.fractions[0] < 1 else f"only {followers:.0f}" if followers else "none"
            return f"{who} of {about or 'the '}{counted(round(inside), 'row')} with {conditions} has it"
    if point.chance is None:  # otherwise the plan's own model is asked
        chances = expit(sample.overall_log_odds - sample.offset)
        bound = DOUBTFUL_CHANCE * following / rows
        if (unlikely := sample.in_table(chances < bound)[1]) >= max(DOUBTFUL_SHARE * rows, FEW_FOLLOWERS):
            return f"{about}{unlikely:,.0f} of {rows:,} have a chance below {bound:.2g}, chiefly because of {chief}"
    return None


def _condition(names: list[str], chief: str, sample: Sample, bound: Bound) -> str:
    if bound.line == len(names):
        return f"an extreme combination of {chief}"
    name, values = names[bound.line], sample.matrix[bound.line]
    inside = values[values > bound.value if bound.above else values < bound.value]
    if "=" in name and set(values.tolist()) <= {0, 1}:
        return f"{'' if bound.above else 'other than '}'{name}'"
    if inside.min() == inside.max():
        return f"'{name}' = {inside[0]:g}"
    return f"'{name}' {'above' if bound.above else 'below'} {bound.value:.4g}"
