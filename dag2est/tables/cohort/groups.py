"""The groups that `by` and `among` make of a table."""

import math
from collections.abc import Sequence
from functools import partial

from dag2est.base import limits
from dag2est.base.messages import Messages
from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.plan.lowering import groups_of
from dag2est.plan.nodes import Rows, Setting
from dag2est.plan.plan import Group, Regime
from dag2est.study.expressions.rules import Rule
from dag2est.study.spec import Level, Spec
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.columns.levels import check_unambiguous, levels_text, plain
from dag2est.tables.passes.block import Block


def groups_in(cohort: Cohort, regimes: Sequence[Regime], messages: Messages) -> tuple[Group, ...]:
    """Those that hold anybody."""
    spec = cohort.spec
    levels = {name: _levels(cohort, name) for name in spec.estimand.grouped_by}
    if math.prod(len(levels[name]) for name in spec.estimand.by) > limits.GROUPS:
        raise DataError(
            f"`by` makes more than the limit of {limits.GROUPS} groups. Use fewer variables, or merge levels."
        )
    groups = groups_of(spec, [levels[name] for name in spec.estimand.by])
    if not levels:
        return groups
    sizes = dict(zip(groups, _counted(cohort, [group.levels for group in groups]), strict=True))
    if not any(sizes.values()):
        raise DataError(f"nobody in the table has {group_text(spec, Group())}. Change `among`.")
    if empty := [f"({group.name})" for group, size in sizes.items() if not size]:
        messages.notes.append(f"These groups hold nobody, and are left out: {listing(empty)}.")
    groups = tuple(filter(sizes.get, groups))
    _check_arms(cohort, groups, regimes)
    return groups


def group_text(spec: Spec, group: Group) -> str:
    return ", ".join(filter(None, [*(f"{name}={level}" for name, level in spec.estimand.among.items()), group.name]))


def covariate_levels(spec: Spec, group: Group) -> Setting:
    """A group's means draw on all who share these, whatever their own treatment or indicator."""
    return tuple(pair for pair in group.levels if pair[0] not in spec.treatments and pair[0] not in spec.indicators)


def _levels(cohort: Cohort, name: str) -> list[tuple[Level, str]]:
    spec, schema = cohort.spec, cohort.schema
    if indicator := spec.indicators.get(name):
        kept = schema.retentions[name].level
        if name in spec.estimand.among and kept != indicator.retained:
            raise DataError(f"`among` names a level of '{name}'. Say which one keeps a row, with `retained`.")
        lost = 0 if kept is None or kept == 1 else 1 if kept == 0 else f"not {kept}"
        return [(level, str(level)) for level in (lost, 1 if kept is None else kept)]
    coding = schema.codings[schema.treatments.get(name, name)]
    if not coding.levels:
        raise DataError(f"'{name}' is continuous, so it defines no groups. Add a column with a few levels of it.")
    if name in spec.estimand.among:
        check_unambiguous(name, spec.estimand.among[name], coding.labels)
        if coding.position(spec.estimand.among[name]) is None:
            held = listing(levels_text(coding.levels, coding.labels))
            raise DataError(
                f"`among` has {name}={spec.estimand.among[name]}, but the table holds only {held}. Name one of those."
            )
    return list(zip(map(plain, coding.levels), coding.names, strict=True))


def _check_arms(cohort: Cohort, groups: Sequence[Group], regimes: Sequence[Regime]) -> None:
    """Without this, a model would lend a group the other groups' effect, or fail in terms that hide the cause."""
    spec, node = cohort.spec, cohort.spec.treatments[0]
    column = cohort.schema.treatments[node]
    arms = [
        (group, regime.name, (*shared, (node, how)))
        for group in groups
        if (shared := covariate_levels(spec, group)) and cohort.schema.codings[column].levels
        for regime in regimes
        if (how := dict(regime.setting).get(node)) is not None and not isinstance(how, Rule)
    ]
    counts = _counted(cohort, [setting for *_, setting in arms]) if arms else []
    for (group, regime, setting), count in zip(arms, counts, strict=True):
        if not count:
            raise DataError(
                f"nobody in the group {group_text(spec, group)} has {column}={setting[-1][1]}, so the table says "
                f"nothing of the regime '{regime}' there. Merge that group with another, or leave its rows out."
            )


def _counted(cohort: Cohort, settings: list[Setting]) -> list[int]:
    return cohort.source.gather(partial(_sizes, settings))


def _sizes(settings: list[Setting], block: Block) -> list[int]:
    schema, sizes = block.schema, []
    for setting in settings:
        columns = (schema.treatments.get(name, name) for name, _ in setting)
        sizes.append(block.count(Rows(schema.hiders_of(columns), setting)))
    return sizes
