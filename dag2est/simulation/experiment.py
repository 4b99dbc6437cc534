"""One repetition: draw a table, read it once, and solve every estimator on it."""

import math
import pickle
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

from threadpoolctl import ThreadpoolController

from dag2est.cohort.reader import Cohort
from dag2est.errors import DataError, FitError
from dag2est.fitting.compiled import Compiled, reader_for
from dag2est.plan.chain import Chain
from dag2est.simulation.mechanism import Mechanism
from dag2est.simulation.streams import Stream, generator
from dag2est.simulation.truth import Target


class Attempt(NamedTuple):
    """One estimator on one table. A failure has no numbers, and its reason is the message."""

    estimates: Sequence[float]  # of each target
    std_errors: Sequence[float]
    message: str = ""  # otherwise the first warning, if there is one


Repetitions = dict[int, list[Attempt]]  # by number; an attempt for each estimator


@dataclass(frozen=True)
class Experiment:
    mechanism: Mechanism
    chains: Mapping[str, Chain]
    targets: tuple[Target, ...]
    n: int
    seed: int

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
        with _thread_pools().limit(limits=1):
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
        except (DataError, FitError) as error:
            return Attempt((), (), str(error))
        labelled = {
            Target(node.measure, node.target.regime, node.target.visit): node for node in solution.plan.contrasts
        }
        nodes = [labelled[target] for target in self.experiment.targets]
        estimates, errors = [solution.estimates[node] for node in nodes], list(map(solution.std_error, nodes))
        if not math.isfinite(sum(estimates) + sum(errors)):
            return Attempt((), (), "an estimate or its standard error is not a finite number.")
        fresh = (warning for warning in messages.warnings if warning not in compiled.chain.warnings)
        return Attempt(estimates, errors, next(fresh, ""))


def run_packed(packed: bytes, numbers: Sequence[int]) -> Repetitions:
    """What a worker does. `packed` comes from `Experiment.packed` in the process that started the run."""
    return _runner(packed).run(numbers)


@lru_cache(maxsize=2)
def _runner(packed: bytes) -> Runner:
    return Runner(pickle.loads(packed))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
