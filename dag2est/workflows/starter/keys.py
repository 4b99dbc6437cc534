"""Writes the keys that say how to read the table, each under its question."""

import json
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.study.table_shape import DateFormat
from dag2est.tables.columns.dates import ORDERS, settle_format
from dag2est.tables.columns.raw import level_text
from dag2est.workflows.starter.aftermath import sources_of
from dag2est.workflows.starter.profile import CENTURY_START, Column
from dag2est.workflows.starter.proposal import Entry, Layout

WIDTH = 116


def scalar(text: str) -> str:
    """On one line, and in quotes unless any reader of YAML would take it for this text."""
    if text.isidentifier() and text.lower() not in ("null", "true", "false", "yes", "no", "on", "off"):
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())


def inline(value: Any) -> str:
    match value:
        case Column():
            return scalar(value.name)
        case bool():
            return str(value).lower()
        case str():
            return scalar(value)
        case dict():
            return "{" + ", ".join(f"{scalar(key)}: {inline(own)}" for key, own in value.items()) + "}"
        case list():
            return f"[{', '.join(map(inline, value))}]"
    return level_text(value)


def comment(text: str, indent: str = "") -> str:
    lines = textwrap.wrap(text, WIDTH, break_long_words=False, break_on_hyphens=False)
    return "".join(f"{indent}# {line}\n" for line in lines)


def written(entries: Sequence[Entry], indent: str = "") -> str:
    lines = []
    for entry in entries:
        start = indent if entry.is_on else f"{indent}# "
        lines += [comment(entry.comment, indent), f"{start}{scalar(entry.key)}: {inline(entry.value)}\n"]
    return "".join(lines)


def columns_read(layout: Layout) -> list[Column]:
    """By `table` and `derive`."""
    return sources_of([*(entry.value for entry in layout.table if isinstance(entry.value, Column)), *layout.derived])


def derive_entries(layout: Layout, nodes: Sequence[Column]) -> list[Entry]:
    made = {column.name: column.derivation for column in columns_read(layout) if column.derivation}
    entries = [Entry(name, own.expression, own.comment) for name, own in made.items()]
    for column in nodes:
        if column.name not in layout.series and (node := layout.baseline_node(column)) != column.name:
            entries.append(Entry(node, column.name, "In a study with visits, the name t stands for the visit."))
    return entries


def date_entries(layout: Layout) -> list[Entry]:
    """Never turned on: where the dates leave something open, the fit must ask too."""
    evidence = {column.name: column.dates for column in columns_read(layout) if column.dates}
    with suppress(DataError):
        settle_format(evidence, DateFormat())
        return []
    if strays := [repr(name) for name, own in evidence.items() if own.stray]:
        question = f"Some text in {listing(strays)} is no date. Does it mean not recorded?"
        return [Entry("missing", ["that text"], question, is_on=False)]
    orders = [order for order in ORDERS if not any(order in own.ruled_out for own in evidence.values())]
    has_short_years = any(own.short_year for own in evidence.values())
    if not has_short_years:
        orders = [order for order in orders if order != "ymd"]
    if not orders:
        return [Entry("dates", "dmy or mdy", "No one order reads all the dates. Can you write them alike?", False)]
    questions = []
    if len(orders) > 1:
        questions.append("The table cannot say which part of a date is the day, so check `step` and `visits` too.")
        questions.append("Does the day come first (dmy), or the month (mdy)?")
    value: Any = " or ".join(orders)
    if has_short_years:
        questions.append("The years have two digits. What is the earliest year that they can mean?")
        value = {"order": value, "earliest": CENTURY_START}
    return [Entry("dates", value, " ".join(questions), is_on=False)]


def gap_entries(layout: Layout, nodes: Sequence[Column]) -> list[Entry]:
    """Both rest on an assumption, so the study's author turns them on."""
    found = []
    later = [column for column in nodes if column.name in layout.later_gaps]
    if carried := [layout.node(column) for column in later if column is not layout.outcome]:
        question = "These have gaps after baseline. May a gap take the person's last recorded value?"
        found.append(Entry("carry", carried, question, is_on=False))
    lacking = [column for column in (*nodes, *columns_read(layout)) if column.name in layout.first_gaps]
    if lacking or later:
        question = (
            f"Values are missing in {listing(dict.fromkeys(repr(c.name) for c in (*lacking, *later)), most=6)}. This "
            "drops people with a gap at baseline, and censors the others at a later gap that is not carried. Are the "
            "values missing completely at random?"
        )
        found.append(Entry("complete_cases", True, question, is_on=False))
    return found
