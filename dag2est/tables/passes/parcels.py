"""Sends each pass to the workers so that an object which comes again is the same object there.

A block remembers things under the plan's items, which compare by identity. Plain pickling would make them all new.
Those that never change go once, in a base that many passes share, so that a pass does not grow with the plan.
"""

import io
import pickle
import threading
import uuid
from functools import cache, lru_cache
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from dag2est.base.settled import Settled

FEW_OBJECTS, NEW_SHARE = 50, 0.1  # so many outside the base, or such a share of it, are sent again with each pass

_received: WeakValueDictionary[tuple[str, int], Any] = WeakValueDictionary()
_opening = threading.Lock()


class Parcel(NamedTuple):
    base: bytes
    own: bytes


class Sender:
    def __init__(self) -> None:
        self.name = uuid.uuid4().hex
        self.sent: dict[int, Any] = {}  # held, so that no other object can take an id
        self._based: dict[int, Any] = {}
        self._base, self._resent = self._pickled([], {})[0], 0

    def packed(self, content: Any) -> Parcel:
        own, settled = self._pickled(content, self._based)
        self._resent += len(settled)
        # A new base costs what its objects do, so it waits until sending the others again has cost a share of that.
        if len(settled) > FEW_OBJECTS and self._resent > NEW_SHARE * len(self._based):
            self._base, self._based = self._pickled([*self._based.values(), *settled.values()], {})
            own, self._resent = self._pickled(content, self._based)[0], 0
        return Parcel(self._base, own)

    def _pickled(self, content: Any, known: dict[int, Any]) -> tuple[bytes, dict[int, Any]]:
        """With the objects in it that never change. Those `known` go by their names alone."""
        import cloudpickle

        name, stream, waiting, found = self.name, io.BytesIO(), list[Any](), dict[int, Any]()

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, one: Any) -> Any:
                kind: Any = type(one)
                if not _goes_by_identity(kind):
                    return super().reducer_override(one)
                if id(one) not in known:
                    found[id(one)] = one
                    waiting.append(one)
                return _same_as_before, ((name, id(one)), kind)

        pickler = Pickler(stream)
        pickler.dump((uuid.uuid4(), content))
        # Attributes follow in rounds, since a chain over many visits is too deep for pickle's recursion.
        while waiting:
            states = [(one, vars(one)) for one in waiting]
            waiting.clear()
            pickler.dump(states)
        pickler.dump([])
        self.sent |= found
        return stream.getvalue(), {key: one for key, one in found.items() if _is_settled(type(one))}


@cache
def _goes_by_identity(kind: Any) -> bool:
    return issubclass(kind, Settled) or (kind.__module__.startswith("dag2est.") and kind.__hash__ is object.__hash__)


def _is_settled(kind: type) -> bool:
    return issubclass(kind, Settled) or kind.__module__.startswith("dag2est.plan.")


def opened(parcel: Parcel) -> Any:
    with _opening:
        return _opened(*parcel)[1]


@lru_cache(maxsize=1)
def _opened(base: bytes, own: bytes) -> tuple[Any, Any]:
    """The first keeps the base's objects alive."""
    return _opened_base(base), _unpickled(own)


@lru_cache(maxsize=1)
def _opened_base(base: bytes) -> Any:
    return _unpickled(base)


def _unpickled(pickled: bytes) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(pickled))
    _, content = unpickler.load()
    while states := unpickler.load():
        for one, attributes in states:
            vars(one).update(attributes)
    return content


def _same_as_before(token: tuple[str, int], kind: type) -> Any:
    """Its attributes are brought up to date afterwards."""
    return _received.setdefault(token, object.__new__(kind))
