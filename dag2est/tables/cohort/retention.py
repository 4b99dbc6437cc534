"""Works out which rows each indicator retains."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from dag2est.base.messages import Messages
from dag2est.base.wording import did_you_mean, listing
from dag2est.errors import DataError
from dag2est.plan.nodes import Probability
from dag2est.plan.plan import Plan
from dag2est.study.spec import Level, Spec
from dag2est.tables.cohort.summaries import Overview
from dag2est.tables.columns.levels import check_unambiguous, is_level, levels_text, truth_of
from dag2est.tables.columns.schema import Retention, Schema
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.source import Source


def hidden_nodes(spec: Spec, indicator: str) -> list[str]:
    """All but indicators that it hides, itself or through a later indicator."""
    hidden = set(spec.indicators[indicator].hides)
    for name, later in spec.indicators.items():
        if name in hidden:
            hidden.update(later.hides)
    return [node for node in spec.measured if node in hidden and (node not in spec.indicators or node in spec.ends)]


def hidden_columns(spec: Spec, indicator: str) -> list[str]:
    return [column for node in hidden_nodes(spec, indicator) for column in spec.columns_of(node)]


def retention_of(spec: Spec, name: str, present: Collection[str], headers: Iterable[object]) -> Retention:
    indicator, (column,) = spec.indicators[name], spec.columns_of(name)
    hiders = () if indicator.hides_all else spec.hiders_of(name)
    if name in spec.ends:
        return Retention(hiders, column, spec.event if name in spec.outcomes else None, ends=True)
    if column in present:
        return Retention(hiders, column, indicator.retained)
    witnesses = () if indicator.hides_all else tuple(found for found in hidden_columns(spec, name) if found in present)
    if (name in spec.columns and name not in spec.visits.censoring) or not (witnesses or indicator.hides_all):
        raise DataError(f"the table has no column '{column}' for the indicator {name}.{did_you_mean(column, headers)}")
    return Retention(hiders, witnesses=witnesses)


def settle_levels(spec: Spec, source: Source, schema: Schema, overview: Overview, messages: Messages) -> Schema | None:
    """Check each indicator's values. If one is not coded as yes and no, return the schema that reads it rightly."""
    for name, retention in schema.retentions.items():
        if retention.column is None or retention.ends or name in spec.visits.censoring:
            continue
        counts, labels = overview.columns[retention.column].levels, schema.labels.get(retention.column, {})
        levels = tuple(sorted(counts or (), key=str))
        if retention.level is None and not labels and levels == (0, 1):
            continue
        shown = listing(levels_text(levels, labels), most=6) if counts is not None else "many values"
        if retention.level is not None:
            check_unambiguous(retention.column, spec.indicators[name].retained, labels)
            if counts is None or (levels and not any(is_level(retention.level, level, labels) for level in levels)):
                raise DataError(
                    f"the indicator '{name}' retains rows where it is {retention.level!r}, but it holds {shown}. "
                    "Correct `retained`."
                )
        elif counts is None or any(truth_of(level, labels) is None for level in levels):
            level = _level_with_records(spec, source, schema, name, levels)
            if level is None:
                raise DataError(
                    f"the indicator '{name}' holds {shown}. Which value keeps a row? "
                    f"Say so under `selection`: `{name}: {{hides: [...], retained: ...}}`."
                )
            (kept,) = levels_text((level,), labels)
            messages.notes.append(f"{name} retains the rows where it is {kept}: only they have what it hides.")
            return replace(schema, retentions={**schema.retentions, name: replace(retention, level=level)})
    return None


def _level_with_records(
    spec: Spec, source: Source, schema: Schema, name: str, levels: tuple[Level, ...]
) -> Level | None:
    """Of two levels, the only one in whose rows anything hidden is recorded."""
    witnesses = [column for column in hidden_columns(spec, name) if column in schema.hiders]
    if len(levels) != 2 or not witnesses:
        return None
    recorded = source.gather(partial(_recorded_by_level, schema.retentions[name], levels, witnesses))
    return levels[recorded.index(max(recorded))] if min(recorded) == 0 < max(recorded) else None


def _recorded_by_level(
    retention: Retention, levels: tuple[Level, ...], witnesses: list[str], block: Block
) -> list[int]:
    recorded = ~np.logical_and.reduce([block.absent(column) for column in witnesses])
    raw = block.raw[str(retention.column)]
    return [
        int(np.count_nonzero(recorded & (raw.recoded(partial(is_level, level, labels={})) == 1))) for level in levels
    ]


def check_inferred(schema: Schema, plan: Plan) -> None:
    """An indicator with no column cannot be read where another one hides all the same values."""
    for name, retention in schema.retentions.items():
        if not retention.witnesses:
            continue
        if name in plan.spec.visits.censoring:
            _check_lone_censoring(plan.spec, schema, name)
            continue
        uses = [node.rows.retained for node in (*plan.models, *plan.means) if name in node.rows.retained]
        uses += [
            (name, *node.rows.retained) for node in plan.models if isinstance(node, Probability) and node.event == name
        ]
        hiders = [
            set(plan.spec.hiders_of(node))
            for node in hidden_nodes(plan.spec, name)
            if not set(plan.spec.columns_of(node)).isdisjoint(retention.witnesses)
        ]
        for retained in uses:
            known = plan.spec.with_hiders(retained)
            if not any(others <= known for others in hiders):
                raise DataError(
                    f"the indicator '{name}' has no column, and all that it hides is also hidden by "
                    f"{listing(sorted(set().union(*hiders) - known), 'or')}, so the missing values cannot show which "
                    f"rows it retains. Add a column for '{name}'."
                )


def _check_lone_censoring(spec: Spec, schema: Schema, name: str) -> None:
    """Of two kinds of censoring at one visit, gaps cannot show which it was, unless the earlier hides more."""
    own = set(schema.retentions[name].witnesses)
    for later in spec.indicators[name].hides:
        other = schema.retentions.get(later)
        if other and not other.ends and other.column is None and own == set(other.witnesses):
            raise DataError(
                f"neither '{name}' nor '{later}' has a column, so the table cannot show which of them ended a "
                "person's follow-up. Add their columns, or join them into one."
            )
