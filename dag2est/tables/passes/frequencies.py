"""Repeats rows by their counts. Past a size, one row stands for several, and carries that as its frequency."""

from collections.abc import Mapping

import numpy as np

from dag2est.errors import DataError
from dag2est.tables.columns.raw import RawColumn

POSITION = "\0position"  # the column of each row's place in the table, once rows have been repeated or reordered
FREQUENCY = "\0frequency"  # a column that no table can have
MOST_ROWS = 2_000_000
PLENTY = 200  # a count up to this is kept whole if there is room, so that the checks see small cells as they are


def repeated(raw: Mapping[str, RawColumn], name: str) -> dict[str, RawColumn]:
    own = raw[name]
    counts = own.words.numbers[own.values] if own.words else own.values.astype(np.float64)
    if (wrong := ~((counts >= 0) & (counts < 2**53) & (counts == np.floor(counts)))).any():
        raise DataError(
            f"the counts '{name}' must be whole numbers, 0 or more, but one is {counts[wrong][0]:g}. Correct it. "
            "If these are sampling weights, name them under `weights` instead."
        )
    least = min(PLENTY, MOST_ROWS // max(len(counts), 1))
    copies = np.minimum(counts, np.maximum(np.ceil(counts * (MOST_ROWS / max(counts.sum(), 1))), least))
    index = np.repeat(np.arange(len(counts)), copies.astype(np.int64))
    found = {column: values.taken(index) for column, values in raw.items()} | {POSITION: RawColumn(index)}
    return found | ({FREQUENCY: RawColumn(counts[index] / copies[index])} if (copies < counts).any() else {})
