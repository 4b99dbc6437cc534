"""When a level named in a study is a level found in a table."""

import math
from collections.abc import Mapping

from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.study.spec import Level
from dag2est.tables.columns.raw import as_number, level_text

Labels = Mapping[Level, str]

YES_OR_NO = {
    **dict.fromkeys(["yes", "y", "true", "t"], 1.0),
    **dict.fromkeys(["no", "n", "false", "f"], 0.0),
}


def plain(level: Level) -> Level:
    """2 rather than 2.0."""
    return int(level) if isinstance(level, float) and level.is_integer() else level


def level_rank(level: Level) -> tuple[float, str]:
    """Sorts numbers by value, and then text."""
    number = as_number(level)
    return math.inf if math.isnan(number) else number, str(level)


def label_of(level: Level, labels: Labels) -> str:
    return labels.get(level) or level_text(level)


def truth_of(level: Level, labels: Labels) -> float | None:
    """1 or 0 for a level that says yes or no, by its label if that does and otherwise by itself."""
    spoken = YES_OR_NO.get(label_of(level, labels).strip().casefold())
    if spoken is None and as_number(level) in (0, 1):
        return as_number(level)
    return spoken


def is_level(wanted: Level, level: Level, labels: Labels) -> bool:
    """A number means the code in the table. Text means the level or its label. 1 and yes stand for each other."""
    number, found = as_number(wanted), as_number(level)
    if not math.isnan(number) and not math.isnan(found):
        return math.isclose(number, found, rel_tol=1e-7) if number != int(number) else number == found
    if str(wanted).casefold() in (level_text(level).casefold(), label_of(level, labels).strip().casefold()):
        return True
    truth = truth_of(wanted, {})
    return truth is not None and truth == truth_of(level, labels)


def check_unambiguous(column: str, wanted: Level | None, labels: Labels) -> None:
    """A study's `true` is read as 1, which is also a code; where that code's label says no, neither can be assumed."""
    if wanted in (0, 1) and wanted in labels and truth_of(wanted, labels) != wanted:
        raise DataError(
            f"the study gives '{column}' the value {wanted} (or {str(bool(wanted)).lower()}), but that code "
            f"is labelled '{labels[wanted]}'. Write a label: {listing(map(repr, labels.values()), 'or')}."
        )


def levels_text(levels: tuple[Level, ...], labels: Labels) -> list[str]:
    """Levels for a message: 'never', or 2 (No)."""
    shown = [f"'{level}'" if isinstance(level, str) else level_text(level) for level in levels]
    return [f"{text} ({labels[level]})" if level in labels else text for level, text in zip(levels, shown, strict=True)]
