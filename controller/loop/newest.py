"""A hand-over between two threads that holds one item."""

from __future__ import annotations

import threading
from queue import SimpleQueue
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Newest(Generic[Item]):
    """Any thread may put. One thread waits, then takes."""

    def __init__(self) -> None:
        self._item: Item | None = None
        self._lock = threading.Lock()
        self._bell: SimpleQueue[bool] = SimpleQueue()  # wakes a thread sooner than a Condition does

    def put(self, item: Item) -> Item | None:
        """Returns the item that this one displaced."""
        with self._lock:
            displaced, self._item = self._item, item
        if displaced is None:
            self._bell.put(True)
        return displaced

    def wait(self) -> bool:
        """True once there is an item to take, False once closed."""
        return self._bell.get()

    def take(self) -> Item | None:
        with self._lock:
            item, self._item = self._item, None
        return item

    def close(self) -> None:
        self._bell.put(False)
