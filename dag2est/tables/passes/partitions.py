"""Passes over a Dask data frame."""

import ctypes
import os
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from dag2est.base.cores import batched
from dag2est.errors import DataError
from dag2est.tables.columns.schema import Schema
from dag2est.tables.files.columns import EXACT_INTEGERS
from dag2est.tables.passes.parcels import Parcel, Sender, opened
from dag2est.tables.passes.source import FAN_IN, Combine, Job, Memory, Result, total

KEPT_SHARE = 0.4  # of the workers' memory
UNKNOWN_MEMORY, SMALL_GRAPH, SMALL_BASE = 4e9, 2e6, 2e4  # bytes
TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # as glibc numbers its settings


class Partitions:
    """Each is read once and kept on its worker if they all fit, and otherwise read in every pass.

    Either way Dask knows how it was made, so a lost worker loses nothing.
    """

    def __init__(self, frame: Any, headers: Mapping[str, Any], schema: Schema) -> None:
        self.frame = frame[list(dict.fromkeys(headers.values()))]
        self.headers, self.schema = headers, schema
        self._kept: list[Any] | None = None
        self._sender = Sender()
        self._base: tuple[bytes, Any] = b"", None  # the last, and the same as the workers keep it

    def use(self, schema: Schema) -> None:
        self.schema = schema

    def gather(self, job: Job[Result], combine: Combine[Result] = total) -> Result:
        from dask import compute, delayed

        try:
            self._kept = self._keep() if self._kept is None else self._kept
            parcel = self._sender.packed((self.schema, job, combine))
            if self._kept:
                # Each further stage of tasks costs a round of messages, so a small parcel goes with every task.
                is_small = len(parcel.own) * len(self._kept) < SMALL_GRAPH
                base, own = (
                    self._on_workers(parcel.base),
                    parcel.own if is_small else delayed(parcel.own, traverse=False),
                )
                results = [delayed(_run)(part, base, own) for part in self._kept]
            else:
                results = self._mapped(parcel)
            while len(results) > FAN_IN:
                results = [delayed(_merged)(combine, *group) for group in batched(results, FAN_IN)]
            return _merged(combine, *compute(*results, optimize_graph=not self._kept))[0]
        except Exception as error:
            if not _is_from_arrow(error):
                raise
            raise DataError(
                f"a partition of the Dask data frame cannot be read ({error}). One of its files may be damaged. "
                "If they are Parquet files, pass their folder as the data, and the error will name the file."
            ) from error

    def release(self) -> None:
        self._kept, self._sender, self._base = None, Sender(), (b"", None)

    def _on_workers(self, base: bytes) -> Any:
        import dask

        if len(base) < SMALL_BASE:
            return base
        if base is not self._base[0]:
            self._base = base, dask.persist(dask.delayed(bytes)(base))[0]
        return self._base[1]

    def _mapped(self, parcel: Parcel | None) -> list[Any]:
        # map_partitions is fused with the reading, so a worker never reads ahead of the partition that it is summing.
        task = _Task(self.headers, self.schema, parcel)
        return self.frame.map_partitions(task, meta=(None, object), enforce_metadata=False).to_delayed()

    def _keep(self) -> list[Any]:
        """A few at a time, and none after all if at that rate they would not fit."""
        import dask

        parts, kept, size, room = self._mapped(None), list[Any](), 0, KEPT_SHARE * _memory_of_workers()
        while len(kept) < len(parts):
            batch = dask.persist(*parts[len(kept) :][: max(2, 10 * len(kept))])
            size += sum(dask.compute(*(dask.delayed(_size)(part) for part in batch)))
            kept += batch
            if size / len(kept) * len(parts) > room:
                return []
        return kept


def _memory_of_workers() -> float:
    from dask.base import get_scheduler

    if hasattr(client := getattr(get_scheduler(), "__self__", None), "scheduler_info"):
        return sum(client.run(_memory_of_worker).values())  # type: ignore[union-attr]
    try:
        from psutil import virtual_memory
    except ImportError:
        return UNKNOWN_MEMORY
    return virtual_memory().available


def _memory_of_worker(dask_worker: Any) -> float:
    return dask_worker.memory_manager.memory_limit or UNKNOWN_MEMORY


def _is_from_arrow(error: Exception) -> bool:
    """Arrow reports a damaged page as a plain OSError, with no number."""
    return type(error).__module__.startswith("pyarrow") or (type(error) is OSError and error.errno is None)


class _Task:
    """Reads a partition. With a parcel, it runs that pass and keeps nothing."""

    def __init__(self, headers: Mapping[str, Any], schema: Schema, parcel: Parcel | None) -> None:
        self.headers, self.schema, self.parcel = headers, schema, parcel
        self.name = uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        """No pass may be taken for another, whatever they have in common."""
        return self.name

    def __call__(self, frame: Any) -> list[Any]:
        columns = {header: frame[header] for header in self.headers.values()}
        if self.schema.cluster is not None:
            ids = columns[header := self.headers[self.schema.cluster]]
            # Joined to the floats of a partition that has a gap, 64-bit integers would be rounded.
            if ids.dtype.kind in "iu" and (ids.abs() >= EXACT_INTEGERS).any():
                columns[header] = ids.astype(object)
        partition = Memory(columns, self.headers, self.schema, is_partition=True)
        if self.parcel is None:
            return [partition]
        partition.allowance = 0
        return _run([partition], *self.parcel)


def _size(part: list[Memory]) -> int:
    return part[0].__sizeof__()


def _run(part: list[Memory], base: bytes, own: bytes) -> list[Any]:
    schema, job, combine = opened(Parcel(base, own))
    part[0].use(schema)
    with _reusing_memory():
        return [part[0].gather(job, combine)]


@contextmanager
def _reusing_memory() -> Iterator[None]:
    """Dask has glibc hand every freed array back to the system. That would double the time of a pass, so it waits."""
    stated = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if stated.isdecimal() and sys.platform == "linux" else None
    if mallopt is None:
        yield
        return
    mallopt(TRIM_THRESHOLD, 2**27)
    mallopt(MMAP_THRESHOLD, 2**25)
    try:
        yield
    finally:
        mallopt(TRIM_THRESHOLD, int(stated))
        mallopt(MMAP_THRESHOLD, int(os.environ.get("MALLOC_MMAP_THRESHOLD_", 2**17)))


def _merged(combine: Combine[Any], *results: list[Any]) -> list[Any]:
    return [combine([result for (result,) in results])]
