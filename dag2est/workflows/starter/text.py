"""Writes the starter study. As written it has no formula, so a guess can never turn into an estimate."""

import re
from collections.abc import Iterable
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from dag2est.study import quote_name
from dag2est.tables.cohort.inputs import open_data
from dag2est.tables.columns.raw import level_text
from dag2est.workflows.starter import keys
from dag2est.workflows.starter.guesses import gaps_in, roles
from dag2est.workflows.starter.layouts import layout_of, unread_follow_up
from dag2est.workflows.starter.persons import is_named_as_id
from dag2est.workflows.starter.profile import MOST_CODES, Column, profile
from dag2est.workflows.starter.proposal import Layout, Sample

SCHEMA_FILE = "study.schema.json"
MOST_COVARIATES = 200


def starter_text(data: Any, treatment: str | None = None, outcome: str | None = None, schema: bool = False) -> str:
    """With `schema`, the first line points editors to a SCHEMA_FILE beside the study."""
    columns, left_out = _profiled(data, [name for name in (treatment, outcome) if name])
    guessed = {"treatment": treatment is None, "outcome": outcome is None}
    sample = Sample(columns, treatment, outcome)
    layout = layout_of(sample)
    if layout:
        columns, cause, effect = layout.columns, layout.treatment, layout.outcome
        left_out |= layout.left_out
    else:
        cause, effect = roles(columns, treatment, outcome)
    others = [column for column in columns if column not in (cause, effect)]
    kept, objections = _covariates(others, has_visits=layout is not None)
    left_out |= objections
    gaps = [] if layout else gaps_in([effect, cause, *kept], kept, {column.name for column in columns})
    covariates = [column for column in kept if column.name not in {gap.indicator for gap in gaps}]
    if layout:
        template, own = "visits", _over_visits(layout, covariates)
    else:
        template, own = "starter", {"doubt": unread_follow_up(sample), "stated": []}
    return _template(template).render(
        **own,
        schema=SCHEMA_FILE if schema else None,
        treatment=cause,
        outcome=effect,
        guessed=guessed,
        covariates=covariates,
        gaps=gaps,
        left_out=list(left_out.items())[:MOST_COVARIATES],
        sentinels=_sentinels([cause, effect, *covariates]),
        coded=[column for column in covariates if column.may_be_categorical],
        cluster=next((column for column in others if column.may_be_cluster), None),
        weights=next((column for column in others if column.may_be_weights), None),
    )


def _profiled(data: Any, wanted: list[str]) -> tuple[list[Column], dict[str, str]]:
    if wanted and hasattr(data, "index") and hasattr(data, "columns"):
        wanted = [*wanted, *filter(None, getattr(data, "_meta", data).index.names)]
    columns, left_out = profile(open_data(data, wanted))
    # Read as numbers, the ids 1.1 and 1.10 are one. A file can be read again with them as they are written.
    if ids := [column.name for column in columns if is_named_as_id(column) and not column.is_discrete]:
        return profile(open_data(data, wanted, ids))
    return columns, left_out


def _sentinels(columns: list[Column]) -> list[str]:
    return sorted({level_text(column.sentinel) for column in columns if column.sentinel is not None})


def _covariates(columns: list[Column], has_visits: bool) -> tuple[list[Column], dict[str, str]]:
    """Those to draw, and the reason against each of the others."""
    kept: list[Column] = []
    reasons = {}
    for column in columns:
        if column.objection:
            reasons[column.name] = column.objection
        elif has_visits and column.may_be_cluster and len(column.values) > MOST_CODES:
            reasons[column.name] = "it looks like a cluster"
        elif len(kept) == MOST_COVARIATES:
            reasons[column.name] = "the table has too many columns to list"
        else:
            kept.append(column)
    return kept, reasons


def _over_visits(layout: Layout, covariates: list[Column]) -> dict[str, Any]:
    nodes = [layout.treatment, layout.outcome, *covariates]
    in_graph = {layout.censoring, layout.competing, *(layout.series.get(column.name) for column in nodes)}
    return {
        "layout": layout,
        "arrows": _arrows_over_visits(layout, covariates),
        "stated": [entry.key for entry in layout.entries],
        "dates": keys.date_entries(layout),
        "derive": keys.derive_entries(layout, nodes),
        "remedies": keys.gap_entries(layout, nodes),
        "renamed": {node: name for node, name in layout.renamed.items() if node in in_graph},
    }


def _arrows_over_visits(layout: Layout, covariates: list[Column]) -> dict[str, Any]:
    def edge(tails: list[str], heads: list[str], arrow: str = "->") -> str:
        return _joined([tails, heads], arrow) if tails and heads else ""

    def nodes(columns: Iterable[Column], when: str = "t") -> list[str]:
        return [layout.node(column, when) for column in columns if when == "t" or column.name in layout.series]

    cause, effect = layout.treatment, layout.outcome
    varying = [column for column in covariates if column.name in layout.series]
    events = [*nodes([effect]), *([f"{layout.competing}(t)"] if layout.competing else [])]
    # A treatment given once, at the start, comes before whatever changes later.
    repeated = nodes([cause]) if cause.name in layout.series else []
    # Rows that just stop hold nothing of the visit at which a person is lost.
    has_values = layout.marks_censoring or any(entry.key == "status" for entry in layout.table)
    recent = nodes([*varying, cause], "t" if has_values else "t-1")
    baseline = nodes(column for column in (*covariates, cause) if column.name not in layout.series)
    history = nodes([*varying, cause], "t-1")
    if not layout.survival:
        history += nodes([effect], "t-1")
    later_events = events if effect.name in layout.series else []
    return {
        "effect": edge(nodes([cause]), events),
        "covariates": [
            (edge(nodes([c]), [*repeated, *events] if c in varying else [*nodes([cause, *varying]), *events]), c)
            for c in covariates
        ],
        "history": [
            edge(history, [*nodes(varying), *repeated, *later_events]),
            "" if repeated else edge(nodes([cause]), nodes(varying)),
        ],
        "censoring": layout.censoring and edge(list(dict.fromkeys(baseline + recent)), [f"{layout.censoring}(t)"]),
        "hidden": edge(nodes([cause]), nodes([effect]), "<->"),
    }


def _template(name: str) -> Any:
    loader = PackageLoader("dag2est.workflows.starter", ".")
    environment = Environment(
        loader=loader, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    environment.filters.update(yaml=keys.scalar, written=keys.written, comment=keys.comment)
    environment.globals["edge"] = _edge
    return environment.get_template(f"{name}.yaml.jinja")


def _edge(tails: Iterable[str], arrow: str, heads: Iterable[str]) -> str:
    return _joined([[quote_name(name) for name in names] for names in (tails, heads)], arrow)


def _joined(sides: list[list[str]], arrow: str) -> str:
    text = f" {arrow} ".join(side[0] if len(side) == 1 else f"{{{', '.join(side)}}}" for side in sides)
    return text if re.fullmatch(r'\w[^"]*', text) else "'{}'".format(text.replace("'", "''"))
