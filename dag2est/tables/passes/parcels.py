"""Sends each pass to the workers so that an object which comes again is the same object there.

A block remembers things under the plan's items, which compare by identity. Plain pickling would make them all new.
"""

import io
import pickle
import threading
import uuid
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

_received: WeakValueDictionary[tuple[str, int], Any] = WeakValueDictionary()
_opening = threading.Lock()


class Sender:
    def __init__(self) -> None:
        self.name = uuid.uuid4().hex
        self.sent: dict[int, Any] = {}  # held, so that no other object can take an id

    def packed(self, content: Any) -> bytes:
        import cloudpickle

        name, sent, stream = self.name, self.sent, io.BytesIO()
        waiting: list[Any] = []

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, one: Any) -> Any:
                kind: Any = type(one)
                if kind.__module__.startswith("dag2est.") and kind.__hash__ is object.__hash__:
                    sent[id(one)] = one
                    waiting.append(one)
                    return _same_as_before, ((name, id(one)), kind)
                return super().reducer_override(one)

        pickler = Pickler(stream)
        pickler.dump((uuid.uuid4(), content))
        # Attributes follow in rounds, since a chain over many visits is too deep for pickle's recursion.
        while waiting:
            states = [(one, vars(one)) for one in waiting]
            waiting.clear()
            pickler.dump(states)
        pickler.dump([])
        return stream.getvalue()


def opened(parcel: bytes) -> Any:
    with _opening:
        return _unpickled(parcel)[1]


@lru_cache(maxsize=1)
def _unpickled(parcel: bytes) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(parcel))
    content = unpickler.load()
    while states := unpickler.load():
        for one, attributes in states:
            vars(one).update(attributes)
    return content


def _same_as_before(token: tuple[str, int], kind: type) -> Any:
    """Its attributes are brought up to date afterwards."""
    return _received.setdefault(token, object.__new__(kind))
