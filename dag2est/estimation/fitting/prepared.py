"""The table that is fitted, in a form that the study reads with none of its keys for tables."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.messages import Messages
from dag2est.errors import NotIdentified
from dag2est.estimation.fitting.compiled import reader_for, with_amendments
from dag2est.identification.eligibility import among_eligible, links_note
from dag2est.plan.chain import Chain, build_chain
from dag2est.study.amendments import as_prepared
from dag2est.study.columns import column_owners
from dag2est.study.models import own_variant
from dag2est.study.spec import Spec
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.cohort.inputs import Opened, match_headers, open_for, study_columns
from dag2est.tables.cohort.reader import Reader
from dag2est.tables.columns.levels import label_of, plain
from dag2est.tables.columns.raw import as_number, raw_column
from dag2est.tables.columns.schema import Coding
from dag2est.tables.files.spelling import MISSING_TEXT
from dag2est.tables.passes.block import Block


@dataclass(frozen=True)
class Prepared:
    table: pd.DataFrame
    counts: dict[str, int]
    messages: Messages


def prepared(spec: Spec, data: Any, complete_cases: bool = False, method: str | None = None) -> Prepared:
    """Gaps count in the columns that the `method` uses."""
    return with_amendments(partial(_prepared, open_for(spec, data), complete_cases, method), spec)


def _prepared(opened: Opened, complete_cases: bool, method: str | None, spec: Spec) -> Prepared:
    chain = _chain(spec, method)
    reader = reader_for([chain]) if chain else Reader(spec, column_owners(spec), spec.as_recorded.indicators)
    cohort = reader.read(opened, complete_cases, [*column_owners(spec), *spec.design_columns])
    cohort.source.release()
    table, names = _columns(spec, cohort), _default_names(spec)
    witnesses = (name for retention in cohort.schema.retentions.values() for name in retention.witnesses)
    read = {*cohort.schema.hiders, *witnesses}
    block = Block(
        {name: raw_column(name, table[name], spec.missing, name == spec.cluster) for name in read},
        cohort.schema,
    )
    if spec.visits:
        _blank_hidden(cohort.spec, table, block)
    for name in table.keys() & cohort.schema.labels.keys() & cohort.schema.codings.keys():
        table[name] = _without_labels(spec, name, table[name], cohort.schema.codings[name])
    frame = pd.DataFrame(table).rename(columns=names)
    if cohort.overview.incomplete:
        frame = frame[~np.logical_or.reduce([block.incomplete(name) for name in cohort.schema.hiders])]
    if cohort.table.partitioned and spec.visits.table.order:
        frame = frame.sort_values(str(spec.visits.table.id))
    messages = Messages(list(cohort.notes), [*spec.warnings, *cohort.warnings, *_links_warning(spec, chain)])
    return Prepared(frame.reset_index(drop=True), cohort.flow, messages)


def _chain(spec: Spec, method: str | None) -> Chain | None:
    with suppress(NotIdentified):
        return build_chain(spec, own_variant(spec, method or ("tmle" if spec.learners else "gcomp")))
    return None


def _links_warning(spec: Spec, chain: Chain | None) -> list[str]:
    """Without `where`, a study no longer knows that these people were selected."""
    selected = among_eligible(spec)
    if not selected.graph.links or spec.graph.links:
        return []
    plain = _chain(as_prepared(spec), chain.variant.method if chain else None)
    needs = [
        own and (own.layers, own.variables, [cause.depends_on for cause in own.interventions]) for own in (chain, plain)
    ]
    if needs[0] == needs[1]:
        return []
    return [
        f"{links_note(selected)} That changes the estimator, so draw those arrows in a study that reads this table."
    ]


def _columns(spec: Spec, cohort: Cohort) -> dict[str, pd.Series]:
    """The id, the baseline columns, and then each visit's."""
    visits, wide = spec.visits, cohort.table
    nodes = sorted(spec.measured, key=lambda node: visits.visit_of.get(node, -1))
    names = [visits.table.id, *spec.design_columns, *(c for node in nodes for c in spec.columns_of(node))]
    headers = match_headers(wide, dict.fromkeys(name for name in names if name), study_columns(spec))
    frame = wide.frame[list(headers.values())].compute() if wide.partitioned else wide.frame
    return {name: pd.Series(frame[own], copy=True).reset_index(drop=True) for name, own in headers.items()}


def _default_names(spec: Spec) -> dict[str, str]:
    default = as_prepared(spec)
    return {
        column: new
        for node in spec.measured
        for column, new in zip(spec.columns_of(node), default.columns_of(node), strict=True)
    }


def _blank_hidden(spec: Spec, table: dict[str, pd.Series], block: Block) -> None:
    for node in spec.measured:
        recorded = block.retained(tuple(name for name in spec.hiders_of(node) if name in block.schema.retentions))
        for name in (name for name in spec.columns_of(node) if name in table and recorded is not None):
            table[name] = table[name].where(recorded)


def _without_labels(spec: Spec, name: str, column: pd.Series, coding: Coding) -> pd.Series:
    """A data frame has no value labels. So the codes become their labels, unless the study goes by the codes."""
    if not coding.levels or any(isinstance(level, str) for level in coding.levels):
        return column
    words = {code: label_of(code, coding.labels) for code in sorted({*coding.levels, *column.dropna().unique()})}
    words = {code: word for code, word in words.items() if code not in spec.missing}
    are_clear = len(set(words.values())) == len(words) and MISSING_TEXT.isdisjoint(words.values())
    if not are_clear or _goes_by_codes(spec, name, set(words.values())):
        words = {code: plain(float(code)) for code in words}  # type: ignore[misc]
    return pd.Series(pd.Categorical(column.map(words), categories=list(words.values())))


def _goes_by_codes(spec: Spec, column: str, labels: set[str]) -> bool:
    node = column_owners(spec)[column]
    levels = [
        spec.estimand.among.get(column),
        spec.estimand.among.get(node),
        *(regime.get(node) for regime in spec.estimand.regimes.values()),
    ]
    levels += [spec.event] if node in spec.outcomes else []
    levels += [spec.estimand.reference] if node in spec.treatments and not spec.estimand.regimes else []
    levels += [spec.indicators[node].retained] if node in spec.indicators else []
    series = [name for name, own in spec.visits.columns.items() if column in own]
    texts = [text for text in _expressions(spec) if any(name in text for name in (column, node, *series))]
    if any(str(level) in labels for level in levels) or any(f"'{word}'" in t for word in labels for t in texts):
        return False
    return bool(texts) or any(level is not None and as_number(str(level)) == as_number(str(level)) for level in levels)


def _expressions(spec: Spec) -> Iterator[str]:
    """The rules, and the right-hand sides that may compute with a column."""
    for regime in spec.estimand.regimes.values():
        yield from (f"{node} {how}" for node, how in regime.items() if not isinstance(how, int | float | str))
    for models in (spec.models, *(variant.models for variant in spec.compare.values())):
        stated = [models.hazard or "", *models.outcome]
        stated += [] if isinstance(models.propensity, str) else models.propensity.values()
        yield from (text.replace('"', "'") for text in stated if "(" in text or "{" in text)
