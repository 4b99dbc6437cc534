"""Values that are missing where the graph says that they are recorded: an error, or a warning for complete cases."""

import json
import re

from dag2est.base.wording import counted, listing
from dag2est.errors import DataError
from dag2est.identification.notation import Notation
from dag2est.study.columns import column_owners
from dag2est.study.grammar import quote_name
from dag2est.study.spec import Spec
from dag2est.tables.cohort.deaths import USE_SURVIVAL, events_in_gap, is_significant, may_end_follow_up
from dag2est.tables.cohort.inputs import Opened
from dag2est.tables.cohort.shapes.request import value_text
from dag2est.tables.cohort.summaries import Overview, Summary
from dag2est.tables.columns.schema import Schema
from dag2est.tables.passes.source import Source


def check_gaps(spec: Spec, schema: Schema, overview: Overview, source: Source, opened: Opened) -> list[str]:
    gaps = {name: summary for name, summary in overview.columns.items() if summary.missing}
    if not gaps:
        return []
    if schema.complete_cases:  # a later gap drops nobody
        later = {column for columns in spec.visits.columns.values() for column in columns[1:]}
        gaps = {name: summary for name, summary in gaps.items() if name not in later} or gaps
    counts = listing(f"{_as_given(spec, name)} in {summary.missing:,}" for name, summary in gaps.items())
    name, summary = next(iter(gaps.items()))
    death, is_sure = _sign_of_death(spec, schema, overview, source, name)
    if schema.complete_cases:
        return [_dropped(spec, overview, counts, death if is_sure else "")]
    hiders = [hider for hider in schema.hiders[name] if not spec.indicators[hider].hides_all]
    message = _contradiction(spec, opened, name, summary, hiders)
    if len(gaps) > 1:
        message += f" In all, values are missing for {counts}."
    if is_sure:
        raise DataError(message + death)
    raise DataError(f"{message}{_remedy(spec, schema, name, [] if summary.used else hiders, death)}")


def _sign_of_death(spec: Spec, schema: Schema, overview: Overview, source: Source, name: str) -> tuple[str, bool]:
    """A sentence if only those with the event lack this column; and whether they are too many for a coincidence."""
    if not may_end_follow_up(spec, schema, overview) or name in spec.design_columns:
        return "", False
    events, rows, *others = events_in_gap(spec, source, name)
    sign = f" The outcome is the event in every row that lacks {_as_given(spec, name)}. {USE_SURVIVAL}"
    return sign if events == rows else "", is_significant(events, rows, *others)


def _dropped(spec: Spec, overview: Overview, counts: str, death: str) -> str:
    unit = " Here a row is a person, with all their visits." if spec.visits.table.order else ""
    return (
        f"Complete cases only: {overview.incomplete:,} of {counted(overview.rows, 'row')} were dropped for a "
        f"missing value ({counts}). This assumes that they are missing completely at random, which the graph does "
        f"not say.{death}{unit}"
    )


def _contradiction(spec: Spec, opened: Opened, name: str, summary: Summary, hiders: list[str]) -> str:
    where = f"with {Notation(spec).conditions(hiders)}, " if hiders and not opened.given else ""
    return (
        f"{_as_given(spec, name)} is missing in {counted(summary.missing, 'row')} {where}where the graph says that it "
        f"is recorded ({_first(spec, opened, summary.first_missing or 0)})."
    )


def _remedy(spec: Spec, schema: Schema, name: str, reversed_hiders: list[str], death: str) -> str:
    if name in spec.design_columns:
        return f" Every row needs a value of '{name}'. Fill those in, or use `complete_cases: true`."
    if not spec.visits:
        return f"{death} {_remedy_without_visits(spec, name, reversed_hiders)}"
    if name in spec.visits.place_of or name in schema.events.values():
        return f" {_remedy_over_visits(spec, name)}"  # which offers `survival` itself
    return f"{death} Fill those in, declare an indicator under `selection`, or drop them with `complete_cases: true`."


def _remedy_without_visits(spec: Spec, name: str, reversed_hiders: list[str]) -> str:
    if reversed_hiders:
        return (
            f"That is every such row, so {reversed_hiders[-1]} may be coded the other way round. Say which value "
            f"keeps a row: `selection: {{{reversed_hiders[-1]}: {{hides: [...], retained: ...}}}}`."
        )
    return (
        "Drop those rows on purpose with `complete_cases: true` (--complete-cases). Or declare the gap, so that the "
        "graph can say whether it is safe: add it to what an indicator hides, or add a new one, which needs no "
        f"column.\n{_declaration(spec, name)}"
    )


def _remedy_over_visits(spec: Spec, column: str) -> str:
    node, visits = column_owners(spec)[column], spec.visits
    series = next((name for name, columns in visits.columns.items() if column in columns), None)
    sentences = ["If they were lost to follow-up, add a node C(t) with its causes, and `censoring: C(t)`."]
    if visits.censoring:
        sentences = ["If they left before this was measured, draw the arrows into censoring from the visit before."]
    if visits.visit_of.get(node) == visits.first:
        sentences.append("At the first visit there is nothing to `carry` forward: fill it in, or drop those people")
    elif series in visits.carry:
        sentences.append("`carry` does not reach so far: allow it more visits, or censor them there")
    elif series and spec.roles.get(node, "treatment") == "treatment":
        sentences.append(
            f"If they only missed this value, use their last with `carry: [{series}]`, or censor them there"
        )
    else:
        sentences.append("If they only missed this value, fill it in, or censor them there")
    sentences[-1] += " with `complete_cases: true`."
    if not spec.ends:
        sentences.append("If follow-up ends at the outcome, add `survival: true`.")
    return " ".join(sentences)


def _declaration(spec: Spec, column: str) -> str:
    node = column_owners(spec)[column]
    indicator = f"R_{node}"
    while indicator in spec.graph.nodes:
        indicator += "_"
    cause = next(other for other in (*spec.treatments, *spec.measured) if other != node)
    hides = f"{_in_yaml(indicator)}: [{_in_yaml(node)}]"
    edge = _in_yaml(f"{quote_name(cause)} -> {quote_name(indicator)}")
    selection = f"  {hides}    # under `selection`" if spec.indicators else f"selection: {{{hides}}}"
    return f"  - {edge}    # under `edges`, for each cause\n{selection}"


def _in_yaml(text: str) -> str:
    return text if re.fullmatch(r"\w+( -> \w+)?", text) else json.dumps(text, ensure_ascii=False)


def _as_given(spec: Spec, column: str) -> str:
    """'L' at month 2, for a long table's L_2."""
    visits, table = spec.visits, spec.visits.table
    if not table.order or column not in visits.place_of:
        return f"'{column}'"
    name, visit = visits.place_of[column]
    when = (visit if table.visit else visit - visits.first) * table.step
    return f"'{name}' at {table.visit or table.start or 'time'} {when:g}"


def _first(spec: Spec, opened: Opened, row: int) -> str:
    if spec.counts:
        return "each as often as its count"
    if (name := spec.visits.table.id) is not None:
        ids = opened.frame[name]
        return f"first: {name} {value_text(ids.compute() if opened.partitioned else ids, row)}"
    if spec.where is None:
        return f"first: row {row + 1:,}"
    return "among those that `where` keeps" if opened.partitioned else f"first: row {opened.frame.index[row] + 1:,}"
