"""The true means and contrasts, found by intervening on the mechanism."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dag2est.base.arrays import Array
from dag2est.errors import DataError, SpecError
from dag2est.estimation.engine.contrasts import contrast
from dag2est.plan.keys import CROSSED, MEAN, Target
from dag2est.plan.nodes import Contrast, Mean, Node, is_ratio
from dag2est.plan.plan import Choices, Group, Plan, Regime
from dag2est.study.expressions.rules import Rule
from dag2est.tables.columns.schema import Coding, Schema
from dag2est.workflows.simulation.decisions import Decision
from dag2est.workflows.simulation.mechanism import Mechanism
from dag2est.workflows.simulation.sampler import Variable, operation_count
from dag2est.workflows.simulation.world import World

CHUNK_ROWS, FEWEST_CHUNKS = 8192, 32
FREE_DRAWS = 4_000_000  # numbers that even the shortest run can afford
OPERATIONS_PER_DRAW = 100  # a longer expression counts as several draws


class Truth(NamedTuple):
    regime: str
    reference: str | None
    value: float
    error: float  # Monte Carlo; for a ratio, that of its logarithm
    visit: int | None = None
    group: str | None = None
    measure: str = "difference"

    @property
    def target(self) -> Target:
        return Target(self.regime, self.visit, self.group)

    @property
    def is_ratio(self) -> bool:
        return is_ratio(self.measure, self.reference)

    @property
    def judged(self) -> float:
        """The value on the scale of its standard error."""
        return math.log(self.value) if self.is_ratio else self.value


def nodes_of(plan: Plan, measure: str) -> Sequence[Mean | Contrast]:
    return plan.means if measure == "mean" else [node for node in plan.contrasts if node.measure == measure]


def truths_of(mechanism: Mechanism, plan: Plan, schema: Schema, measure: str, seed: int, rows: int) -> list[Truth]:
    """From at least `rows` people, each under every regime and always retained."""
    sums, totals = _sums(mechanism, plan.choices, schema, seed, rows)
    absence, unit = _origin_and_unit(mechanism, schema.codings[schema.outcome])
    means: dict[Node, float] = {}
    deviations: dict[Node, Array] = {}  # of each chunk from the whole, whose spread gives the Monte Carlo error
    with np.errstate(all="ignore"):
        for mean in plan.estimated:
            own, total = sums[mean.key.role, mean.target], totals[mean.target.group]
            ratio = own.sum() / total.sum()
            means[mean], deviations[mean] = float(ratio - absence) / unit, (own - ratio * total) / total.mean() / unit
    truths = []
    for node in nodes_of(plan, measure):
        value, gradient = contrast(node, means) if isinstance(node, Contrast) else (means[node], [(node, 1.0)])
        if not math.isfinite(value):
            raise mechanism.spec.origin.error(
                ("mechanism",),
                f"under the mechanism, {node.name} has no true value: its group is empty, it divides by zero, or it "
                "is a ratio with a mean that is not positive. Change the mechanism, or choose another `measure`.",
            )
        spread = np.sum([slope * deviations[mean] for mean, slope in gradient], axis=0)
        error = float(spread.std(ddof=1)) / math.sqrt(spread.size) / (value if getattr(node, "is_ratio", False) else 1)
        regime, visit, group = node.target
        truths.append(Truth(regime, getattr(node, "reference", None), value, error, visit, group, measure))
    return truths


def _sums(
    mechanism: Mechanism, choices: Choices, schema: Schema, seed: int, rows: int
) -> tuple[dict[tuple[str, Target], Array], dict[str | None, Array]]:
    """For each chunk of people: the weighted sum of each target's outcome, and the weight of each group."""
    spec = mechanism.spec
    horizons: dict[int | None, str] = {t: spec.visits.outcomes[t - spec.visits.first] for t in spec.estimand.horizons}
    horizons = horizons or {None: spec.outcome}
    wanted = list(map(mechanism.variable, horizons.values()))
    worlds = _worlds(mechanism, choices, schema, seed, wanted)
    # A drawn weight makes the weighted population the target. It and the groups go by natural values.
    grouping = [_grouping(mechanism, name) for name in spec.estimand.grouped_by]
    natural = World(mechanism, seed, [*mechanism.weights, *grouping], {})

    count, size, together = _chunks(list(worlds.values()), rows)
    totals = {group.name: np.empty((count, together)) for group in choices.groups}
    sums = {
        (role, Target(name, t, group)): np.empty((count, together))
        for role, name in worlds
        for t in horizons
        for group in totals
    }
    for number in range(count):
        people = (
            dict(zip(natural.wanted, natural.chunk(number, size, mean=False), strict=True)) if natural.wanted else {}
        )
        weights = {group.name: _weights(mechanism, group, people, size) for group in choices.groups}
        for group, weight in weights.items():
            totals[group][number] = weight.reshape(together, -1).sum(axis=1)
        for (role, name), world in worlds.items():
            try:
                outcomes = world.chunk(number, size, mean=True)
            except (SpecError, DataError) as error:
                raise SpecError(f"{error} That is under the regime '{name}'.") from None
            for visit, values in zip(horizons, outcomes, strict=True):
                for group, weight in weights.items():
                    own = sums[role, Target(name, visit, group)]
                    own[number] = (weight * values).reshape(together, -1).sum(axis=1)
    return sums, totals


