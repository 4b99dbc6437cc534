"""Two jobs that could grow faster than their size: many visits on Dask, and a hazard in many groups."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import dask.dataframe as dd
import numpy as np

import dag2est
from benchmarks.assumptions import cohort


def on_dask(visits):
    keys, rows = cohort(np.random.default_rng(0), 4000, visits=visits, base=-5.5)
    keys |= {"horizons": [visits - 1], "models": {"outcome": "main"}}
    wide = dag2est.prepare(dag2est.Study.from_dict(keys), rows)
    return keys | {"table": None}, dd.from_pandas(wide, 2)


def in_groups(groups, n=20_000, visits=60):
    rng = np.random.default_rng(0)
    x, a, lost = rng.normal(size=n), rng.integers(0, 2, n), rng.uniform(0, 2.5 * visits, n)
    event = rng.exponential(visits * np.exp(0.3 * a - 0.3 * x))
    data = {"G": [f"g{own}" for own in rng.integers(0, groups, n)], "X": x, "A": a}
    keys = {"visits": visits, "edges": ["{G, X} -> {A, Y(t)}", "A -> Y(t)", "C(t)"], "by": "G", "survival": True}
    keys |= {"treatment": "A", "outcome": "Y(t)", "censoring": "C(t)", "models": {"hazard": "A + X + G + t"}}
    keys |= {"table": {"time": "time", "status": "status", "step": 1}}
    return keys, data | {"time": np.minimum(event, lost), "status": 1 * (event < lost)}


def measured(make, size):
    keys, data = make(size)
    estimator, start = dag2est.compile(dag2est.Study.from_dict(keys)), time.perf_counter()
    estimator._fit(data, progress=False).tidy()
    return f"{time.perf_counter() - start:.1f}", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024:,}"


def run():
    works = [(f"One horizon on Dask, {visits} visits", on_dask, visits) for visits in (30, 60, 120)]
    works += [(f"A hazard over 60 visits, in {groups} groups", in_groups, groups) for groups in (10, 100)]
    yield "Work", "Seconds", "Peak of the process, MB"
    for name, make, size in works:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            yield name, *fresh.submit(measured, make, size).result()
