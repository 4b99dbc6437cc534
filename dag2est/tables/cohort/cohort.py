"""A table that has been checked against a study, and is ready to be summed over."""

from dataclasses import dataclass, field

from dag2est.base.messages import Messages
from dag2est.plan.plan import Choices
from dag2est.study.spec import Family, Spec
from dag2est.tables.cohort.inputs import Opened
from dag2est.tables.cohort.shapes.tally import FLOW, carried
from dag2est.tables.cohort.summaries import Overview, Summary
from dag2est.tables.columns.schema import Schema
from dag2est.tables.passes.source import Source


@dataclass(frozen=True)
class Cohort:
    spec: Spec
    source: Source
    schema: Schema
    overview: Overview
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    outcome: Summary  # over all its visits
    summed: frozenset[str]
    people: int  # who take part
    table: Opened  # with a row for each person
    training: tuple[Source, ...] = ()  # for each fold of a learner, the rows of the other folds
    choices: dict[Family | None, tuple[Choices, Messages]] = field(default_factory=dict)  # kept for the next estimator

    @property
    def is_thinned(self) -> bool:
        """Whether some rows stand for several people, since the counts were too large to repeat in full."""
        return self.people > self.overview.analysed

    @property
    def flow(self) -> dict[str, int]:
        """The counts that lead from the rows of the table as it came to the people who are analysed."""
        tally, overview = self.table.tally, self.overview
        counts = {key: int(count) for key, count in tally.counts.items() if key in FLOW}
        counts = {"rows": overview.rows, "people": overview.rows} | counts
        counts["values_carried"] = sum(carried(tally).values())
        counts["people_incomplete"] = overview.incomplete
        counts["people_weightless"] = overview.rows - overview.analysed - overview.incomplete
        return {key: counts.get(key, 0) for key in FLOW} | {"people_analysed": self.people}
