"""When a level named in a study is a level found in a table."""

from __future__ import annotations

import math
from collections.abc import Mapping

from dag2est.data.raw import as_number, level_text
from dag2est.study.spec import Level

Labels = Mapping[Level, str]

YES_OR_NO = {
    **dict.fromkeys(["yes", "y", "true", "t"], 1.0),
    **dict.fromkeys(["no", "n", "false", "f"], 0.0),
}


def plain(level: Level) -> Level:
    """2 rather than 2.0."""
    return int(level) if isinstance(level, float) and level.is_integer() else level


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


def levels_text(levels: tuple[Level, ...], labels: Labels) -> list[str]:
    """Levels for a message: 'never', or 2 (No)."""
    shown = [f"'{level}'" if isinstance(level, str) else level_text(level) for level in levels]
    return [f"{text} ({labels[level]})" if level in labels else text for level, text in zip(levels, shown, strict=True)]
