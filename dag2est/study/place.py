"""A spot in a study, for errors to point at."""

from __future__ import annotations

from typing import NamedTuple

from dag2est.errors import SpecError
from dag2est.study.spec import KeyPath, Origin


class Place(NamedTuple):
    origin: Origin
    key: KeyPath = ()
    offset: int = 0  # lines below the first of a text that spans several

    def at(self, *parts: str | int) -> Place:
        return Place(self.origin, self.key + parts)

    def on_line(self, number: int | None) -> Place:
        """Line `number`, counted from 1, of the text at this key. A text's first line is recorded as its item 0."""
        return Place(self.origin, (*self.key, 0), max(number or 1, 1) - 1)

    @property
    def label(self) -> str:
        """The key as a message names it: "`models.outcome`", or "item 2 of `edges`"."""
        if not self.key:
            return "the study"
        if isinstance(self.key[-1], int):
            return f"item {self.key[-1] + 1} of {Place(self.origin, self.key[:-1]).label}"
        return f"`{'.'.join(excerpt(str(part)) for part in self.key)}`"

    def error(self, message: str) -> SpecError:
        lines = {key: line + self.offset for key, line in self.origin.lines.items()}
        return Origin(self.origin.file, lines).error(self.key, message)


def line_in(file: str | None, line: int) -> Place:
    """A line of a file, where no key is known."""
    return Place(Origin(file, {("file",): line}), ("file",))


def excerpt(text: str, max_length: int = 70) -> str:
    """The user's text, cut short and made safe for a terminal."""
    shown = text if len(text) <= max_length else f"{text[: max_length - 3]}..."
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in shown)
