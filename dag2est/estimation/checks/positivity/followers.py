"""Who follows each regime at each step, and a screen for positivity that needs none of the plan's models."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from dag2est.base.arrays import Array
from dag2est.base.messages import Messages
from dag2est.base.wording import counted, listing
from dag2est.estimation.checks.positivity.regions import Bound, Sample, is_unexplained, suspect_regions
from dag2est.identification.notation import Notation
from dag2est.plan.nodes import Rows
from dag2est.plan.plan import Checkpoint, Plan
from dag2est.plan.recipe import rows_text
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.columns.schema import Schema
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.source import LARGEST_BLOCK

FEW_FOLLOWERS = 10
# A chance of following below this share of the average one is doubtful, once this share of rows has it.
DOUBTFUL_PROPENSITY, DOUBTFUL_SHARE = 1 / 40, 0.02
SIZE = 0.02  # bounds the chance of a false alarm, over all regions and steps of a fit
# Of the followers and of the others, the screen takes this share of the table's rows, within these limits.
SAMPLED_SHARE, LEAST_SAMPLED, MOST_SAMPLED = 0.02, 400, 20_000
LOTS = np.random.default_rng(0).random(LARGEST_BLOCK)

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
    lasts = plan.last_checkpoints
    ends = [point.following for point in lasts.values()]
    counts, outcomes = cohort.source.gather(partial(_counts, plan.checkpoints, ends))
    found = dict(zip(plan.checkpoints, counts, strict=True))
    for point, events in zip(lasts.values(), outcomes, strict=True):
        _check_last(cohort, plan, point, found[point][1], events, messages)

    sampled = min(max(SAMPLED_SHARE * cohort.overview.analysed, LEAST_SAMPLED), MOST_SAMPLED)
    jobs: list[Job] = []
    for point in {(point.at_risk, point.following): point for point in plan.checkpoints}.values():
        columns = tuple(column for column in point.causes if column in cohort.schema.codings)
        at_risk, following = found[point]
        if columns and FEW_FOLLOWERS <= following <= at_risk - FEW_FOLLOWERS:
            kept, others = (
                sampled / count if count > 1.2 * sampled else 1 for count in (following, at_risk - following)
            )
            jobs.append((point, columns, (kept, others)))
    samples = cohort.source.gather(partial(_samples, jobs), _merge_samples) if jobs else []
    for (point, columns, fractions), (followers, others, *ids) in zip(jobs, samples, strict=True):
        matrix, clusters = np.concatenate([followers, others], axis=1), np.concatenate(ids) if ids else None
        sample = Sample(matrix, followers.shape[1], fractions, clusters)
        at_risk, following = found[point]
        if doubt := _doubt(cohort.schema, point, columns, sample, at_risk, following, SIZE / len(jobs)):
            messages.warnings.append(
                f"Positivity is doubtful for {event_text(plan, point)}: among {rows_text(plan.spec, point.at_risk)}, "
                f"{doubt}. The estimate extrapolates to them. See the diagnostics, or leave those people out."
            )
    return {point: following / max(at_risk, 1) for point, (at_risk, following) in found.items()}


def is_separated(plan: Plan, rows: int, events: int) -> bool:
    """Whether these rows' outcomes are all at a bound. Under survival, `check_events` counts them instead."""
    if not plan.choices.upper_bound or plan.spec.ends:
        return False
    return not events or (bool(plan.choices.binary) and events == rows)


def _check_last(cohort: Cohort, plan: Plan, last: Checkpoint, followers: int, events: int, messages: Messages) -> None:
    who = f"{counted(followers, 'row')} that {'follows' if followers == 1 else 'follow'} the regime '{last.regime}'"
    if followers < FEW_FOLLOWERS:
        messages.warnings.append(
            f"Positivity is doubtful: the table has {who} ({rows_text(plan.spec, last.following)}). "
            "Its mean rests on the models, and its standard error may be too small."
        )
    elif is_separated(plan, followers, events):
        messages.warnings.append(
            f"'{cohort.schema.outcome}' {'never varies' if events else 'has no events'} in the {who} (separation). "
            "Its mean comes from other rows through the models, and its standard error is unreliable."
        )


def _counts(points: tuple[Checkpoint, ...], ends: list[Rows], block: Block) -> tuple[list[Any], list[Any]]:
    events = [int(np.count_nonzero(block.numbers(block.schema.outcome, rows))) for rows in ends]
    return [(block.count(point.at_risk), block.count(point.following)) for point in points], events


def _samples(jobs: list[Job], block: Block) -> list[list[Array]]:
    found = []
    for point, columns, fractions in jobs:
        others = (block.selects(point.at_risk) > block.selects(point.following)).nonzero()[0]
        following = block.index(point.following)
        kinds = zip((np.arange(block.size) if following is None else following, others), fractions, strict=True)
        picks = [rows[LOTS[: len(rows)] < fraction] if fraction < 1 else rows for rows, fraction in kinds]
        matrix, cut = covariate_matrix(block, columns, np.concatenate(picks)), len(picks[0])
        found.append([matrix[:, :cut], matrix[:, cut:], *map(block.cluster_ids, picks if block.schema.cluster else ())])
    return found


def _merge_samples(parts: list[list[list[Array]]]) -> list[list[Array]]:
    return [[np.concatenate(pieces, axis=-1) for pieces in zip(*job, strict=True)] for job in zip(*parts, strict=True)]


def _doubt(
    schema: Schema, point: Checkpoint, columns: tuple[str, ...], sample: Sample, rows: int, following: int, size: float
) -> str | None:
    regions = suspect_regions(sample, len(columns), following / rows, size) if sample.followers else []
    if not regions:
        return None
    names, about = covariate_names(schema, columns), "" if sample.fractions == (1, 1) else "about "
    chief = listing(repr(names[line]) for line in np.argsort(-np.abs(sample.slopes))[: min(2, len(columns))])
    for region in regions:
        if is_unexplained(sample, region):
            followers, inside = sample.in_table(region.inside)
            conditions = listing(_condition(names, chief, sample, bound) for bound in region.bounds)
            who = "hardly any" if sample.fractions[0] < 1 else f"only {followers:.0f}" if followers else "none"
            return f"{who} of {about or 'the '}{counted(round(inside), 'row')} with {conditions} has it"
    if point.chance is None:  # otherwise the plan's own model is asked
        propensities = expit(sample.overall_log_odds - sample.offset)
        bound = DOUBTFUL_PROPENSITY * following / rows
        if (unlikely := sample.in_table(propensities < bound)[1]) >= max(DOUBTFUL_SHARE * rows, FEW_FOLLOWERS):
            return f"{about}{unlikely:,.0f} of {rows:,} have a chance below {bound:.2g}, chiefly because of {chief}"
    return None


def _condition(names: list[str], chief: str, sample: Sample, bound: Bound) -> str:
    if bound.line == len(names):
        return f"an extreme combination of {chief}"
    name, values = names[bound.line], sample.matrix[bound.line]
    within = sample.standard[bound.line] > bound.value if bound.above else sample.standard[bound.line] < bound.value
    inside, outside = values[within], values[~within]
    if "=" in name and set(values.tolist()) <= {0, 1}:
        return f"{'' if bound.above else 'other than '}'{name}'"
    if not len(outside) or inside.min() == inside.max():
        return f"'{name}' = {inside[0]:g}"
    return f"'{name}' above {outside.max():.4g}" if bound.above else f"'{name}' below {outside.min():.4g}"
