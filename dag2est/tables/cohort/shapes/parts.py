"""Runs a step on a table in memory, or on each partition of a Dask one."""

from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd

from dag2est.tables.cohort.shapes.tally import Tally

Result = TypeVar("Result")
Step = Callable[[Any], tuple[pd.DataFrame, Tally]]


def transformed(frame: Any, partitioned: bool, step: Step, persist: bool = False) -> tuple[Any, Tally]:
    """Unless its partitions are made to `persist`, they are made again whenever they are read."""
    if not partitioned:
        return step(frame)
    import dask
    import dask.dataframe as dd

    parts = _delayed(frame, step)
    if persist:
        parts = list(dask.persist(*parts))
    meta, *tallies = dask.compute(parts[0][0].iloc[:0], *(part[1] for part in parts))
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed([part[0] for part in parts], meta=meta, verify_meta=False), sum(tallies, Tally())


def from_each_part(frame: Any, partitioned: bool, job: Callable[[Any], Result]) -> list[Result]:
    if not partitioned:
        return [job(frame)]
    import dask

    return list(dask.compute(*_delayed(frame, job)))


def _delayed(frame: Any, job: Callable[[Any], Any]) -> list[Any]:
    import dask

    shared = dask.delayed([job], traverse=False)  # so that it is sent once, and not with each task
    return [dask.delayed(_run)(shared, part) for part in frame.to_delayed()]


def _run(shared: list[Callable[[Any], Result]], part: Any) -> Result:
    return shared[0](part)
