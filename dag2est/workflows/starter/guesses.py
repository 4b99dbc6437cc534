"""The parts that a table's columns might play. These are guesses, and the starter study says so."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dag2est.base.wording import did_you_mean
from dag2est.errors import DataError, SpecError
from dag2est.tables.cohort.names import words_of
from dag2est.tables.columns.raw import level_text
from dag2est.tables.files import fold_header
from dag2est.workflows.starter.profile import Column

TREATMENT_NAMES = r"a|a_?\d|t|tx|rx|trt|arm|.*(treat|expos|interven|vaccin|therapy|drug).*"
FIXED_TRAITS = r"sex|gender|(fe)?male|wom[ae]n|race|ethnicity|age|status"
OUTCOME_NAMES = r"y|.*(outcome|death|died|event|response).*"


@dataclass(frozen=True)
class Gap:
    """Columns that are missing in the same rows, and an indicator for them."""

    indicator: str
    hides: tuple[str, ...]
    rows: int
    is_column: bool = False
    retained: str | None = None


def named(columns: Sequence[Column], name: str, option: str) -> Column:
    alike = [column for column in columns if fold_header(column.name) == fold_header(name)]
    found = [column for column in alike if column.name == name] or alike
    if len(found) != 1:
        suggestion = did_you_mean(name, (column.name for column in columns))
        raise SpecError(f"{option} names '{name}', which is not a column of numbers or text in the table.{suggestion}")
    return found[0]


def roles(columns: Sequence[Column], treatment: str | None, outcome: str | None) -> tuple[Column, Column]:
    """Those given; or else by name; or else the first two-valued column and the last."""
    cause = None if treatment is None else named(columns, treatment, "--treatment")
    effect = None if outcome is None else named(columns, outcome, "--outcome")
    if cause and cause is effect:
        raise SpecError(f"--treatment and --outcome both name '{cause.name}'. Name two different columns.")
    for column in (cause, effect):
        if column and column.dates:
            raise SpecError(f"'{column.name}' holds dates. Name a column of numbers or text as treatment or outcome.")
    free = [column for column in columns if column not in (cause, effect) and not column.dates]
    free.sort(key=lambda column: bool(column.objection))
    if len(free) < (cause is None) + (effect is None):
        raise DataError("a study needs two columns of numbers or text: a treatment and an outcome. Check the table.")
    if cause is None:
        possible = [column for column in free if not column.is_named_as_weight_or_id]
        if not possible:
            raise DataError("no column looks like a treatment. Name it with --treatment.")
        cause = min(possible, key=_doubts_as_treatment)
        free.remove(cause)
    if effect is None:
        effect = min(reversed(free), key=lambda c: (bool(c.objection), not is_called(c, OUTCOME_NAMES), c.is_text))
    return cause, effect


def _doubts_as_treatment(column: Column) -> tuple[int, ...]:
    """The gravest first."""
    by_name = not is_called(column, TREATMENT_NAMES), is_called(column, f"{OUTCOME_NAMES}|{FIXED_TRAITS}")
    return bool(column.objection), *by_name, len(column.values)


def is_called(column: Column, names: str) -> bool:
    return any(re.fullmatch(names, name, re.IGNORECASE) for name in (column.name, words_of(column.name)))


def gaps_in(used: Sequence[Column], candidates: Sequence[Column], taken: set[str]) -> list[Gap]:
    """One for each pattern of missing rows. A candidate that follows the pattern exactly is its indicator."""
    patterns: dict[bytes, list[Column]] = {}
    for column in used:
        if column.gaps:
            patterns.setdefault(np.packbits(column.absent).tobytes(), []).append(column)
    return [_gap(alike, candidates, taken) for alike in patterns.values()]


def _gap(alike: Sequence[Column], candidates: Sequence[Column], taken: set[str]) -> Gap:
    hides, absent, rows = tuple(column.name for column in alike), alike[0].absent, alike[0].gaps
    for column in candidates:
        if len(column.values) == 2 and column.name not in hides and rows < len(absent):
            kept = column.raw.values[~absent][0]
            if np.array_equal(column.raw.values == kept, ~absent):
                words = column.raw.words
                return Gap(column.name, hides, rows, True, words.texts[kept] if words else level_text(kept.item()))
    name = f"{hides[0]}_recorded"
    while name in taken:
        name += "_"
    return Gap(name, hides, rows)
