"""Python's warning filters belong to the whole process, so `catch_warnings` in two threads can leave the wrong ones.

The filters here match in one thread only, and in none once their block has ended.
"""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _Marker(Warning):
    """Never issued. Its filter marks a list of filters, and so every copy that is made of that list."""


_MARK: Any = ("ignore", None, _Marker, None, 0)


class _Guard:
    lock = threading.Lock()
    users = 0
    threads: set[int] = set()  # noqa: RUF012
    filters: Any = None  # the list that the first thread found
    entries: tuple[Any, ...] = ()


@contextmanager
def filters_kept() -> Iterator[None]:
    """scikit-learn and pandas use `catch_warnings`. If threads overlap here, the last undoes what that left behind."""
    with _Guard.lock:
        if not _Guard.users:
            _Guard.filters, _Guard.entries, _Guard.threads = warnings.filters, tuple(warnings.filters), set()
            _Guard.filters.append(_MARK)
        _Guard.users += 1
        _Guard.threads.add(threading.get_ident())
    try:
        yield
    finally:
        with _Guard.lock:
            _Guard.users -= 1
            if not _Guard.users:
                _restore()


def _restore() -> None:
    if len(_Guard.threads) > 1:
        # A list without the mark is older: the caller's own `catch_warnings` has ended, and put it back.
        if _MARK in warnings.filters:
            warnings.filters = _Guard.filters
        _Guard.filters[:] = _Guard.entries
    _remove(_MARK)


def _remove(entry: Any) -> None:
    for filters in _lists():
        with suppress(ValueError):
            filters.remove(entry)


def _lists() -> list[Any]:
    """That in force, and the first, which another thread may be about to put back."""
    current = warnings.filters
    return [current] if current is _Guard.filters else [current, _Guard.filters]


class _Decided(type):
    """Of a category whose members a function decides."""

    includes: Callable[[type], bool]

    def __subclasscheck__(cls, category: type) -> bool:
        return cls.includes(category)


@contextmanager
def _ignoring(includes: Callable[[type], bool], message: Any, module: Any) -> Iterator[None]:
    threads = {threading.get_ident()}

    def includes_here(category: type) -> bool:
        return threading.get_ident() in threads and includes(category)

    entry = ("ignore", message, _Decided("InOneThread", (Warning,), {"includes": includes_here}), module, 0)
    with filters_kept():
        for filters in _lists():
            filters.insert(0, entry)
        try:
            yield
        finally:
            threads.clear()
            _remove(entry)


@contextmanager
def silenced(category: type[Warning] = Warning, message: str = "", module: str = "") -> Iterator[None]:
    """Ignores this thread's warnings. `message` and `module` are patterns, as for `warnings.filterwarnings`."""
    with _ignoring(lambda own: issubclass(own, category), re.compile(message), re.compile(module)):
        yield


class _LastText:
    """Stands for a filter's pattern, which is shown each warning's text before its category is tested."""

    pattern = "(?!)"  # scikit-learn rebuilds filters from their patterns; such a copy must hide nothing

    def __init__(self) -> None:
        self.by_thread: dict[int, str] = {}

    def match(self, text: str) -> bool:
        self.by_thread[threading.get_ident()] = text
        return True


@contextmanager
def recorded(category: type[Warning]) -> Iterator[list[str]]:
    """Ignores this thread's warnings, and collects the text of those of exactly this category."""
    texts, last = list[str](), _LastText()

    def record(own: type) -> bool:
        text = last.by_thread.pop(threading.get_ident(), None)
        if own is category and text is not None:
            texts.append(text)
        return True

    with _ignoring(record, last, None):
        yield texts
