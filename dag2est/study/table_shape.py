"""How a table holds follow-up: the key `table`, as a value."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Level = int | float | str


class Codes(NamedTuple):
    """The values of a status that mean each ending."""

    censored: tuple[Level, ...] = ()
    event: tuple[Level, ...] = ()
    competing: tuple[Level, ...] = ()


class DateFormat(NamedTuple):
    """What dates written as text may leave open."""

    order: Literal["dmy", "mdy", "ymd"] | None = None
    earliest: int | None = None  # the first of the hundred years that a year of two digits can mean


@dataclass(frozen=True)
class TableShape:
    pattern: str = "{name}_{t}"
    id: str | None = None
    visit: str | None = None
    start: str | None = None
    stop: str | None = None
    time: str | None = None
    status: str | None = None
    step: float = 1
    codes: Codes | None = None
    final: bool | None = None  # whether each row repeats how its person's follow-up ended
    last_values: bool | None = None  # whether those censored at the very start of a visit have values there

    @property
    def kind(self) -> Literal["wide", "long", "times", "intervals", "measurements"]:
        if self.visit:
            return "long"
        if self.stop:
            return "intervals"
        if self.time:
            return "measurements" if self.start else "times"
        return "wide"

    @property
    def order(self) -> str | None:
        """The column that puts a person's rows in order. None if each person has one row."""
        return self.visit or self.start or self.stop

    @property
    def time_columns(self) -> tuple[str, ...]:
        return tuple(name for name in (self.visit, self.start, self.stop, self.time) if name is not None)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for name in (self.id, *self.time_columns, self.status) if name is not None)

    @property
    def clock(self) -> str | None:
        """The column in whose unit results are timed. None if they are timed in visits."""
        return self.time or self.stop or (self.visit if self.step != 1 else None)

    @property
    def time_name(self) -> str | None:
        """As `clock`, unless that name only says which end of an interval it is."""
        return "time" if str(self.clock).casefold() in ("stop", "tstop", "end", "exit") else self.clock

    def column(self, name: str, visit: int) -> str:
        return str(visit).join(part.replace("{name}", name) for part in self.pattern.split("{t}"))
