"""The true contrasts, found by intervening on the mechanism."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dag2est.arrays import Array
from dag2est.columns.schema import Coding
from dag2est.errors import SpecError
from dag2est.expressions.tree import Call
from dag2est.plan.plan import Choices
from dag2est.simulation.equations import parents_by_node
from dag2est.simulation.mechanism import Mechanism
from dag2est.simulation.sampler import Sampler, Variable, operation_count
from dag2est.simulation.streams import Stream, generator

CHUNK_ROWS, FEWEST_CHUNKS = 8192, 32
FREE_DRAWS = 4_000_000  # numbers that even the shortest run can afford
OPERATIONS_PER_DRAW = 100  # a longer expression counts as several draws


class Target(NamedTuple):
    """The label of a contrast that is judged."""

    measure: str
    regime: str
    visit: int | None = None


class Truth(NamedTuple):
    regime: str
    reference: str
    difference: float
    error: float  # Monte Carlo
    visit: int | None = None

    @property
    def target(self) -> Target:
        return Target("difference", self.regime, self.visit)


class World:
    """Some variables of the mechanism, with some nodes set."""

    def __init__(
        self, mechanism: Mechanism, seed: int, wanted: Sequence[Variable], setting: Mapping[Variable, float]
    ) -> None:
        self.mechanism, self.seed, self.wanted, self.setting = mechanism, seed, wanted, setting
        fixed, needed = {variable.node for variable in setting}, {variable.node for variable in wanted}
        parents = parents_by_node(mechanism.spec)
        for node in reversed(parents):
            if node in needed and node not in fixed:
                needed.update(parents[node])
        needed -= fixed
        numbered = enumerate(mechanism.equations.expressions)
        self.drawn = [(place, variable) for place, variable in numbered if variable.node in needed]

    def chunk(self, number: int, size: int, mean: bool) -> list[Array]:
        """Each variable has its own stream, the same in every world, so that the noise cancels in a difference.

        An event that ends follow-up gives each person's risk of it by then.
        """
        mechanism, found = self.mechanism, {}
        values = {variable: np.full(size, level) for variable, level in self.setting.items()}
        free, risk = np.ones(size), np.zeros(size)
        for place, variable in self.drawn:
            sampler = Sampler(values, generator(self.seed, Stream.TRUTH, number, place), size)
            if variable in mechanism.events:
                hazard, values[variable] = self._hazard(variable, sampler)
                if variable.node in mechanism.spec.outcomes:
                    found[variable] = risk = risk + free * hazard
                free = free * (1 - hazard)
                continue
            if variable in self.wanted:
                found[variable] = mechanism.sample(variable, sampler, mean)
            if variable != self.drawn[-1][1]:
                values[variable] = mechanism.sample(variable, sampler)
        return [found[variable] for variable in self.wanted]

    def _hazard(self, event: Variable, sampler: Sampler) -> tuple[Array, Array]:
        """The chance of the event, and its value in those who go on. Where that chance is known, all go on."""
        mechanism = self.mechanism
        level, expression = mechanism.events[event], mechanism.equations.expressions[event]
        if isinstance(expression, Call) and expression.function == "bernoulli" and level in (0, 1):
            chance = mechanism.sample(event, sampler, mean=True)
            return chance if level else 1 - chance, np.full(sampler.size, 1 - level)
        values = mechanism.sample(event, sampler)
        return mechanism.has_event(event, values).astype(float), values


def true_differences(mechanism: Mechanism, choices: Choices, outcome: Coding, seed: int, rows: int) -> list[Truth]:
    """At each horizon, from at least `rows` people, each under every regime and always retained."""
    spec = mechanism.spec
    horizons: dict[int | None, str] = {None: spec.outcome}
    if (visits := spec.visits) and visits.outcomes:
        horizons = {visit: visits.outcomes[visit - visits.range[0]] for visit in visits.horizons}
    wanted = list(map(mechanism.variable, horizons.values()))
    worlds = {}
    for regime in choices.regimes:
        source = f"the regime '{regime.name}'"
        setting = {mechanism.variable(node): mechanism.number(node, level, source) for node, level in regime.setting}
        worlds[regime.name] = World(mechanism, seed, wanted, setting | mechanism.retained)
    # A drawn weight makes the weighted population the target.
    weights = [World(mechanism, seed, [variable], {}) for variable in mechanism.weights]

    drawn = [mechanism.equations.expressions[variable] for world in worlds.values() for _, variable in world.drawn]
    surcharge = sum(operation_count(expression) // OPERATIONS_PER_DRAW for expression in drawn)
    rows = max(rows, FREE_DRAWS // (len(drawn) + surcharge), 2 * FEWEST_CHUNKS)
    size, together = min(CHUNK_ROWS, rows // FEWEST_CHUNKS), 1
    if surcharge:  # a long expression is slow to walk even for a few rows, so its small chunks are drawn together
        together = min(CHUNK_ROWS // size, FEWEST_CHUNKS)
        size = math.ceil(min(CHUNK_ROWS, rows) / together) * together
    shape = math.ceil(rows / size), together
    totals, sums = np.empty(shape), {name: np.empty((len(wanted), *shape)) for name in worlds}
    for number in range(len(totals)):
        weight = weights[0].chunk(number, size, mean=False)[0] if weights else np.ones(size)
        totals[number] = weight.reshape(together, -1).sum(axis=1)
        for name, world in worlds.items():
            try:
                for own, values in zip(sums[name], world.chunk(number, size, mean=True), strict=True):
                    own[number] = (weight * values).reshape(together, -1).sum(axis=1)
            except SpecError as error:
                raise SpecError(f"{error} That is under the regime '{name}'.") from None
    unit = _unit(mechanism, outcome)
    return [
        Truth(name, choices.reference, *_ratio(gaps / unit, totals), visit)
        for name in worlds
        if name != choices.reference
        for visit, gaps in zip(horizons, sums[name] - sums[choices.reference], strict=True)
    ]


def _unit(mechanism: Mechanism, outcome: Coding) -> float:
    """Estimators read a two-valued outcome as 0 and 1, whatever it is drawn as."""
    if not outcome.levels or mechanism.events:
        return 1.0
    absence, event = (mechanism.number(mechanism.spec.outcome, level, "the outcome") for level in outcome.levels)
    return event - absence


def _ratio(sums: Array, totals: Array) -> tuple[float, float]:
    """The ratio of sums, and its standard error from the spread between chunks."""
    ratio = sums.sum() / totals.sum()
    return float(ratio), float((sums - ratio * totals).std(ddof=1) / totals.mean() / math.sqrt(sums.size))
