"""Counts what a plan multiplies out, before any of it is built."""

import math
from collections.abc import Iterable

from dag2est.base import limits
from dag2est.base.wording import counted
from dag2est.study.spec import Spec


def check_group_count(spec: Spec, levels: Iterable[int]) -> None:
    """`levels` has the number of them for each variable of `by`."""
    if math.prod(levels) > limits.GROUPS:
        raise spec.origin.error(
            ("by",),
            f"the {len(spec.estimand.by):,} variables of `by` make more than the limit of {limits.GROUPS} groups. "
            "Use fewer variables.",
        )


def check_mean_count(spec: Spec, regimes: int, groups: int) -> None:
    horizons = max(len(spec.estimand.horizons), 1)
    if regimes * groups * horizons > limits.MEANS:
        raise spec.origin.error(
            ("regimes",),
            f"{counted(regimes, 'regime')}, {counted(groups, 'group')} and {counted(horizons, 'horizon')} make "
            f"{regimes * groups * horizons:,} means, more than the limit of {limits.MEANS:,}. List fewer `regimes` or "
            "`horizons`, or use fewer groups.",
        )
