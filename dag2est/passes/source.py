"""Passes over the blocks of a table, in this process or on Dask."""

import uuid
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from typing import Any, Protocol, TypeVar

import numpy as np

from dag2est.arrays import Array
from dag2est.columns.raw import RawColumn, raw_column
from dag2est.columns.schema import Schema
from dag2est.errors import DataError
from dag2est.files.columns import EXACT_INTEGERS
from dag2est.passes.block import Block
from dag2est.passes.frequencies import repeated
from dag2est.plan.nodes import EVERYONE

Result = TypeVar("Result")
Job = Callable[[Block], Result]
Combine = Callable[[list[Result]], Result]

BLOCK_ROWS = 10_000  # a block's vectors stay in the processor's cache, and BLAS starts no threads for them
POOLED_ROWS = 250_000  # people times visits, in a block of a pooled model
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

    def __init__(self, frame: Any, headers: Mapping[str, Any], schema: Schema) -> None:
        """`frame` gives a Series or an array for each header; `headers` maps the study's columns to them."""
        # Holding the Series makes pandas copy, rather than change our views, if the caller writes to the frame.
        self._columns = {name: frame[header] for name, header in headers.items()}
        raw = {
            name: raw_column(name, column, schema.missing, as_ids=name == schema.cluster)
            for name, column in self._columns.items()
        }
        self.raw = repeated(raw, schema.counts) if schema.counts else raw
        self.blocks = list(_cut(self.raw, schema))
        is_modest = sum(block.size for block in self.blocks) <= MODEST_ROWS
        row_bytes = MEMORY_FACTOR * sum(column.values.itemsize for column in raw.values())
        self.allowance = _block_rows(schema) * (MODEST_FACTOR * 8 * len(raw) if is_modest else row_bytes)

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
        if len(self.blocks) == 1:
            return job(self.blocks[0])
        return _combined((self._run(job, block) for block in self.blocks), combine)

    def release(self) -> None:
        for block in self.blocks:
            block.forget()

    def _run(self, job: Job[Result], block: Block) -> Result:
        result = job(block)
        block.trim(self.allowance)
        return result


def _block_rows(schema: Schema) -> int:
    return min(BLOCK_ROWS, POOLED_ROWS // schema.pooled_visits)


def _cut(raw: dict[str, RawColumn], schema: Schema, fold: int = 0) -> Iterable[Block]:
    size, rows = len(raw[schema.outcome].values), _block_rows(schema)
    if size <= rows:
        return [Block(raw, schema, fold)]
    parts = ({name: column.part(start, start + rows) for name, column in raw.items()} for start in range(0, size, rows))
    return (Block(part, schema, fold) for part in parts)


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


class Partitions:
    """A Dask data frame. Each pass reads every partition afresh, so a lost worker loses nothing."""

    def __init__(self, frame: Any, headers: Mapping[str, Any], schema: Schema) -> None:
        self.frame = frame[list(dict.fromkeys(headers.values()))]
        self.headers, self.schema = headers, schema

    def use(self, schema: Schema) -> None:
        self.schema = schema

    def gather(self, job: Job[Result], combine: Combine[Result] = total) -> Result:
        from dask import delayed

        task = _Task(self.headers, self.schema, job, combine)
        # map_partitions is fused with the reading, so a worker never reads ahead of the partition that it is summing.
        results = self.frame.map_partitions(task, meta=(None, object), enforce_metadata=False).to_delayed()
        while len(results) > 1:
            groups = [results[start : start + FAN_IN] for start in range(0, len(results), FAN_IN)]
            results = [delayed(_merged)(combine, *group) for group in groups]
        try:
            return results[0].compute()[0]
        except Exception as error:
            if not _is_from_arrow(error):
                raise
            raise DataError(
                f"a partition of the Dask data frame cannot be read ({error}). One of its files may be damaged. "
                "If they are Parquet files, pass their folder as the data, and the error will name the file."
            ) from error

    def release(self) -> None:
        """Nothing is kept."""


def _is_from_arrow(error: Exception) -> bool:
    """Arrow reports a damaged page as a plain OSError, with no number."""
    return type(error).__module__.startswith("pyarrow") or (type(error) is OSError and error.errno is None)


class _Task:
    def __init__(self, headers: Mapping[str, Any], schema: Schema, job: Job[Any], combine: Combine[Any]) -> None:
        self.headers, self.schema, self.job, self.combine = headers, schema, job, combine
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
        partition = Memory(columns, self.headers, self.schema)
        partition.allowance = 0
        return [partition.gather(self.job, self.combine)]


def _merged(combine: Combine[Any], *results: list[Any]) -> list[Any]:
    return [combine([result for (result,) in results])]
