"""Exact levels and quantiles of an expression over a whole table, in bounded memory."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from dag2est.base.arrays import Array
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.source import Source

Values = Callable[[Block], Array]
Tally = tuple[Array, Array]  # sorted distinct values and their counts

MOST_HELD = 1_000_000


def lowest_values(source: Source, values: Values, limit: int, above: float = -np.inf) -> Tally:
    """The `limit` lowest distinct values above a bound."""
    return source.gather(partial(_tally, values, limit, above), partial(_merge, limit))


def quantiles(source: Source, values: Values, shares: Array, of_distinct: bool) -> Array:
    """What numpy.quantile gives for the values, or for the distinct values."""
    starts: list[tuple[float, int]] = []  # for each stretch, its lower bound and how many values lie below it
    size, tally = 0, (np.empty(0), np.empty(0))
    for above, tally in _stretches(source, values):
        starts.append((above, size))
        size += len(tally[0]) if of_distinct else int(tally[1].sum())
    if not size:
        return np.full(len(shares), np.nan)
    places = shares * (size - 1)
    ranks = np.concatenate([np.floor(places), np.ceil(places)])
    stretch_of = np.searchsorted([below for _, below in starts], ranks, side="right") - 1
    found = np.empty(len(ranks))
    for stretch in np.unique(stretch_of):
        above, below = starts[stretch]
        distinct, counts = tally if stretch == len(starts) - 1 else lowest_values(source, values, MOST_HELD, above)
        ends = below + np.cumsum(np.ones_like(counts) if of_distinct else counts)
        found[stretch_of == stretch] = distinct[np.searchsorted(ends, ranks[stretch_of == stretch], side="right")]
    lower, upper = np.split(found, 2)
    return lower + (places - np.floor(places)) * (upper - lower)


def _stretches(source: Source, values: Values) -> Iterator[tuple[float, Tally]]:
    above = -np.inf
    while True:
        tally = lowest_values(source, values, MOST_HELD, above)
        yield above, tally
        if len(tally[0]) < MOST_HELD:
            return
        above = tally[0][-1]


def _tally(values: Values, limit: int, above: float, block: Block) -> Tally:
    found = values(block)
    distinct, counts = np.unique(found[found > above], return_counts=True)
    return distinct[:limit], counts[:limit]


def _merge(limit: int, tallies: list[Tally]) -> Tally:
    distinct, inverse = np.unique(np.concatenate([values for values, _ in tallies]), return_inverse=True)
    counts = np.bincount(inverse, np.concatenate([counts for _, counts in tallies]), len(distinct))
    return distinct[:limit].copy(), counts[:limit].copy()
