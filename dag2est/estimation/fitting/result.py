"""All that a fit's tables, plots and pages show."""

from dataclasses import dataclass

from dag2est.base.wording import counted
from dag2est.estimation.engine.solution import Solution
from dag2est.plan.chain import Chain
from dag2est.plan.nodes import Mean


@dataclass(frozen=True)
class Result:
    chain: Chain
    solution: Solution
    notes: list[str]
    observed: dict[Mean, float]  # beside each mean of the natural course

    @property
    def horizons(self) -> list[int]:
        return sorted({mean.visit for mean in self.solution.plan.means if mean.visit is not None})

    @property
    def sample(self) -> str:
        people = self.solution.cohort.people
        return f"{people:,} people" if self.chain.spec.visits else counted(people, "row")
