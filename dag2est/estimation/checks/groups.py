"""Whether each group has the people for its own means. The other checks see only the table as a whole."""

from functools import partial

import numpy as np

from dag2est.base.messages import Messages
from dag2est.base.wording import listing
from dag2est.estimation.checks.positivity.followers import is_separated
from dag2est.plan.nodes import Rows
from dag2est.plan.plan import Plan
from dag2est.plan.pool import narrowed
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.cohort.groups import covariate_levels, group_text
from dag2est.tables.passes.block import Block

FEW_ROWS = 10


def group_rows(plan: Plan) -> dict[str, Rows]:
    spec = plan.spec
    hiders = Rows(tuple({hider: None for node in spec.group_nodes for hider in spec.hiders_of(node)}))
    return {group_text(spec, group): narrowed(hiders, group.levels) for group in plan.choices.groups if group.levels}


def arm_rows(plan: Plan) -> dict[tuple[str, str], Rows]:
    """For each group and regime, those who follow it. With `among` alone, the checkpoints are the group's already."""
    lasts = plan.last_checkpoints if plan.spec.estimand.by else {}
    return {
        (group_text(plan.spec, group), regime): narrowed(last.following, levels)
        for group in plan.choices.groups
        if (levels := covariate_levels(plan.spec, group))
        for regime, last in lasts.items()
    }


def check_groups(cohort: Cohort, plan: Plan, messages: Messages) -> None:
    parts = {f"({name})": rows for name, rows in group_rows(plan).items()}
    if not parts:
        return
    lost = {(target.group, target.regime) for target in plan.choices.unestimable}
    arms = {f"({cell[0]}) under '{cell[1]}'": rows for cell, rows in arm_rows(plan).items() if cell not in lost}
    sizes, followers = cohort.source.gather(partial(_counts, list(parts.values()), list(arms.values())))
    counts = dict(zip((*parts, *arms), (*sizes, *(count for count, _ in followers)), strict=True))
    if few := sorted((count, name) for name, count in counts.items() if count < FEW_ROWS):
        messages.warnings.append(
            f"Some groups rest on under {FEW_ROWS} rows: "
            f"{listing((f'{name} on {count}' for count, name in few), most=3)}. "
            "Their standard errors are likely too small, and so are the p-values. Use fewer or larger groups."
        )
    flat = [
        name
        for name, (count, events) in zip(arms, followers, strict=True)
        if count >= FEW_ROWS and is_separated(plan, count, events)
    ]
    if flat:
        messages.warnings.append(
            f"'{cohort.schema.outcome}' never varies in the group {listing(flat, most=3)}, so the standard errors "
            "there are unreliable. Use fewer or larger groups."
        )


def _counts(groups: list[Rows], arms: list[Rows], block: Block) -> tuple[list[int], list[tuple[int, int]]]:
    outcomes = (block.numbers(block.schema.outcome, rows) for rows in arms)
    return list(map(block.count, groups)), [(len(values), int(np.count_nonzero(values))) for values in outcomes]
