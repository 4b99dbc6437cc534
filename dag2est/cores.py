"""How many cores a piece of work may use, and long lists of jobs shared among them."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

Result = TypeVar("Result")

AHEAD = 4  # jobs for each thread
TRIAL_SECONDS, WORTH_SHARING = 0.5, 6.0  # workers take a second or two to start


class _State(threading.local):
    is_confined = False


_state = _State()


def cores() -> int:
    """One within work that is itself spread over the cores; else as DAG2EST_CORES says, or all that may be used."""
    if _state.is_confined:
        return 1
    if (stated := os.environ.get("DAG2EST_CORES", "").strip()).isdecimal() and int(stated):
        return int(stated)
    from joblib import cpu_count

    return int(cpu_count())


class _Libraries:
    """BLAS has one setting for the whole process, so the first thread to come lowers it and the last restores it."""

    lock, users, limits = threading.Lock(), 0, ExitStack()


@contextmanager
def one_core() -> Iterator[None]:
    """Also for BLAS and OpenMP, whose sums then come in the same order everywhere."""
    before, _state.is_confined = _state.is_confined, True
    with _Libraries.lock:
        if not _Libraries.users:
            _Libraries.limits.enter_context(_thread_pools("sklearn" in sys.modules).limit(limits=1))
        _Libraries.users += 1
    try:
        yield
    finally:
        _state.is_confined = before
        with _Libraries.lock:
            _Libraries.users -= 1
            if not _Libraries.users:
                _Libraries.limits.close()


def on_threads(function: Callable[[Any], Result], jobs: Sequence[Any], threads: int) -> Generator[Result, None, None]:
    """Each job's result, in order. Only a few are ever waiting."""
    with one_core():
        if threads < 2:
            yield from map(function, jobs)
            return
        with ThreadPoolExecutor(threads) as pool:
            started = deque(pool.submit(function, job) for job in jobs[: AHEAD * threads])
            for job in jobs[AHEAD * threads :]:
                yield started.popleft().result()
                started.append(pool.submit(function, job))
            yield from (future.result() for future in started)


@cache
def _thread_pools(with_openmp: bool) -> Any:
    """It knows only the libraries that were loaded before it."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def spread(function: Callable[[Any], Result], jobs: Sequence[Any], done: Callable[[int], None]) -> list[Result]:
    """Each job's result, in order. They start here, and move to worker processes if many seconds' work is left."""
    results, start, workers = list[Result](), time.monotonic(), cores()
    with one_core():
        for job in jobs:
            elapsed, left = time.monotonic() - start, len(jobs) - len(results)
            if workers > 1 < left and elapsed > TRIAL_SECONDS and elapsed * left > WORTH_SHARING * len(results):
                break
            results.append(function(job))
            done(len(results))
    if rest := jobs[len(results) :]:
        from joblib import Parallel, delayed

        for result in Parallel(workers, return_as="generator")(delayed(_confined)(function, job) for job in rest):
            results.append(result)
            done(len(results))
    return results


def _confined(function: Callable[[Any], Result], job: Any) -> Result:
    with one_core():
        return function(job)
