"""What is asked of `init`, and the reading of a table with follow-up that it proposes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dag2est.base.arrays import Array
from dag2est.study import quote_name
from dag2est.study.expressions.terms import backticked
from dag2est.study.grammar import in_quotes
from dag2est.study.table_shape import Level
from dag2est.tables.columns.raw import RawColumn, level_text
from dag2est.tables.files import fold_header
from dag2est.workflows.starter.profile import Column, Derivation, column_of


@dataclass(frozen=True)
class Sample:
    """The table's columns, and the names that the user gave."""

    columns: Sequence[Column]
    treatment: str | None
    outcome: str | None

    def is_treatment(self, column: Column) -> bool:
        return _is_named(column, self.treatment)

    def is_outcome(self, column: Column) -> bool:
        return _is_named(column, self.outcome)

    def besides(self, *used: Column | None) -> list[Column]:
        return [column for column in self.columns if column not in used]

    def unused(self, name: str, others: Iterable[str] = ()) -> str:
        taken = {fold_header(own) for own in (*others, *(column.name for column in self.columns))}
        while fold_header(name) in taken:
            name += "_new" if len(name) > 1 else name
        return name

    def derived(self, name: str, numbers: Array, expression: str, sources: Sequence[Column], comment: str) -> Column:
        column = column_of(self.unused(name), RawColumn(numbers.astype(float)))
        return replace(column, derivation=Derivation(expression, tuple(sources), comment))


def _is_named(column: Column, name: str | None) -> bool:
    return name is not None and fold_header(name) == fold_header(column.name)


@dataclass(frozen=True)
class Entry:
    """A key of the study, and the comment above it. One that is off is written as a comment too."""

    key: str
    value: Any
    comment: str = ""
    is_on: bool = True


@dataclass
class Layout:
    shape: str  # in words
    table: list[Entry]  # a value that is a Column stands for its name
    visits: range
    columns: list[Column]  # those that may be nodes, with one for each series
    series: dict[str, str]  # the node of each column that changes over visits
    treatment: Column
    outcome: Column
    survival: bool
    censoring: str | None = None
    competing: str | None = None
    marks_censoring: bool = False  # a column does
    retained: Entry | None = None
    visits_comment: str = ""
    treatment_comment: str = ""
    renamed: dict[str, str] = field(default_factory=dict)  # node → column
    left_out: dict[str, str] = field(default_factory=dict)  # column → reason
    entries: list[Entry] = field(default_factory=list)  # further keys
    derived: list[Column] = field(default_factory=list)  # besides those that `table` names
    later_gaps: set[str] = field(default_factory=set)  # series that lack a value after baseline
    first_gaps: set[str] = field(default_factory=set)  # columns that lack one at baseline

    def node(self, column: Column, when: str = "t") -> str:
        if column.name in self.series:
            return f"{self.series[column.name]}({when})"
        return quote_name(self.baseline_node(column))

    def baseline_node(self, column: Column) -> str:
        """In a study with visits, t is the visit."""
        return "t_column" if column.name == "t" else column.name


def series_nodes(sample: Sample, names: Iterable[str]) -> dict[str, str]:
    """A node's name for each column that changes over visits."""
    nodes: dict[str, str] = {}
    for name in names:
        node = re.sub(r"\W|^(?=\d)", "_", name)
        nodes[name] = name if node == name else sample.unused(node, nodes.values())
    return nodes


def renamed(series: dict[str, str]) -> dict[str, str]:
    return {node: name for name, node in series.items() if node != name}


def regimes_from(treatment: Column, first_rows: Array) -> list[Entry]:
    """The default regimes treat from the first visit on, which needs some people who were."""
    at_first = treatment.taken(first_rows).levels
    return never_or_natural(at_first[0]) if len(treatment.values) == 2 and len(at_first) == 1 else []


def never_or_natural(untreated: Level) -> list[Entry]:
    question = (
        "The treatment begins during follow-up, so the table says little about being treated from the start. This "
        "compares never being treated with what happened. Is that your question?"
    )
    return [Entry("regimes", {"never": untreated, "natural": {}}, question)]


def in_expression(column: Column) -> str:
    return in_quotes(column.name) if "`" in column.name else backticked(column.name)


def has_level(column: Column, *levels: Level) -> str:
    """The expression for the rows that hold one of these."""
    tests = [f"{in_expression(column)} == {_literal(level)}" for level in levels]
    return tests[0] if len(tests) == 1 else " | ".join(f"({test})" for test in tests)


def _literal(level: Level) -> str:
    if not isinstance(level, str):
        return level_text(level)
    return in_quotes(level) if "'" in level else f"'{level}'"
