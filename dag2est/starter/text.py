"""Writes the starter study. As written it has no formula, so a guess can never turn into an estimate."""

import json
import re
from collections.abc import Iterable
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from dag2est.cohort.inputs import open_data
from dag2est.columns.raw import level_text
from dag2est.starter.guesses import gaps_in, roles
from dag2est.starter.layouts import Layout, layout_of
from dag2est.starter.profile import Column, profile
from dag2est.study import quote_name

SCHEMA_FILE = "study.schema.json"
MOST_COVARIATES = 200


def starter_text(data: Any, treatment: str | None = None, outcome: str | None = None, schema: bool = False) -> str:
    """With `schema`, the first line points editors to a SCHEMA_FILE beside the study."""
    columns, left_out = profile(open_data(data, [name for name in (treatment, outcome) if name]))
    guessed = {"treatment": treatment is None, "outcome": outcome is None}
    layout = layout_of(columns, treatment, outcome)
    if layout:
        columns, cause, effect = layout.columns, layout.treatment, layout.outcome
    else:
        cause, effect = roles(columns, treatment, outcome)
    others = [column for column in columns if column not in (cause, effect)]
    left_out |= {column.name: column.objection for column in others if column.objection}
    usable = [column for column in others if not column.objection]
    kept = usable[:MOST_COVARIATES]
    left_out |= {column.name: "the table has too many columns to list" for column in usable[MOST_COVARIATES:]}
    gaps = [] if layout else gaps_in([effect, cause, *kept], kept, {column.name for column in columns})
    covariates = [column for column in kept if column.name not in {gap.indicator for gap in gaps}]
    used = [cause, effect, *covariates]
    return _template("visits" if layout else "starter").render(
        layout=layout,
        arrows=_arrows_over_visits(layout, covariates) if layout else None,
        schema=SCHEMA_FILE if schema else None,
        treatment=cause,
        outcome=effect,
        guessed=guessed,
        covariates=covariates,
        gaps=gaps,
        left_out=list(left_out.items())[:MOST_COVARIATES],
        sentinels=sorted({level_text(column.sentinel) for column in used if column.sentinel is not None}),
        coded=[column for column in covariates if column.may_be_categorical],
        cluster=next((column for column in others if column.may_be_cluster), None),
        weights=next((column for column in others if column.may_be_weights), None),
    )


def _arrows_over_visits(layout: Layout, covariates: list[Column]) -> dict[str, Any]:
    def edge(tails: list[str], heads: list[str], arrow: str = "->") -> str:
        return _joined([tails, heads], arrow) if tails and heads else ""

    def nodes(columns: Iterable[Column], when: str = "t") -> list[str]:
        return [layout.node(column, when) for column in columns if when == "t" or column.name in layout.series]

    cause, effect = layout.treatment, layout.outcome
    varying = [column for column in covariates if column.name in layout.series]
    events = [*nodes([effect]), *([f"{layout.competing}(t)"] if layout.competing else [])]
    # A treatment given once, at the start, comes before whatever changes later.
    repeated = nodes([cause]) * (cause.name in layout.series)
    # Rows that just stop hold nothing of the visit at which a person is lost.
    recent = nodes([*varying, cause], "t" if layout.marks_censoring else "t-1")
    baseline = nodes(column for column in (*covariates, cause) if column.name not in layout.series)
    history = nodes([*varying, cause], "t-1") + nodes([effect], "t-1") * (not layout.survival)
    return {
        "effect": edge(nodes([cause]), events),
        "covariates": [
            (edge(nodes([c]), [*repeated, *events] if c in varying else [*nodes([cause, *varying]), *events]), c)
            for c in covariates
        ],
        "history": [
            edge(history, [*nodes(varying), *repeated, *events * (effect.name in layout.series)]),
            edge(nodes([cause]) * (not repeated), nodes(varying)),
        ],
        "censoring": layout.censoring and edge(list(dict.fromkeys(baseline + recent)), [f"{layout.censoring}(t)"]),
        "hidden": edge(nodes([cause]), nodes([effect]), "<->"),
    }


def _template(name: str) -> Any:
    loader = PackageLoader("dag2est.starter", ".")
    environment = Environment(
        loader=loader, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    environment.filters["yaml"] = _scalar
    environment.globals["edge"] = _edge
    return environment.get_template(f"{name}.yaml.jinja")


def _scalar(text: str) -> str:
    """On one line, and in quotes unless any reader of YAML would take it for this text."""
    if text.isidentifier() and text.lower() not in ("null", "true", "false", "yes", "no", "on", "off"):
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())


def _edge(tails: Iterable[str], arrow: str, heads: Iterable[str]) -> str:
    return _joined([[quote_name(name) for name in names] for names in (tails, heads)], arrow)


def _joined(sides: list[list[str]], arrow: str) -> str:
    text = f" {arrow} ".join(side[0] if len(side) == 1 else f"{{{', '.join(side)}}}" for side in sides)
    return text if re.fullmatch(r'\w[^"]*', text) else "'{}'".format(text.replace("'", "''"))
