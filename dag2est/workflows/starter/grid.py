"""Cuts follow-up into visits of a round length."""

import numpy as np

from dag2est.base.arrays import Array
from dag2est.tables.cohort.shapes.time_tables import NOTABLE_BIAS
from dag2est.workflows.starter.profile import MOST_CODES

USUAL_VISITS = 24
MOST_VISITS = 60
FEW_LEFT = 15  # people in one arm, besides one for each term of a model
ROUND_DAYS = (1, 2, 7, 14, 30, 60, 90, 180, 365, 730, 1825)
ROUND_MONTHS = (1, 2, 3, 6, 12, 24, 60)


def horizon(times: Array, is_event: Array, arms: Array, terms: int) -> float:
    """The time until which a tenth of the people, and enough in each arm, are followed, and events still happen."""
    known = np.isfinite(times) & (times > 0)
    if not known.any():
        return 1.0
    ends = [np.quantile(times[known], 0.9)]
    if (is_event & known).any():
        ends.append(times[is_event & known].max())
    levels = np.unique(arms[np.isfinite(arms)])
    for level in levels if len(levels) <= MOST_CODES else ():
        own = np.sort(times[known & (arms == level)])
        if len(own) >= FEW_LEFT:
            ends.append(own[-min(FEW_LEFT + terms, len(own) // 2)])
    return float(min(ends))


def round_steps(unit: str, least: float) -> list[float]:
    """`unit` is any text that may name one. Unless `least` is 0, each step is a multiple of it."""
    steps = [float(f"{digit}e{power}") for power in range(-6, 300) for digit in (1, 2, 5)]
    if least not in (0, 1):
        return [float(f"{least * step:.12g}") for step in steps if step >= 1]
    if "day" in unit or "month" in unit:
        usual = ROUND_DAYS if "day" in unit else ROUND_MONTHS
        steps = [*(step for step in steps if step < 1), *usual, *(step for step in steps if step > usual[-1])]
    return [step for step in steps if step >= least]


def step_and_visits(steps: list[float], end: float, times: Array, has_ended: Array) -> tuple[float, int]:
    """The usual number of visits, or more where so few would overstate the risks."""
    possible = [step for step in steps if end / step < MOST_VISITS + 1] or steps[-1:]
    step = next((step for step in possible if end / step < USUAL_VISITS + 1), possible[-1])
    for finer in reversed(possible[: possible.index(step)]):
        if _is_too_coarse(step, end, times, has_ended):
            step = finer
    return step, int(np.clip(end / step, 1, MOST_VISITS))


def _is_too_coarse(step: float, end: float, times: Array, has_ended: Array) -> bool:
    """Those censored within a visit are left out of it, which raises its hazard by their share of its time."""
    steps = times / step
    events = np.maximum(np.ceil(steps[has_ended & (times <= end)]) - 1, 0).astype(int)
    censored = steps[~has_ended & (times >= 0) & (times < end)]
    lost_time = np.bincount(censored.astype(int), censored % 1, MOST_VISITS + 2)
    at_risk = len(steps) - np.searchsorted(np.sort(steps), events)
    # Half of what a fit warns of, since late visits weigh more in a risk than in a count of events.
    return bool((lost_time[events] / at_risk).sum() > NOTABLE_BIAS / 2 * np.sqrt(len(events)))
