"""E-values (VanderWeele and Ding 2017), and how far each can be taken at its word."""

import math
from typing import NamedTuple

from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.estimates import estimates_of
from dag2est.plan.chain import Chain
from dag2est.plan.plan import Regime

NO_RATIO = "There is no E-value: it needs a ratio of risks or of counts. The tipping points serve in its place."
NO_ADJUSTMENT = "does not apply, since the formula does not rest on adjusting for confounders"
NOT_FIXED = "does not apply, since it is derived for two fixed levels, not for a rule or the natural course"


class EValue(NamedTuple):
    regime: str
    reference: str | None
    visit: int | None
    group: str | None
    e_value: float
    e_value_ci: float
    caveat: str  # empty where it holds as published

    @property
    def applies(self) -> bool:
        return self.caveat not in (NO_ADJUSTMENT, NOT_FIXED)


def e_values_of(chain: Chain, solution: Solution, level: float) -> list[EValue]:
    regimes, found = {regime.name: regime for regime in solution.plan.choices.regimes}, []
    for row in (row for row in estimates_of(solution, level) if row.measure == "ratio"):
        nearer = row.conf_low if row.estimate >= 1 else row.conf_high
        of_interval = 1.0 if row.conf_low <= 1 <= row.conf_high else e_value(nearer)
        caveat = _caveat(chain, regimes[row.regime], regimes[str(row.reference)])
        found.append(
            EValue(row.regime, row.reference, row.visit, row.group, e_value(row.estimate), of_interval, caveat)
        )
    return found


def e_value(ratio: float) -> float:
    if not ratio > 0:
        return math.nan
    ratio = max(ratio, 1 / ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))


def _caveat(chain: Chain, *regimes: Regime) -> str:
    spec = chain.spec
    if any(own.derivation.formula.general for own in chain.family):
        return NO_ADJUSTMENT
    if not all(regime.is_fixed and regime.setting for regime in regimes):
        return NOT_FIXED
    if spec.estimand.bias:
        return "is only approximate, since the ratio already holds a stated bias"
    if len(spec.treatments) > 1:
        return "is only approximate, since it is derived for one treatment at one time"
    if spec.indicators:
        return "covers confounding only, and not selection or dropout"
    return ""
