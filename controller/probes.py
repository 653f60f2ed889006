"""Methods that learn by measuring, written as generators so that they do no I/O and never block.

Such a method yields what to set next, is sent the measurement, and returns its result.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import TypeVar

Asked = TypeVar("Asked")
Told = TypeVar("Told")
Result = TypeVar("Result")


def answer(method: Generator[Asked, Told, Result], measure: Callable[[Asked], Told]) -> Result:
    """Run a method to its end, measuring whatever it asks for."""
    try:
        asked = next(method)
        while True:
            asked = method.send(measure(asked))
    except StopIteration as end:
        return end.value