def _worlds(
    mechanism: Mechanism, choices: Choices, schema: Schema, seed: int, wanted: list[Variable]
) -> dict[tuple[str, str], World]:
    """By the role of its mean, and the regime."""
    settings = {regime.name: _setting(mechanism, schema, regime) for regime in choices.regimes}
    worlds = {(MEAN, name): World(mechanism, seed, wanted, setting) for name, setting in settings.items()}
    reference = settings.pop(choices.reference)
    for name, setting in settings.items() if mechanism.spec.estimand.mediators else ():
        worlds[CROSSED, name] = World(mechanism, seed, wanted, setting, reference)
    return worlds


def _setting(mechanism: Mechanism, schema: Schema, regime: Regime) -> dict[Variable, float | Decision]:
    setting: dict[Variable, float | Decision] = {**mechanism.retained}
    for node, how in regime.setting:
        setting[mechanism.variable(node)] = (
            Decision(mechanism, schema, how)
            if isinstance(how, Rule)
            else mechanism.number(node, how, f"the regime '{regime.name}'")
        )
    return setting


def _grouping(mechanism: Mechanism, name: str) -> Variable:
    return mechanism.variable(name) if name in mechanism.spec.roles else mechanism.column(name)


def _weights(mechanism: Mechanism, group: Group, people: Mapping[Variable, Array], size: int) -> Array:
    """Zero outside the group."""
    weight = people[mechanism.weights[0]] if mechanism.weights else np.ones(size)
    for name, level in group.levels:
        variable = _grouping(mechanism, name)
        if indicator := mechanism.spec.indicators.get(name):
            weight = weight * ((people[variable] == mechanism.retained[variable]) == indicator.retains(level))
        else:
            weight = weight * (people[variable] == mechanism.drawn_as(variable, level, "a group"))
    return weight


def _chunks(worlds: Sequence[World], rows: int) -> tuple[int, int, int]:
    """How many draws to make, the people in each, and the chunks that each is cut into."""
    drawn = [world.mechanism.equations.expressions[variable] for world in worlds for _, variable in world.drawn]
    surcharge = sum(operation_count(expression) // OPERATIONS_PER_DRAW for expression in drawn)
    rows = max(rows, FREE_DRAWS // (len(drawn) + surcharge), 2 * FEWEST_CHUNKS)
    size, together = min(CHUNK_ROWS, rows // FEWEST_CHUNKS), 1
    if surcharge:  # a long expression is slow to walk even for a few rows, so its small chunks are drawn together
        together = min(CHUNK_ROWS // size, FEWEST_CHUNKS)
        size = math.ceil(min(CHUNK_ROWS, rows) / together) * together
    return math.ceil(rows / size), size, together


def _origin_and_unit(mechanism: Mechanism, outcome: Coding) -> tuple[float, float]:
    """Estimators read a two-valued outcome as 0 and 1, whatever it is drawn as."""
    if not outcome.levels or mechanism.events:
        return 0.0, 1.0
    absence, event = (mechanism.number(mechanism.spec.outcome, level, "the outcome") for level in outcome.levels)
    return absence, event - absence
