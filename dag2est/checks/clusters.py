"""Whether there are enough clusters for the sandwich, in the table and under each regime."""

from functools import partial
from itertools import islice

import pandas as pd

from dag2est.checks.groups import group_rows
from dag2est.cohort.cohort import Cohort
from dag2est.errors import DataError
from dag2est.messages import Messages
from dag2est.passes.block import Block
from dag2est.plan.nodes import Rows
from dag2est.plan.plan import Plan
from dag2est.wording import counted

FEW_CLUSTERS = 40
FEW_IN_A_REGIME = 15
TOO_NARROW = "standard errors tend to be too small, and intervals too narrow. Use `variance: jackknife`."


def check_clusters(cohort: Cohort, plan: Plan, clusters: int, messages: Messages) -> None:
    name = cohort.schema.cluster
    if clusters == 1:
        raise DataError(f"'{name}' puts every row in one cluster, which leaves no variance. Check `cluster`.")
    warnings = [] if plan.spec.variance.method == "jackknife" else messages.warnings
    if clusters < FEW_CLUSTERS:
        warnings.append(f"'{name}' has only {counted(clusters, 'cluster')}. Below {FEW_CLUSTERS}, {TOO_NARROW}")
    followers = {point.regime: point.following for point in plan.checkpoints if point.is_whole}
    groups = group_rows(plan)
    found = cohort.source.gather(partial(_some_ids, [*followers.values(), *groups.values()]), _merge)
    for regime, ids in zip(followers, found, strict=False):
        if len(ids) == 1:
            raise DataError(
                f"all who follow the regime '{regime}' are in one cluster of '{name}', so its mean has no estimable "
                "variance. Check `cluster`, or compare regimes that several clusters follow."
            )
        if 0 < len(ids) < FEW_IN_A_REGIME and clusters >= FEW_CLUSTERS:
            warnings.append(f"Only {len(ids)} clusters of '{name}' follow the regime '{regime}', so {TOO_NARROW}")
    fewest, group = min(zip(map(len, found[len(followers) :]), groups, strict=True), default=(0, ""))
    if fewest == 1:
        raise DataError(
            f"all of the group {group} are in one cluster of '{name}', so its means have no estimable variance. "
            "Check `cluster`, or use groups that hold several clusters."
        )
    if 0 < fewest < FEW_IN_A_REGIME and clusters >= FEW_CLUSTERS:
        warnings.append(f"The group {group} has only {fewest} clusters of '{name}', so there {TOO_NARROW}")


def _some_ids(followers: list[Rows], block: Block) -> list[set[object]]:
    """No more are kept than it takes to know that there are enough."""
    ids, masks = block.cluster_ids(), (block.mask(rows.retained, rows.following) for rows in followers)
    return [set(pd.unique(ids if mask is None else ids[block.analysed(mask)])[:FEW_IN_A_REGIME]) for mask in masks]


def _merge(parts: list[list[set[object]]]) -> list[set[object]]:
    return [set(islice(set().union(*pieces), FEW_IN_A_REGIME)) for pieces in zip(*parts, strict=True)]
