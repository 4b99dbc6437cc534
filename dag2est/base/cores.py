"""How many cores a piece of work may use, and long lists of jobs shared among them."""

import multiprocessing
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from functools import cache, partial
from pickle import PicklingError, loads
from queue import Empty
from typing import Any, TypeVar

from dag2est.errors import Error

Result = TypeVar("Result")

AHEAD = 4  # jobs for each thread
TRIAL_SECONDS, WORTH_SHARING = 0.5, 6.0  # workers take a second or two to start
BATCH_SECONDS = 0.5  # of work, to hide the cost of sending it
IDLE_SECONDS = 60  # after which a worker that was left behind by a killed run ends itself
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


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


class SharedSetting:
    """A setting of the whole process: the first thread to come makes it, and the last to leave undoes it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._lock, self._users, self._undo = setting, threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._setting())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()


Limit = Callable[[], AbstractContextManager[None]]
_limits: dict[str, Limit] = {}  # by the library's file
_finding_limits = threading.Lock()


@contextmanager
def one_core() -> Iterator[None]:
    """Also for BLAS and OpenMP, whose sums then come in the same order everywhere."""
    with _finding_limits:
        limits = _library_limits("sklearn" in sys.modules)
    with ExitStack() as stack:
        for limit in limits:
            stack.enter_context(limit())
        stack.callback(setattr, _state, "is_confined", _state.is_confined)
        _state.is_confined = True
        yield


def on_threads(function: Callable[[Any], Result], jobs: Sequence[Any], threads: int) -> Generator[Result, None, None]:
    """Each job's result, in order. Only a few are ever waiting."""
    with one_core():
        if threads < 2:
            yield from map(function, jobs)
            return
        with ThreadPoolExecutor(threads) as pool:
            started = deque(pool.submit(_confined, function, job) for job in jobs[: AHEAD * threads])
            for job in jobs[AHEAD * threads :]:
                yield started.popleft().result()
                started.append(pool.submit(_confined, function, job))
            yield from (future.result() for future in started)


@cache
def _library_limits(with_openmp: bool) -> list[Limit]:
    """It knows only the libraries that were loaded before it."""
    from threadpoolctl import ThreadpoolController

    for library in ThreadpoolController().lib_controllers:
        if library.filepath not in _limits:
            limit = partial(_one_thread, library)
            _limits[library.filepath] = SharedSetting(limit).held if _is_process_wide(library) else limit
    return list(_limits.values())


def _is_process_wide(library: Any) -> bool:
    """OpenMP mostly has a limit for each thread, and BLAS one for the process. That varies by build, so it is tried."""
    before = library.get_num_threads()
    with ThreadPoolExecutor(1) as other:
        other.submit(_set_threads, library, 2 if before == 1 else 1).result()
    is_shared = library.get_num_threads() != before
    _set_threads(library, before)
    return bool(is_shared)


@contextmanager
def _one_thread(library: Any) -> Iterator[None]:
    before = library.get_num_threads()
    _set_threads(library, 1)
    try:
        yield
    finally:
        _set_threads(library, before)


def _set_threads(library: Any, count: int) -> None:
    """Newer threadpoolctl ignores all threads but the first that set OpenBLAS, so the last could not restore it."""
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def may_start_workers() -> bool:
    return not multiprocessing.current_process().daemon


@contextmanager
def worker_pool(workers: int) -> Iterator[Executor]:
    """Processes with one thread each. Leaving it ends them, and whatever they were still doing."""
    # Unlike multiprocessing, loky does not import the user's script again, so that needs no `__main__` guard.
    from joblib.externals.loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(workers, timeout=IDLE_SECONDS, env=dict.fromkeys(THREAD_VARIABLES, "1"))
    try:
        yield pool
    finally:
        # loky has no public way to do either of these. A version that lacks the attributes is only shut down.
        with suppress(Empty, AttributeError):  # its thread crashes if it is stopped with jobs that are not yet queued
            while True:
                pool._work_ids.get_nowait()
        pipe = getattr(getattr(pool, "_call_queue", None), "_reader", None)
        pool.shutdown(wait=True, kill_workers=True)
        if pipe is not None:
            pipe.close()  # or a thread that was sending a large job would wait for ever, and hold its memory


def batched(jobs: Sequence[Any], size: float) -> list[Sequence[Any]]:
    size = max(1, round(size))
    return [jobs[start : start + size] for start in range(0, len(jobs), size)]


def spread(function: Callable[[Any], Result], jobs: Sequence[Any], done: Callable[[int], None]) -> list[Result]:
    """Each job's result, in order. They start here, and move to worker processes if many seconds' work is left."""
    results, start, workers = list[Result](), time.monotonic(), cores() if may_start_workers() else 1
    with one_core():
        for job in jobs:
            elapsed, left = time.monotonic() - start, len(jobs) - len(results)
            if workers > 1 < left and elapsed > TRIAL_SECONDS and elapsed * left > WORTH_SHARING * len(results):
                break
            results.append(function(job))
            done(len(results))
    if rest := jobs[len(results) :]:
        batches = batched(rest, BATCH_SECONDS * len(results) / elapsed if results else 1)
        with closing(_on_workers(function, batches, workers)) as returned:
            for result in returned:
                results.append(result)
                done(len(results))
    for job in jobs[len(results) :]:  # those that could not be sent
        results.append(_confined(function, job))
        done(len(results))
    return results


def _on_workers(
    function: Callable[[Any], Result], batches: list[Sequence[Any]], workers: int
) -> Generator[Result, None, None]:
    """It ends early if a job or its result cannot be pickled, as when a learner holds a lock or a connection."""
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    try:
        with worker_pool(min(workers, len(batches))) as pool:
            for future in [pool.submit(_run_batch, function, batch) for batch in batches]:
                yield from loads(future.result())
    except TerminatedWorkerError as error:
        raise Error(
            "a worker process was killed, most likely for want of memory, or by a crash in a learner. Set the "
            "environment variable DAG2EST_CORES=1 to work in one process, which needs the least memory."
        ) from error
    except (PicklingError, BrokenExecutor):
        return


def _run_batch(function: Callable[[Any], Any], jobs: Sequence[Any]) -> bytes:
    """Results are pickled here, since loky would report a failure to do so as the job's own error."""
    from joblib.externals.loky.backend.reduction import dumps

    results = [_confined(function, job) for job in jobs]
    try:
        return bytes(dumps(results))
    except Exception as error:
        raise PicklingError(str(error)) from error


def _confined(function: Callable[[Any], Result], job: Any) -> Result:
    with one_core():
        return function(job)
