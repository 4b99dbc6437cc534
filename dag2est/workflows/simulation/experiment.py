"""One repetition: draw a table, read it once, and solve every estimator on it."""

import math
import pickle
from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from dag2est.base.cores import one_core
from dag2est.errors import DataError, Error
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.compiled import Compiled, reader_for
from dag2est.plan.chain import Chain
from dag2est.plan.keys import Target
from dag2est.plan.nodes import Contrast
from dag2est.tables.cohort.cohort import Cohort
from dag2est.workflows.simulation.mechanism import Mechanism
from dag2est.workflows.simulation.streams import Stream, generator
from dag2est.workflows.simulation.truth import nodes_of


class Attempt(NamedTuple):
    """One estimator on one table. A failure has no numbers, and its reason is the message."""

    estimates: Sequence[float]  # of each target, or NaN; for a ratio, of its logarithm
    std_errors: Sequence[float]
    message: str = ""  # otherwise the first warning, if there is one
    df: int | None = None  # of the t quantile, if the intervals use one


Repetitions = dict[int, list[Attempt]]  # by number; an attempt for each estimator
Batches = Generator[Repetitions, None, None]


@dataclass(frozen=True)
class Experiment:
    mechanism: Mechanism
    chains: Mapping[str, Chain]
    targets: tuple[Target, ...]
    n: int
    seed: int
    measure: str

    def packed(self) -> bytes:
        return pickle.dumps(self)


class Runner:
    """An experiment with its plans, which every repetition in a process shares."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.compiled = [Compiled(chain) for chain in experiment.chains.values()]
        self.reader = reader_for(list(experiment.chains.values()))

    def run(self, numbers: Iterable[int]) -> Repetitions:
        # One thread leaves the other cores to other workers, and adds up in the same order in every process.
        with one_core():
            return {number: self._repetition(number) for number in numbers}

    def _repetition(self, number: int) -> list[Attempt]:
        experiment = self.experiment
        table = experiment.mechanism.observe(generator(experiment.seed, Stream.REPETITION, number), experiment.n)
        try:
            cohort = self.reader.read(table)
        except DataError as error:
            return [Attempt((), (), str(error))] * len(self.compiled)
        attempts = [self._attempt(compiled, cohort) for compiled in self.compiled]
        cohort.source.release()
        return attempts

    def _attempt(self, compiled: Compiled, cohort: Cohort) -> Attempt:
        try:
            solution, messages = compiled.solve(cohort, screen=False, progress=False)
        except Error as error:  # even a SpecError may be this table's: a contrast may name a group that it lacks
            return Attempt((), (), str(error))
        measure, targets = self.experiment.measure, self.experiment.targets
        found = _defined(solution, measure)
        if found.keys().isdisjoint(targets):
            return Attempt((), (), "an estimate or its standard error is not a finite number.")
        estimates, errors = zip(*(found.get(target, (math.nan, math.nan)) for target in targets), strict=True)
        lacking = (f"{measure}[{one}] has no estimate, and counts as a failure." for one in targets if one not in found)
        fresh = (warning for warning in messages.warnings if warning not in compiled.chain.warnings)
        return Attempt(list(estimates), list(errors), next(lacking, "") or next(fresh, ""), solution.df)


def _defined(solution: Solution, measure: str) -> dict[Target, tuple[float, float]]:
    """Each estimate with its standard error. A table may lack a group, or the events that an early ratio needs."""
    found = {}
    for node in nodes_of(solution.plan, measure):
        value, error = solution.estimates[node], solution.std_error(node)
        if isinstance(node, Contrast) and node.is_ratio:
            value, error = (math.log(value), error / value) if value > 0 else (math.nan, math.nan)
        if math.isfinite(value + error):
            found[node.target] = value, error
    return found


def run_packed(packed: bytes, numbers: Sequence[int]) -> Repetitions:
    """What a worker does. `packed` comes from `Experiment.packed` in the process that started the run."""
    return _runner(packed).run(numbers)


@lru_cache(maxsize=2)
def _runner(packed: bytes) -> Runner:
    return Runner(pickle.loads(packed))
