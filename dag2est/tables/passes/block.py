"""A run of rows. Every quantity is a sum over blocks, so the same code serves a small table and a cluster."""

from collections.abc import Callable, Hashable, Mapping
from functools import reduce
from itertools import takewhile
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from dag2est.base.arrays import Array, take
from dag2est.plan.nodes import Rows, Setting
from dag2est.study.expressions.rules import Possible, Rule
from dag2est.study.spec import Indicator
from dag2est.tables.columns.levels import is_level, truth_of
from dag2est.tables.columns.raw import RawColumn
from dag2est.tables.columns.schema import Schema
from dag2est.tables.passes.expressions import Scope
from dag2est.tables.passes.frequencies import FREQUENCY

Result = TypeVar("Result")

BLOCK_CELLS = 3_000_000  # rows times columns, in a block of a large table
MOST_BYTES = 300e6  # that a block keeps within one pass; one with more cells keeps more
KEPT_SHARE = 2 / 3  # of that, once it has made room


class Chained:
    """Whatever is remembered under a key that starts with one of these is computed from other such values."""


class Block:
    """Masks and indices are None where they would select everything. Arrays that it returns are shared: read only."""

    def __init__(self, raw: Mapping[str, RawColumn], schema: Schema, fold: int = 0) -> None:
        """Learners predict for its rows as they were trained without `fold`."""
        self.raw, self.schema, self.fold = raw, schema, fold
        self.size = len(raw[schema.outcome].values)
        self._memory: dict[Hashable, Any] = {}  # what has been used since the last trim
        self._older: dict[Hashable, Any] = {}
        self._bytes = 0  # at least those in `_memory`
        self._byte_limit = MOST_BYTES * max(1, self.size * len(raw) / BLOCK_CELLS)

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (self.raw, self.schema, self.fold)  # what it remembers is of no use to another process

    def remember(self, key: Hashable, compute: Callable[..., Result], *arguments: Any) -> Result:
        if key in self._memory:
            return self._memory[key]
        found = self._memory[key] = self._older.pop(key) if key in self._older else compute(*arguments)
        self._bytes += getattr(found, "nbytes", 0)
        if self._bytes > self._byte_limit:
            self._make_room()
        return found

    def knows(self, key: Hashable) -> bool:
        return key in self._memory or key in self._older

    def _make_room(self) -> None:
        """The oldest go first, but `Chained` values last: without them, a long chain would take exponential time."""
        entries = [(key, getattr(value, "nbytes", 0)) for key, value in self._memory.items()]
        self._bytes = sum(size for _, size in entries)
        entries.sort(key=lambda entry: isinstance(entry[0], tuple) and isinstance(entry[0][0], Chained))
        for key, size in entries:
            if size and self._bytes > KEPT_SHARE * self._byte_limit:
                self._bytes -= size
                del self._memory[key]

    def trim(self, allowance: float) -> None:
        """Forget all but `allowance` bytes, keeping first what the last pass used, and small before large."""
        kept = self._memory | self._older  # copying a dict does not hash its keys again, which is slow for rules
        for memory in (self._memory, self._older):
            for size, key in sorted(
                ((getattr(value, "nbytes", 0), key) for key, value in memory.items()), key=itemgetter(0)
            ):
                if size <= allowance:
                    allowance -= size
                else:
                    del kept[key]
        self._memory, self._older, self._bytes = {}, kept, 0

    def forget(self, owner: object = None) -> None:
        """Forget everything, or what is remembered under keys that start with `owner`."""
        for memory in (self._memory, self._older):
            if owner is None:
                memory.clear()
            for key in [key for key in memory if isinstance(key, tuple) and key[0] is owner]:
                del memory[key]

    def analysed(self, values: Array) -> Array:
        """Of an array over all the block's rows, the part for rows that take part."""
        mask = self.mask(())
        return values if mask is None else values[..., mask]

    def cluster_ids(self, index: Array | None = None) -> Array:
        """For the rows `index`, or all that take part. As the table's own values, they agree between partitions."""
        raw = self.raw[str(self.schema.cluster)]
        ids = self.analysed(raw.values) if index is None else raw.values[index]
        return raw.words.array[ids] if raw.words else ids

    def absent(self, column: str) -> Array:
        return self.remember(("absent", column), self.raw[column].absent, self.schema.missing)

    def retained(self, indicators: tuple[str, ...]) -> Array | None:
        """Where the graph says that whatever these indicators hide is recorded."""
        return self.remember(("retained", indicators), self._retained, indicators) if indicators else None

    def incomplete(self, column: str) -> Array:
        """Where a value is missing although the graph says that it is recorded."""
        return _both(self.retained(self.schema.hiders[column]), self.absent(column))

    def mask(self, retained: tuple[str, ...], following: Setting = ()) -> Array | None:
        return self.remember(("mask", retained, following), self._mask, retained, following)

    def selects(self, rows: Rows) -> Array:
        mask = self.mask(rows.retained, rows.following)
        return np.ones(self.size, bool) if mask is None else mask

    def index(self, rows: Rows) -> Array | None:
        return self.remember(rows, self._index, rows)

    def count(self, rows: Rows) -> int:
        index = self.index(rows)
        return self.size if index is None else len(index)

    def positions(self, inner: Rows, outer: Rows) -> Array | None:
        """Where the rows `inner` lie among the rows `outer`, which hold them."""
        if inner is outer:
            return None
        if self.index(outer) is None:
            return self.index(inner)
        return self.remember(("positions", inner, outer), self._positions, inner, outer)

    def numbers(self, column: str, rows: Rows) -> Array:
        """A column in double precision. Rows are selected first, so a hidden value reaches no arithmetic."""
        return self.remember((column, rows), self._selected, column, rows)

    def _selected(self, column: str, rows: Rows) -> Array:
        return self.numbers_at(column, self.index(rows))

    def weights(self, rows: Rows) -> Array | None:
        is_even = self.schema.weights is None and FREQUENCY not in self.raw
        return None if is_even else self.remember((rows, "weights"), self._weights, rows)

    def frequencies(self, rows: Rows | None = None) -> Array | None:
        """How many people each of these rows, or of all, stands for; None for one each."""
        own = self.raw.get(FREQUENCY)
        return None if own is None else take(own.values, self.index(rows) if rows else None)

    def _weights(self, rows: Rows) -> Any:
        column, frequencies = self.schema.weights, self.frequencies(rows)
        sampling = 1.0 if column is None else self._selected(column, rows) / self.schema.codings[column].high
        return sampling if frequencies is None else sampling * frequencies

    def numbers_at(self, column: str, index: Array | None) -> Array:
        raw, coding = self.raw[column], self.schema.codings.get(column)
        if coding is None or coding.levels == coding.numbers:
            values = take(raw.values, index)
            return raw.words.numbers[values] if raw.words else values.astype(np.float64, copy=False)
        return raw.recoded(coding.number, index)

    def _retained(self, indicators: tuple[str, ...]) -> Array | None:
        if len(indicators) > 1:
            return reduce(_either, (self.retained((name,)) for name in indicators))
        retention = self.schema.retentions[indicators[0]]
        if any(not self.knows(("retained", (hider,))) for hider in retention.hiders):
            for earlier in takewhile(indicators[0].__ne__, self.schema.retentions):  # too many for recursion
                self.retained((earlier,))
        if retention.ends:
            own = ~(self.has_level(str(retention.column), retention.level) | self.absent(str(retention.column)))
        elif retention.column is not None:
            own = self.has_level(retention.column, retention.level)
        elif retention.witnesses:
            own = ~np.logical_and.reduce([self.absent(column) for column in retention.witnesses])
        else:
            own = None
        return _either(self.retained(retention.hiders), own)

    def has_level(self, column: str, wanted: Any) -> Array:
        raw, labels = self.raw[column], self.schema.labels.get(column, {})
        if not raw.words and not labels and not isinstance(wanted, str):
            return raw.values == (1 if wanted is None else wanted)
        if wanted is None:
            return raw.recoded(lambda level: truth_of(level, labels) == 1) == 1
        return raw.recoded(lambda level: is_level(wanted, level, labels)) == 1

    def _mask(self, retained: tuple[str, ...], following: Setting) -> Array | None:
        if following:
            mask = self.mask(retained)
            for name, how in following:
                if isinstance(how, Rule | Possible):
                    mask = _both(mask, self.remember(("follows", how), self._by_rule, how))
                else:
                    mask = _both(mask, self.remember(("follows", name, how), self._follows, name, how))
            return mask
        return _either(self.mask(()), self.retained(retained)) if retained else self._analysed()

    def _by_rule(self, how: Rule | Possible) -> Array:
        """A rule is worked out only in the rows where its treatment, and all that it reads, are recorded."""
        rule = how if isinstance(how, Rule) else how.rule
        rows = Rows(self.schema.hiders_of([rule.column, *rule.columns]))
        index = self.selects(rows).nonzero()[0]
        number = (
            self.numbers_at(rule.column, index)
            if isinstance(how, Rule)
            else self.schema.codings[rule.column].number(how.level)
        )
        narrower = np.zeros(self.size, bool)
        narrower[index] = Scope(self, rows, {}, {}).chance_by(rule, number) > 0
        return narrower

    def _follows(self, name: str, level: Any) -> Array:
        if name in self.schema.retentions:
            kept = self.selects(Rows((name,)))
            return kept if Indicator((), self.schema.retentions[name].level).retains(level) else ~kept
        column = self.schema.treatments.get(name, name)
        return self.numbers_at(column, None) == self.schema.codings[column].number(level)

    def _analysed(self) -> Array | None:
        """The rows that take part at all. Whatever this leaves out is counted and reported."""
        schema, kept = self.schema, None
        if schema.complete_cases:
            kept = ~np.logical_or.reduce([self.incomplete(column) for column in schema.hiders])
        if schema.weights is not None:
            kept = _both(kept, self.numbers_at(schema.weights, None) != 0)
        return kept

    def _index(self, rows: Rows) -> Array | None:
        if rows.parts:  # a person's row comes once for each of their visits
            return np.concatenate([self.selects(part.rows).nonzero()[0] for part in rows.parts])
        mask = self.mask(rows.retained, rows.following)
        index = None if mask is None else mask.nonzero()[0]
        return None if index is None or len(index) == self.size else index

    def _positions(self, inner: Rows, outer: Rows) -> Array | None:
        if inner.parts and not outer.parts:
            return self.selects(outer).cumsum()[self.index(inner)] - 1
        mask = self.mask(inner.retained, inner.following)
        found = None if mask is None else take(mask, self.index(outer)).nonzero()[0]
        assert found is not None and len(found) == self.count(inner), "a value is read outside its own rows"
        return found


def _both(first: Array | None, second: Array) -> Array:
    return second if first is None else first & second


def _either(first: Array | None, second: Array | None) -> Array | None:
    """The intersection of two masks, either of which may be everything."""
    return first if second is None else _both(first, second)
