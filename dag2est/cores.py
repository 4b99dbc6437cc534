"""How many cores a piece of work may use, and long lists of jobs shared among them."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

Result = TypeVar("Result")

TRIAL_SECONDS, WORTH_SHARING = 0.5, 6.0  # workers take a second or two to start


class _State(threading.local):
    is_confined = False


_state = _State()


def cores() -> int:
    """One, within work that is itself spread over the cores."""
    if _state.is_confined:
        return 1
    from joblib import cpu_count

    return int(cpu_count())


@contextmanager
def one_core() -> Iterator[None]:
    """Also for BLAS and OpenMP, whose sums then come in the same order everywhere."""
    before, _state.is_confined = _state.is_confined, True
    try:
        with _thread_pools("sklearn" in sys.modules).limit(limits=1):
            yield
    finally:
        _state.is_confined = before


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
