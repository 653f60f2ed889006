"""Hand-overs between threads that hold one item. The newest wins."""

from __future__ import annotations

import threading
from queue import SimpleQueue
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Newest(Generic[Item]):
    def __init__(self) -> None:
        self.waiting: Item | None = None
        self._lock = threading.Lock()

    def put(self, item: Item | None) -> Item | None:
        """Returns the item that this one displaced."""
        with self._lock:
            displaced, self.waiting = self.waiting, item
        return displaced

    def take(self) -> Item | None:
        return self.put(None)


class Inbox(Newest[Item]):
    """One that threads can wait on. Each new item wakes one of them."""

    def __init__(self) -> None:
        super().__init__()
        self._bell: SimpleQueue[bool] = SimpleQueue()  # wakes a thread sooner than a Condition does

    def put(self, item: Item | None) -> Item | None:
        displaced = super().put(item)
        if item is not None and displaced is None:
            self._bell.put(True)
        return displaced

    def wait(self) -> bool:
        """True once there is an item to take, False once closed."""
        if not (is_open := self._bell.get()):
            self.close()  # for the next thread
        return is_open

    def close(self) -> None:
        self._bell.put(False)
