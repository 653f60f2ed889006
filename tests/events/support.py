"""Observers for tests."""

from contextlib import contextmanager

from controller.errors import log
from controller.events.observers import Observer
from controller.events.types import Reading, Stamp


class Calls(Observer):
    def __init__(self, function):
        self.on_event = function


@contextmanager
def hearing(observer):
    """Yields a function that hands the observer one event, on the test's own thread."""
    observer.start(lambda kind, message: log.warning("%s", message))
    failed = True
    try:
        yield observer.on_event
        failed = False
    finally:
        observer.close(0, failed)


def reading(level_db, reason, code=0):
    return Reading("run", 0, False, reason, 1, (code,) * 8, (0, 1), (level_db,), None, None)


class AnyRecord:
    """Stands for a record with just these fields, as any release might write it."""

    def __init__(self, **fields):
        self.json = lambda: fields
        self.stamp = Stamp("run", fields["n"], False) if "n" in fields else None
