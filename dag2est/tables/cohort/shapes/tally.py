"""What was counted in reading a table, or a part of one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dag2est.base.arrays import Array

FLOW = (
    "rows",
    "rows_filtered",
    "rows_past_last_visit",
    "rows_after_ending",
    "rows_between_visits",
    "people_filtered",
    "people",
    "people_incomplete",
    "people_weightless",
    "people_stopped",
    "people_censored_at_gap",
    "values_carried",
    "events_at_time_0",
    "later_events",
)


@dataclass
class Tally:
    """Notes and the checks of the whole table are made from the sum of the parts' tallies."""

    counts: dict[Any, Any] = field(default_factory=dict)
    examples: dict[Any, str] = field(default_factory=dict)  # the first that was met

    def __getitem__(self, key: Any) -> Any:
        return self.counts.get(key, 0)

    def add(self, key: Any, amount: Any) -> None:
        self.counts[key] = self[key] + amount

    def count(self, key: Any, mask: Array) -> None:
        self.add(key, int(np.count_nonzero(mask)))

    def __add__(self, other: "Tally") -> "Tally":
        counts = {key: self[key] + other[key] for key in self.counts | other.counts}
        return Tally(counts, other.examples | self.examples)


def carried(tally: Tally) -> dict[str, int]:
    """How many values of each column were carried forward."""
    return {key[1]: count for key, count in tally.counts.items() if key[0] == "carried" and count}
