"""Time and peak memory as tables grow longer and studies deeper."""

import time
import tracemalloc

import dag2est
from benchmarks import workloads


def measure(estimator, table, repeats):
    """The least time of a whole fit, and in a run of its own the peak of all that it allocates."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        estimator.fit(table, progress=False)
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    estimator.fit(table, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    columns = table.memory_usage(index=False).sum()
    return min(seconds), f"{columns / 1e6:,.0f}", f"{peak / 1e6:,.0f}", f"{peak / columns:.1f}"


def rows():
    yield "Method", "Rows", "Seconds", "µs a row", "Columns, MB", "Peak extra, MB", "Extra / columns"
    for size in (100_000, 1_000_000, 10_000_000):
        table = workloads.case2_table(size)
        for method in ("gcomp", "ipw", "aipw"):
            seconds, *memory = measure(dag2est.compile(workloads.case2(), method), table, 5 if size < 10**7 else 2)
            yield method, f"{size:,}", f"{seconds:.2f}", f"{1e6 * seconds / size:.2f}", *memory


def depth():
    yield "Method", "Seconds", "Columns, MB", "Peak extra, MB", "Extra / columns"
    study, table, _ = workloads.visits(20, 100_000)
    for method in ("gcomp", "ipw", "aipw"):
        seconds, *memory = measure(dag2est.compile(study, method), table, 1)
        yield method, f"{seconds:.1f}", *memory
