"""How near a hand-built stack comes to the generated estimators."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from dag2est.estimation.fitting.estimates import Estimate, is_ratio
from dag2est.workflows.comparison.labels import name_of

# In standard errors: far above the error of a numerical solution, far below the gap between two real estimators.
TOLERANCE = 1e-4


@dataclass(frozen=True)
class Gap:
    """Hand-built minus generated, for one mean or contrast."""

    generated: Estimate
    estimate: float
    std_error: float

    @property
    def sizes(self) -> tuple[float, float]:
        """Both gaps, in standard errors."""
        unit = self.generated.std_error or 1e-300
        own_scale = self.generated.estimate if is_ratio(self.generated.measure, self.generated.reference) else 1
        first, second = abs(self.estimate / own_scale / unit), abs(self.std_error / unit)
        return first, math.inf if math.isnan(second) else second

    @property
    def agrees(self) -> bool:
        return max(self.sizes) <= TOLERANCE


@dataclass(frozen=True)
class Agreement:
    generated: str
    justified_by_graph: bool
    gaps: tuple[Gap, ...]

    @property
    def agrees(self) -> bool:
        return all(gap.agrees for gap in self.gaps)

    @property
    def same_estimates(self) -> bool:
        return all(gap.sizes[0] <= TOLERANCE for gap in self.gaps)

    @property
    def justified(self) -> bool:
        return self.agrees and self.justified_by_graph

    def words(self, name: str) -> str:
        differences = [gap for gap in self.gaps if gap.generated.measure == "difference" and gap.agrees == self.agrees]
        gap = max(differences or self.gaps, key=lambda gap: max(gap.sizes))
        quantity = name_of(gap.generated)
        sizes = f"{quantity} differs by {gap.estimate:+.2g}, and its SE by {gap.std_error:+.2g}."
        if self.justified:
            verdict = "It counts as justified only through that agreement, on this table."
        elif self.agrees:
            verdict = "The graph does not justify that estimator."
        elif self.same_estimates:
            return (
                f"'{name}' has the estimates of '{self.generated}', but not its standard errors: {sizes} "
                "Check that the stack holds every fitted model, and any clusters."
            )
        else:
            return (
                f"'{name}' agrees with no generated estimator, so nothing here shows that it is justified. "
                f"The nearest is '{self.generated}': {sizes}"
            )
        return f"'{name}' agrees with '{self.generated}': {sizes} {verdict}"


def nearest(
    estimates: Sequence[Estimate], generated: Mapping[str, Sequence[Estimate]], justified: Collection[str]
) -> Agreement | None:
    """None if no generated estimator reports any of the same quantities."""
    mine = {name_of(row): row for row in estimates}
    found = []
    for name, theirs in generated.items():
        pairs = [(mine[key], row) for row in theirs if (key := name_of(row)) in mine]
        gaps = [Gap(row, own.estimate - row.estimate, own.std_error - row.std_error) for own, row in pairs]
        if defined := tuple(gap for gap in gaps if math.isfinite(gap.generated.std_error)):
            found.append(Agreement(name, name in justified, defined))
    return min(found, key=_rank, default=None)


def _rank(agreement: Agreement) -> tuple[bool, bool, bool, float]:
    distance = 0 if agreement.agrees else max(max(gap.sizes) for gap in agreement.gaps)
    return not agreement.justified, not agreement.agrees, not agreement.same_estimates, distance
