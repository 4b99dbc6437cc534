"""Shares repetitions among this machine's cores. This process is one of the workers, and starts at once."""

import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress

from dag2est.base.cores import batched, may_start_workers, worker_pool
from dag2est.workflows.simulation.experiment import Batches, Repetitions, Runner, run_packed

BATCH_SECONDS = 0.1
START_SECONDS = 1.0  # about what a worker spends on imports
QUEUED = 3  # batches for each worker, so that none waits while this process is busy with its own


def on_cores(runner: Runner, numbers: Sequence[int], jobs: int | None) -> Batches:
    """Each repetition once, in any order. With `jobs` None, as many cores as the run is long enough to pay for."""
    pace = 0.0
    for number in numbers[:2]:  # the first also lowers the plans, so the second gives the pace
        start = time.perf_counter()
        first = runner.run([number])
        pace = time.perf_counter() - start
        yield first
    waiting = deque(batched(numbers[2:], BATCH_SECONDS / max(pace, 1e-4)))
    wanted = min(jobs or int(pace * len(numbers[2:]) / START_SECONDS), len(waiting))
    if wanted > 1 and may_start_workers():
        yield from _with_workers(runner, waiting, wanted)
    yield from map(runner.run, waiting)


def _with_workers(runner: Runner, waiting: deque[Sequence[int]], jobs: int) -> Batches:
    from joblib.externals.loky import cpu_count

    workers = min(jobs, cpu_count()) - 1
    if not workers:
        return
    packed = runner.experiment.packed()
    sent: dict[Future[Repetitions], Sequence[int]] = {}
    with worker_pool(workers) as pool:
        while waiting or sent:
            with suppress(BrokenExecutor):
                while waiting and len(sent) < QUEUED * workers:
                    future = pool.submit(run_packed, packed, waiting[0])
                    sent[future] = waiting.popleft()
            # At the end, repeating the last batch that was sent beats waiting for a worker that may still be starting.
            yield runner.run(waiting.popleft() if waiting else sent.popitem()[1])
            for future in [future for future in sent if future.done()]:
                batch = sent.pop(future)
                # A worker's death loses nothing, and a real error is raised again here.
                yield runner.run(batch) if future.exception() else future.result()
