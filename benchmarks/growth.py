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


def regimes():
    yield "Method", "Regimes", "Seconds", "Peak extra, MB"
    study, table, _ = workloads.visits(10, 3000)
    keys, table = study.to_dict(), table.assign(Y=table["Y"] + table.iloc[:, 0])
    for method, count in (("gcomp", 100), ("gcomp", 1000), ("aipw", 1000)):
        keys["regimes"] = {
            f"r{n}": {node: n >> k & 1 for k, node in enumerate(keys["treatment"])} for n in range(count)
        }
        seconds, _, peak, _ = measure(dag2est.compile(dag2est.Study.from_dict(keys), method), table, 1)
        yield method, f"{count:,}", f"{seconds:.1f}", peak
