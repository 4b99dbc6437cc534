"""Time and peak memory as tables grow longer and studies deeper."""

import time
import tracemalloc

import dag2est
from benchmarks import workloads
from benchmarks.follow_up import LONG_FOLLOW_UP, keys_of
from benchmarks.processes import quickest
from dag2est.workflows.simulation.mechanism import draw_table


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


def _follow_up(people=2_000, visits=3, regimes=2, groups=2, **more):
    """Each regime starts treatment at its own threshold. Treatment persists, so that some follow it throughout."""
    rules = {f"from{k}": {"A(t)": {"rule": f"(L > {k / regimes - 0.5}) | lag(A)"}} for k in range(regimes)}
    keys = keys_of("survival", LONG_FOLLOW_UP, visits=visits, regimes=rules, table=None, reference=None) | more
    keys |= {"edges": [*keys["edges"], "G -> Y(t)"], "by": "G", "models": {"outcome": "main"}}
    keys["mechanism"]["G"] = f"categorical({', '.join([str(1 / groups)] * groups)})"
    study = dag2est.Study.from_dict(keys)
    return study, draw_table(study._spec, people, 0)


def _hazard(visits):
    keys = {"visits": visits, "edges": ["W -> {A, Y(t)}", "A -> Y(t)"], "treatment": "A", "outcome": "Y(t)"}
    keys |= {"survival": True, "models": {"hazard": "A*t + W"}}
    mechanism = {"W": "normal(0, 1)", "A": "bernoulli(expit(W))", "Y(t)": "bernoulli(expit(-6 + 0.5*W - 0.3*A))"}
    study = dag2est.Study.from_dict(keys | {"mechanism": mechanism})
    return study, draw_table(study._spec, 20_000, 0)


def tenfold():
    yield "Ten times the", "From", "The job grows", "Seconds", "Time grows", "Peak extra, MB", "Memory grows"
    base = {"people": 20_000}
    for label, start, job, build in [
        ("people", 20_000, "10×", lambda size: _follow_up(people=size)),
        ("visits, last horizon", 3, "10×", lambda size: _follow_up(**base, visits=size, horizons=size - 1)),
        ("visits, every horizon", 3, "78×", lambda size: _follow_up(**base, visits=size)),
        ("visits, pooled hazard", 30, "10×", _hazard),
        ("regimes", 2, "10×", lambda size: _follow_up(**base, regimes=size)),
        ("groups", 2, "10×", lambda size: _follow_up(**base, groups=size)),
    ]:
        (small, _, low, _), (large, _, high, _) = (
            measure(dag2est.compile(study), table, 2) for study, table in map(build, (start, 10 * start))
        )
        memory = f"{low} to {high}", f"{float(high.replace(',', '')) / float(low):.1f}×"
        yield label, f"{start:,}", job, f"{small:.2f} to {large:.2f}", f"{large / small:.1f}×", *memory


def threads(size=10_000_000):
    yield "Method", "One core, s", "Every core, s", "Speed-up", "Same digits"
    table = workloads.case2_table(size)
    for method in ("gcomp", "aipw"):
        estimator = dag2est.compile(workloads.case2(), method)
        (one, alone), (every, shared) = (quickest(estimator, table, cores) for cores in ("1", ""))
        yield method, f"{one:.1f}", f"{every:.1f}", f"{one / every:.2f}×", "yes" if alone.equals(shared) else "no"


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
