"""The panels and the switch, written at the same time."""

from __future__ import annotations

import threading
import time
from queue import SimpleQueue

from controller.config.plan import surface_codes
from controller.loop.board import Board
from controller.loop.journal import Record
from drivers.base import UNCONNECTED, State


class Bench:
    """One thread at a time calls `write`. Without a switch, antenna t is wired to chain t."""

    def __init__(self, boards: list[Board], rf_chains: int) -> None:
        self.boards = boards
        self.panels = [board for board in boards if board.plan.spec.kind == "ris"]
        self.switch = next((board for board in boards if board.plan.spec.kind == "switch"), None)
        self._wired = tuple(range(rf_chains))
        # The caller of `write` writes the first board, and each other has a thread.
        self._orders: dict[Board, SimpleQueue[State | None]] = {board: SimpleQueue() for board in boards[1:]}
        self._results: SimpleQueue[bool] = SimpleQueue()

    @property
    def codes(self) -> State | None:
        known = [(board.plan, held) for board in self.panels if (held := board.held) is not None]
        return surface_codes(known) if len(known) == len(self.panels) else None

    @property
    def antennas(self) -> State | None:
        return self.switch.held if self.switch else self._wired

    @property
    def operations(self) -> int:
        return self.switch.operations if self.switch else 0

    @property
    def disturbances(self) -> int:
        return sum(board.disturbances for board in self.boards)

    @property
    def confirmed_status(self) -> str:
        return "applied" if all(board.driver.verifies for board in self.boards) else "unverified"

    def held(self) -> Record:
        codes, antennas = self.codes, self.antennas
        return {
            "codes": codes and list(codes),
            "antennas": antennas and [None if a == UNCONNECTED else a for a in antennas],
        }

    def write(self, codes: State, antennas: State | None, changes_only: bool = False) -> bool:
        """Whether every board confirmed, and still holds its share once the last has.

        `changes_only` passes over one that is known to hold its share.
        """
        first, *others = shares = self._shares(codes, antennas)
        if changes_only:
            others = [(board, state) for board, state in others if not board.holds(state)]
        for board, state in others:
            self._orders[board].put(state)
        confirmed = (changes_only and first[0].holds(first[1])) or first[0].write(first[1])
        for _ in others:
            confirmed &= self._results.get()
        return confirmed and all(board.still_holds(state) for board, state in shares)

    def wants(self, codes: State, antennas: State | None) -> bool:
        """Whether this is what was last written, and so what the keepers restore."""
        return all(board.wanted == state for board, state in self._shares(codes, antennas))

    def _shares(self, codes: State, antennas: State | None) -> list[tuple[Board, State]]:
        """With no `antennas`, the switch has none."""
        boards = self.panels if antennas is None else self.boards
        return [(board, board.plan.share_of(codes, antennas or ())) for board in boards]

    def read_back(self) -> None:
        for board in self.boards:
            if board.plan.spec.read_back:
                board.read_back()

    def write_on_request(self, board: Board) -> None:
        """The body of a board's writing thread."""
        while (state := self._orders[board].get()) is not None:
            confirmed = False
            try:
                confirmed = board.write(state)
            finally:
                self._results.put(confirmed)

    def close(self) -> None:
        for orders in self._orders.values():
            orders.put(None)

    def wait_online(self, stop: threading.Event, until: float) -> bool:
        """`until` is on time.perf_counter."""
        for board in self.boards:
            while not board.online.wait(0.02):
                if stop.is_set() or time.perf_counter() > until:
                    return False
        return True

    def troubles(self) -> str:
        causes = {board.name: board.trouble or board.refusal for board in self.boards}
        return " ".join(f"{name}: {cause}" for name, cause in causes.items() if cause)
