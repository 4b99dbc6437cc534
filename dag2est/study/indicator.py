"""Selection, missingness and censoring, as nodes of the graph."""

from collections.abc import Mapping
from dataclasses import dataclass

from dag2est.study.table_shape import Level


@dataclass(frozen=True)
class Indicator:
    """A node that says whether other nodes are recorded."""

    hides: tuple[str, ...]  # sorted; every other measured node when `hides_all`
    retained: Level | None = None  # None: 1, or its yes/no spelling
    hides_all: bool = False
    prevalence: float | None = None  # of the outcome in the population, if this samples cases and controls

    def retains(self, level: Level) -> bool:
        """Whether a level that a study names is the retained one."""
        spellings = {"yes": "1", "y": "1", "true": "1", "t": "1", "no": "0", "n": "0", "false": "0", "f": "0"}
        named, own = (str(one).casefold() for one in (level, 1 if self.retained is None else self.retained))
        return spellings.get(named, named) == spellings.get(own, own)


def hiding_arrows(indicators: Mapping[str, Indicator]) -> list[tuple[str, str]]:
    """From each indicator to those that it hides. Two that each hide all have no order: the table needs both."""
    return [
        (name, hidden)
        for name, indicator in indicators.items()
        for hidden in indicator.hides
        if hidden in indicators and not (indicator.hides_all and indicators[hidden].hides_all)
    ]
