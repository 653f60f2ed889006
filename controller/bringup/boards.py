"""Connect to boards, write to them, and put back what they held."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass

from controller.config.plan import BoardPlan, surface_codes
from controller.errors import InputError
from drivers.base import Driver, State
from drivers.errors import BoardError
from drivers.registry import create_driver


@dataclass(frozen=True)
class OpenBoard:
    plan: BoardPlan
    driver: Driver
    about: str

    def read(self) -> State:
        with _blaming(self.plan):
            return self.driver.read()

    def apply(self, state: State) -> None:
        with _blaming(self.plan):
            self.driver.apply(state)

    def write(self, state: State) -> None:
        """Spares a switch that holds the state already, since relays wear."""
        if self.plan.spec.kind != "switch" or self.read() != state:
            self.apply(state)


@contextmanager
def _blaming(plan: BoardPlan) -> Iterator[None]:
    try:
        yield
    except BoardError as error:
        error.args = (f"{plan.key}: {error}",)
        raise
    except Exception as error:
        raise BoardError(f"{plan.key}: its driver failed with {error!r}. Tell its author.") from error


@contextmanager
def connected(plan: BoardPlan) -> Iterator[OpenBoard]:
    if not plan.spec.port:
        raise InputError(f'{plan.key}.port is missing. Name the port, or write "sim" for the emulator.')
    with closing(create_driver(plan.driver, plan.spec)) as driver:
        with _blaming(plan):
            about = driver.connect()
        yield OpenBoard(plan, driver, about)


@contextmanager
def all_connected(plans: Iterable[BoardPlan]) -> Iterator[list[OpenBoard]]:
    with ExitStack() as stack:
        yield [stack.enter_context(connected(plan)) for plan in plans]


def read_all(boards: Sequence[OpenBoard]) -> tuple[State, State]:
    """The surface's codes and the antennas. Each is empty if its boards are not among these."""
    held = [(board.plan, board.read()) for board in boards]
    panels = [(plan, state) for plan, state in held if plan.spec.kind == "ris"]
    return surface_codes(panels), next((state for plan, state in held if plan.spec.kind == "switch"), ())


def write_all(boards: Sequence[OpenBoard], codes: State, antennas: State = ()) -> None:
    """Returns once every board has confirmed and settled."""
    for index, board in enumerate(boards):
        try:
            board.write(board.plan.share_of(codes, antennas))
        except BoardError as error:
            if done := ", ".join(earlier.plan.key for earlier in boards[:index]):
                error.args = (f"{error} Already written: {done}.",)
            raise
    time.sleep(max(board.plan.settle_ms for board in boards) / 1000)


@contextmanager
def restoring(boards: Sequence[OpenBoard]) -> Iterator[None]:
    """However the block ends, each board gets back what it held, even if another cannot."""
    earlier = [(board, board.read()) for board in boards]
    try:
        yield
    finally:
        if failures := [failure for board, state in earlier if (failure := _restore(board, state))]:
            raise BoardError("\n".join(failures))


def _restore(board: OpenBoard, state: State) -> str | None:
    with suppress(BoardError):
        board.write(state)
        return None
    try:
        board.driver.close()
        with _blaming(board.plan):
            board.driver.connect()
        board.write(state)
    except BoardError as error:
        return f"{error} It was not restored. In the board's own order it held {list(state)}."
    return None
