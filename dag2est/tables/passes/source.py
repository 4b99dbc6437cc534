"""Passes over the blocks of a table in this process. Those on Dask are in `partitions`."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from copy import copy
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.cores import cores, on_threads
from dag2est.plan.nodes import EVERYONE
from dag2est.tables.columns.raw import RawColumn, raw_column
from dag2est.tables.columns.schema import Schema
from dag2est.tables.passes.block import BLOCK_CELLS, Block
from dag2est.tables.passes.frequencies import repeated

Result = TypeVar("Result")
Job = Callable[[Block], Result]
Combine = Callable[[list[Result]], Result]

# A small block stays in the processor's cache. Only a large one leaves Python's lock free enough for threads to gain.
BLOCK_ROWS, THREADED_ROWS, LARGEST_BLOCK = 10_000, 40_000, 200_000
THREADED_CELLS = 4_000_000  # rows times columns, from which a table gets large blocks
POOLED_ROWS = 1_000_000  # people times visits, in a block of a pooled model
FAN_IN = 32
# What blocks may keep between passes, as a multiple of the columns' size; for a modest table, of their size as floats.
MEMORY_FACTOR = 1.25
MODEST_ROWS, MODEST_FACTOR = 1_000_000, 3


def total(results: list[Any]) -> Any:
    """The sum of numbers or arrays, or of lists and tuples of them, place by place."""
    if isinstance(results[0], list | tuple):
        return [total(list(place)) for place in zip(*results, strict=True)]
    return sum(results[1:], results[0])


class Source(Protocol):
    def use(self, schema: Schema) -> None:
        """Read the table by this schema from now on."""

    def gather(self, job: Job[Result], combine: Combine[Result] = total) -> Result:
        """Run `job` on every block. `combine` merges neighbouring results, in row order, and may be applied again."""

    def release(self) -> None:
        """Drop whatever was kept between passes."""


class Memory:
    """A table, or one partition of it, in this process."""

    def __init__(self, frame: Any, headers: Mapping[str, Any], schema: Schema, is_partition: bool = False) -> None:
        """`frame` gives a Series or an array for each header; `headers` maps the study's columns to them."""
        # Holding the Series makes pandas copy, rather than change our views, if the caller writes to the frame.
        self._columns = {name: frame[header] for name, header in headers.items()}
        raw = {
            name: raw_column(name, column, schema.missing, as_ids=name == schema.cluster)
            for name, column in self._columns.items()
        }
        self.raw = repeated(raw, schema.counts) if schema.counts else raw
        self.blocks = list(_cut(self.raw, schema, threaded_cells=0 if is_partition else THREADED_CELLS))
        size = sum(block.size for block in self.blocks)
        self.threads = cores() if self.blocks[0].size >= THREADED_ROWS and not is_partition else 1
        self.is_partition, is_modest = is_partition, size <= MODEST_ROWS and not is_partition
        row_bytes = MEMORY_FACTOR * sum(column.values.itemsize for column in raw.values())
        self.allowance = self.blocks[0].size * (MODEST_FACTOR * 8 * len(raw) if is_modest else row_bytes)

    def taking(self, parts: Mapping[int, Array], more: Mapping[str, RawColumn] | None = None) -> "Memory":
        """Some of its rows, by their fold, with `more` columns."""
        other, schema, raw = copy(self), self.blocks[0].schema, {**self.raw, **(more or {})}
        tables = ((fold, {name: column.taken(index) for name, column in raw.items()}) for fold, index in parts.items())
        other.blocks = [block for fold, table in tables for block in _cut(table, schema, fold)]
        return other

    def units(self) -> tuple[Array, Array]:
        """The rows that take part, and for each the number of its cluster, or else its own."""
        index = np.concatenate([block.selects(EVERYONE) for block in self.blocks]).nonzero()[0]
        cluster = self.blocks[0].schema.cluster
        return index, np.unique(self.raw[cluster].values[index] if cluster else index, return_inverse=True)[1]

    def use(self, schema: Schema) -> None:
        for block in self.blocks:
            if block.schema.retentions != schema.retentions:
                block.forget()
            block.schema = schema

    def gather(self, job: Job[Result], combine: Combine[Result] = total) -> Result:
        if len(self.blocks) == 1 and not self.is_partition:
            return job(self.blocks[0])
        with closing(on_threads(partial(self._run, job), self.blocks, self.threads)) as results:
            return _combined(results, combine)

    def release(self) -> None:
        for block in self.blocks:
            block.forget()

    def __sizeof__(self) -> int:
        """For Dask, which spills to disk by it."""
        return sum(column.values.nbytes for column in self.raw.values()) + round(self.allowance * len(self.blocks))

    def _run(self, job: Job[Result], block: Block) -> Result:
        result = job(block)
        block.trim(self.allowance)
        return result


def _cut(raw: dict[str, RawColumn], schema: Schema, fold: int = 0, threaded_cells: float = math.inf) -> Iterable[Block]:
    """The size of a block depends on the table alone, so that no sum depends on the number of threads."""
    size = len(raw[schema.outcome].values)
    rows = min(LARGEST_BLOCK, BLOCK_CELLS // len(raw)) if size * len(raw) >= threaded_cells else 0
    rows = min(max(rows, BLOCK_ROWS), POOLED_ROWS // schema.pooled_visits)
    if size <= rows:
        return [Block(raw, schema, fold)]
    runs = (slice(start, start + rows) for start in range(0, size, rows))
    return (Block({name: column.taken(run) for name, column in raw.items()}, schema, fold) for run in runs)


def _combined(results: Iterable[Result], combine: Combine[Result]) -> Result:
    """Merge as a tree, so that few results are held at once and none is merged many times."""
    levels: list[list[Result]] = []
    for result in results:
        for waiting in levels:
            waiting.append(result)
            if len(waiting) < FAN_IN:
                break
            result = combine(waiting.copy())
            waiting.clear()
        else:
            levels.append([result])
    return combine([result for waiting in reversed(levels) for result in waiting])
