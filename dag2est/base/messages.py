"""What a fit has to tell its reader, besides the numbers."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

FEW_REGIMES = 8
# A model's regime, a mean's label, the conditions that mark some rows, and any number.
_PARTICULARS = re.compile(r"(?<=[0-9)])\([^()]*\)|\[[^][]*\]|all rows|rows with( \S+=[^\s,:)]+,?)+|[0-9][0-9,.e-]*")


@dataclass
class Messages:
    notes: list[str] = field(default_factory=list)  # what was decided, and is no reason for doubt
    warnings: list[str] = field(default_factory=list)

    def warn_once(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def extend(self, other: "Messages") -> None:
        self.notes += other.notes
        self.warnings += other.warnings


def condensed(messages: Iterable[str], regimes: Sequence[str] = ()) -> list[str]:
    """Of those that differ only in their numbers, as at different visits, the first and a count.

    Those that name different ones among the first few `regimes` stay apart: below_350 is not below_500.
    """
    groups: dict[tuple[str, ...], dict[str, None]] = {}
    for message in messages:
        named = (name for name in regimes[:FEW_REGIMES] if f"'{name}'" in message)
        groups.setdefault((_PARTICULARS.sub("", message), *named), {})[message] = None
    return [_first_and_count(*group) for group in groups.values()]


def _first_and_count(first: str, *others: str) -> str:
    if not others:
        return first
    return f"{first} {len(others):,} more like this {'is' if len(others) == 1 else 'are'} not shown."
