"""A queue of one item between two threads, which either of them or a third can close."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

_Item = TypeVar("_Item")

# Windows delivers Ctrl-C only between waits.
_WAKE_SECONDS = 0.1


class Closed(Exception):
    """The other side has gone."""


class Handoff(Generic[_Item]):
    """An item takes up the one place until the receiver calls `done`. That is what holds the sender back."""

    def __init__(self) -> None:
        self._items: list[_Item] = []
        self._closed = False
        self._changed = threading.Condition()

    def put(self, item: _Item) -> None:
        with self._changed:
            self._wait(lambda: not self._items)
            self._items.append(item)
            self._changed.notify_all()

    def peek(self) -> _Item:
        with self._changed:
            self._wait(lambda: bool(self._items))
            return self._items[0]

    def done(self) -> None:
        with self._changed:
            self._items.clear()
            self._changed.notify_all()

    def wait_until_free(self) -> None:
        with self._changed:
            self._wait(lambda: not self._items)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._items.clear()
            self._changed.notify_all()

    def _wait(self, ready: Callable[[], bool]) -> None:
        while not self._changed.wait_for(lambda: self._closed or ready(), _WAKE_SECONDS):
            pass
        if self._closed:
            raise Closed
