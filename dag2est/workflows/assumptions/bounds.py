"""Bounds on a study's means and differences, which give up only the assumptions that its graph denies."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dag2est.base.messages import Messages
from dag2est.errors import Error, SpecError
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.estimates import estimates_of, quantile_of
from dag2est.identification.derivation import has_formula
from dag2est.plan.chain import Chain, build_chain
from dag2est.plan.keys import Target
from dag2est.plan.nodes import Mean
from dag2est.plan.plan import Choices
from dag2est.study.mediators import total_effect
from dag2est.study.spec import Spec
from dag2est.workflows.assumptions.instruments import Instrumented, given_up, instruments_of, obstacle
from dag2est.workflows.assumptions.limits import NEARLY_TIGHTEST, Sides, Sums, interval, with_both_sides
from dag2est.workflows.assumptions.solving import Table, by_gcomp, solved, with_default_models, without_learners

CONTRADICTED = 0.05
NOISY = 0.02  # a standard error, as a share of the outcome's range


class Bound(NamedTuple):
    measure: str
    regime: str
    reference: str | None
    visit: int | None
    group: str | None
    lower: float
    upper: float
    conf_low: float
    conf_high: float


def bounded_chain(spec: Spec) -> Chain:
    """The study's own, if that is justified and its stated models suit it."""
    spec = total_effect(spec).asking(is_bounded=True, contrasts={})
    variant = by_gcomp(spec)
    try:
        chain = build_chain(spec, variant)
        if all(own.derivation.justified for own in chain.family):
            return chain
    except SpecError:
        if has_formula(spec.asking(is_bounded=False)):
            raise
    return build_chain(spec, with_default_models(spec, variant))


class Bounded:
    def __init__(self, spec: Spec, table: Table) -> None:
        chain = bounded_chain(spec)
        adapt = partial(_sides_within_range, spec) if given_up(chain) else None
        self.chain, self.solution, self.messages = solved(chain, table, adapt)
        self.messages.warnings += without_learners(spec)
        self.given_up = given_up(self.chain) if adapt else []
        self.instruments = list(usable_instruments(self.chain, table, self.solution.plan.choices, self.messages))
        for one in list(self.instruments):
            if (p_value := one.p_value()) < CONTRADICTED:
                self.instruments.remove(one)
                self.messages.warnings.append(
                    f"The table contradicts the graph's claim that {one.node} is an instrument (p = {p_value:.2g}), "
                    f"so the bounds do without it. {one.node} may affect the outcome, or share a cause with it."
                )
            else:
                self.messages.warnings += one.warnings or self._doubts(one)

    def _doubts(self, one: Instrumented) -> list[str]:
        """The tightest of several noisy bounds is too tight. The interval allows for that, and the bounds cannot."""
        plain, (low, high) = Sums(self.solution), one.ends
        for mean in self.solution.plan.last_means.values():
            without, narrowed = plain.limits(plain.sides(mean.target)), one.sums.limits(one.sides(mean.target))
            for sign, old, new in zip((1, -1), without, narrowed, strict=True):
                gains = [(sign * (own.value - old[0].value), own.error) for own in new] if old else []
                gain, error = max(gains, default=(0, 0))
                if 0 < gain < NEARLY_TIGHTEST * error and error > NOISY * (high - low):
                    return [
                        f"The instrument {one.node} may narrow the bounds on {mean.name} only by chance: it gains "
                        f"{gain:.2g}, with a standard error of {error:.2g}. Rely on the intervals, which allow for it."
                    ]
        return []

    @property
    def is_sharp(self) -> bool:
        """Known only for Manski's graph and for Balke and Pearl's. Any other may allow narrower bounds."""
        spec, choices = self.chain.spec, self.solution.plan.choices
        if not self.given_up:
            return True
        others = set(spec.measured) - {spec.outcome, *spec.treatments, *(one.node for one in self.instruments)}
        if others or len(spec.treatments) > 1 or spec.group_nodes or spec.estimand.bias:
            return False
        is_fixed = all(regime.is_fixed and regime.setting for regime in choices.regimes)
        has_both = len(dict(choices.levels)[spec.treatments[0]]) == len(choices.regimes) // 2 == 2
        return is_fixed and (not self.instruments or (len(self.instruments) == 1 and has_both and bool(choices.binary)))

    def rows(self, level: float) -> list[Bound]:
        quantile_of(level)
        if not self.given_up:
            return _as_estimated(self.solution, level)
        plan, reference = self.solution.plan, self.solution.plan.choices.reference
        copies = {regime.name for regime in plan.choices.regimes if regime.copy_of}
        targets = [mean.target for mean in plan.listed if isinstance(mean, Mean) and mean.regime not in copies]
        low, high = plan.choices.outcome_range(plan.spec) or (-np.inf, np.inf)
        found = []
        for target, other in [*((one, None) for one in targets), *((one, reference) for one in targets)]:
            if other != target.regime:
                ends = (low - high, high - low) if other else (low, high)
                numbers = np.clip(interval(self._limits(target, other), level, self.solution.df), *ends).tolist()
                found.append(Bound("difference" if other else "mean", target.regime, other, *target[1:], *numbers))
        return found

    def _limits(self, target: Target, reference: str | None) -> Sides:
        plain, found = Sums(self.solution), Sides([], [])
        for sums, sides_of in [(plain, plain.sides), *((one.sums, one.sides) for one in self.instruments)]:
            sides = sides_of(target)
            own = sums.limits(sides.less(sides_of(target._replace(regime=reference))) if reference else sides)
            found = Sides(found.lower + own.lower, found.upper + own.upper)
        if reference and any((target.regime in one.regimes) != (reference in one.regimes) for one in self.instruments):
            apart = self._limits(target, None).less(self._limits(target._replace(regime=reference), None))
            found = Sides(found.lower + apart.lower, found.upper + apart.upper)
        return found


def usable_instruments(chain: Chain, table: Table, choices: Choices, messages: Messages) -> Iterator[Instrumented]:
    for instrument in instruments_of(chain):
        unused = f"{instrument.node} is an instrument, but could not be used"
        if reason := obstacle(chain.spec):
            messages.notes.append(f"{unused}: {reason}.")
            continue
        try:
            found = Instrumented(instrument, table, choices)
        except Error as error:
            messages.notes.append(f"{unused}: {error}")
            continue
        if found.lacks_overlap:
            messages.warnings.append(
                f"{unused}: some kinds of people seldom or never have one of its levels, so that level cannot stand "
                "for everyone. To use it, leave those people out with `where`."
            )
        else:
            yield found


def _sides_within_range(spec: Spec, choices: Choices) -> Choices:
    if not choices.outcome_range(spec):
        raise spec.origin.error(
            ("outcome",),
            f"bounds give some people the least and the greatest outcome, but {spec.visits.general(spec.outcome)} "
            "has more than two values. State what is possible, as in `outcome_range: [0, 100]`.",
        )
    return with_both_sides(choices)


def _as_estimated(solution: Solution, level: float) -> list[Bound]:
    rows = (row for row in estimates_of(solution, level) if row.measure in ("mean", "difference"))
    return [
        Bound(*row[:3], row.visit, row.group, row.estimate, row.estimate, row.conf_low, row.conf_high) for row in rows
    ]
