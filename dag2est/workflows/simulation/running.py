"""Runs the repetitions that a checkpoint does not yet hold, and says how far it has come."""

import sys
import time
from contextlib import ExitStack, closing
from typing import Any

from dag2est.base.documents.writing import PathLike
from dag2est.estimation.fitting.compiled import QUIET_SECONDS
from dag2est.workflows.simulation.checkpoint import Checkpoint
from dag2est.workflows.simulation.cluster import connected, on_cluster
from dag2est.workflows.simulation.experiment import Attempt, Experiment, Runner
from dag2est.workflows.simulation.local import on_cores


def run(
    experiment: Experiment, reps: int, jobs: int | None, scheduler: Any, checkpoint: PathLike | None, progress: bool
) -> list[list[Attempt]]:
    """Every repetition's attempts, in order."""
    store = None if checkpoint is None else Checkpoint(checkpoint, experiment)
    done = store.resume() if store else {}
    numbers = [number for number in range(reps) if number not in done]
    with ExitStack() as stack:
        if scheduler is None:
            batches = on_cores(Runner(experiment), numbers, jobs)
        else:
            batches = on_cluster(stack.enter_context(connected(scheduler)), experiment, numbers)
        meter = stack.enter_context(closing(Meter(reps, reps - len(numbers), progress)))
        for batch in stack.enter_context(closing(batches)):
            done |= batch
            if store:
                store.add(batch)
            meter.advance(len(batch))
    return [done[number] for number in range(reps)]


class Meter:
    """Progress on standard error: one line that a terminal rewrites, and elsewhere a new line now and then."""

    def __init__(self, total: int, resumed: int, enabled: bool) -> None:
        self.total, self.resumed, self.done, self.enabled = total, resumed, resumed, enabled
        self.start = self.shown = time.monotonic()
        self.in_place = enabled and sys.stderr.isatty()

    def advance(self, count: int) -> None:
        self.done += count
        now = time.monotonic()
        # In a log, lines come ever further apart, so that a run of days does not fill it.
        pause = 0.2 if self.in_place else max(QUIET_SECONDS, (now - self.start) / 10)
        if now - self.shown > pause and self.done < self.total:
            left = (now - self.start) * (self.total - self.done) / (self.done - self.resumed)
            self._show(f", about {left:,.0f} s left", "" if self.in_place else "\n")

    def close(self) -> None:
        self._show(f" ({self.resumed:,} from the checkpoint)" if self.resumed else "", "\n")

    def _show(self, more: str, end: str) -> None:
        self.shown = time.monotonic()
        line = f"{self.done:,} of {self.total:,} repetitions in {self.shown - self.start:,.0f} s{more}"
        if self.enabled:
            print(f"\r{line:<70}" if self.in_place else line, end=end, file=sys.stderr, flush=True)
