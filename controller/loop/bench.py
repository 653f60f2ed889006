"""The RIS and the switch, written at the same time."""

from __future__ import annotations

import threading
import time
from queue import SimpleQueue

from controller.loop.board import Board
from controller.loop.journal import Record
from drivers.base import UNCONNECTED, State


class Bench:
    """One thread at a time calls `write`. Without a switch, antenna t is wired to chain t."""

    def __init__(self, ris: Board, switch: Board | None, rf_chains: int) -> None:
        self.ris = ris
        self.switch = switch
        self.boards = [board for board in (ris, switch) if board]
        self._wired = tuple(range(rf_chains))
        self._to_switch: SimpleQueue[State | None] = SimpleQueue()
        self._from_switch: SimpleQueue[bool] = SimpleQueue()

    @property
    def codes(self) -> State | None:
        return self.ris.held

    @property
    def antennas(self) -> State | None:
        return self.switch.held if self.switch else self._wired

    @property
    def confirmed_status(self) -> str:
        return "applied" if all(board.driver.verifies for board in self.boards) else "unverified"

    def held(self) -> Record:
        codes, antennas = self.codes, self.antennas
        return {
            "codes": codes and list(codes),
            "antennas": antennas and [None if a == UNCONNECTED else a for a in antennas],
        }

    def write(self, codes: State, antennas: State) -> bool:
        """Whether both boards confirmed."""
        if self.switch is None:
            return self.ris.write(codes)
        self._to_switch.put(antennas)
        return self.ris.write(codes) & self._from_switch.get()

    def write_switch_on_request(self) -> None:
        """The body of the thread that writes the switch while the caller of `write` writes the RIS."""
        while self.switch and (antennas := self._to_switch.get()) is not None:
            confirmed = False
            try:
                confirmed = self.switch.write(antennas)
            finally:
                self._from_switch.put(confirmed)

    def close(self) -> None:
        self._to_switch.put(None)

    def wait_online(self, stop: threading.Event, until: float) -> bool:
        """`until` is on time.perf_counter."""
        for board in self.boards:
            while not board.online.wait(0.02):
                if stop.is_set() or time.perf_counter() > until:
                    return False
        return True

    def troubles(self) -> str:
        return " ".join(f"{board.name}: {board.trouble}" for board in self.boards if board.trouble)
