"""The real loop and drivers on failing emulated boards, judged by what the emulators latched."""

from __future__ import annotations

import itertools
import random
import threading
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from queue import SimpleQueue
from time import monotonic, sleep
from typing import NamedTuple

import numpy as np
from prometheus_client import ProcessCollector

from controller import solvers
from controller.config import Config, parse_config
from controller.csi.frame import Estimate, check_frame
from controller.errors import RunError
from controller.loop.assembly import open_loop
from controller.loop.control import Loop
from controller.loop.journal import Journal, Record
from sim.bench import EmulatedBench, emulate
from sim.boards.faults import suffer

DAMAGED_SHARE = 0.01
RETURN_TARGET_S = 1.0
HANG_S = 10.0
MEMORY_SLACK_MB = 2.0  # the allocator takes memory in arenas of 1 MB
OUTAGES = ("unplug", "reboot", "silence")
LEAST_OUTAGES, UPDATES_PER_OUTAGE = 6, 1000
LONGEST_OUTAGE_S = 0.5
_ANTENNAS, _ELEMENTS, _USERS = 8, 32, 2


class Usage(NamedTuple):
    """Of the whole process, emulators included. Only Linux tells the two that may be None."""

    memory_mb: float | None
    threads: int
    handles: int | None

    @classmethod
    def now(cls) -> Usage:
        values = {each.name: each.samples[0].value for each in ProcessCollector(registry=None).collect()}
        memory, handles = values.get("process_resident_memory_bytes"), values.get("process_open_fds")
        return cls(memory and memory / 1e6, threading.active_count(), int(handles) if handles else None)


@dataclass
class Outcome:
    statuses: Counter[str] = field(default_factory=Counter)
    injected: Counter[str] = field(default_factory=Counter)
    false_applied: int = 0
    hang: str | None = None
    returns_s: list[float] = field(default_factory=list)
    usage: list[Usage] = field(default_factory=list)  # at the first tenth, and at the end
    seconds: float = 0.0

    def misses(self) -> list[str]:
        found = [f"a hang: {self.hang}"] if self.hang else []
        if self.false_applied:
            found.append(f"{self.false_applied} records say applied for a state that a board never latched")
        if (slowest := max(self.returns_s, default=0.0)) > RETURN_TARGET_S:
            found.append(f"service came back {slowest:.2f} s after a board did")
        if len(self.usage) == 2:
            for name, early, last, slack in zip(
                ("memory (MB)", "threads", "file handles"), *self.usage, (MEMORY_SLACK_MB, 0, 0), strict=True
            ):
                if early is not None and last > early + slack:
                    found.append(f"{name} rose from {early:g} to {last:g}")
        return found


def soak_config(seed: int) -> Config:
    board = {"port": "sim", "baud": 12_000_000, "timeout_ms": 10}
    damage = dict.fromkeys(("lose", "change", "insert"), 1 - (1 - DAMAGED_SHARE) ** (1 / 3))
    return parse_config(
        {
            "system": {"antennas": _ANTENNAS, "rf_chains": _USERS, "noise_dbm": 0},
            "users": [{"antennas": 1, "power_dbm": 0}] * _USERS,
            "ris": {"elements": _ELEMENTS, "bits": 4, **board},
            "switch": board,
            "publish": {"bind": "tcp://127.0.0.1:*"},
            "loop": {"solver": "so"},
            "sim": {"seed": seed, "faults": {**damage, "late": 0.001, "late_ms": 25, "repeat": 0.002}},
        }
    )


def soak(updates: int, seed: int, journal: Journal, stop: threading.Event) -> Outcome:
    """Setting `stop` ends it early. It is set on return."""
    config = soak_config(seed)
    solvers.warm_up(config.build_system(), config.loop.solver, lambda: None)
    outcome = Outcome()
    progress = _Progress()
    errors: list[Exception] = []

    def run() -> None:
        try:
            with emulate(config) as bench, open_loop(bench.config, journal, stop) as loop:
                _Soak(bench, loop, outcome, progress, seed).run(updates)
                progress.note("closing the loop")
        except Exception as error:
            errors.append(error)

    # On a thread that can be left behind, so that a hang anywhere, even in closing, is reported.
    started = monotonic()
    worker = threading.Thread(target=run, name="soak", daemon=True)
    worker.start()
    while worker.is_alive() and not outcome.hang:
        worker.join(0.1)
        if monotonic() - progress.at > HANG_S:
            outcome.hang = f"nothing was applied for {HANG_S:g} s, {progress.doing}"
    stop.set()
    outcome.seconds = monotonic() - started
    if errors:
        raise RunError(f"the soak broke off: {errors[0]}") from errors[0]
    return outcome


class _Progress:
    def __init__(self) -> None:
        self.note("while connecting")

    def note(self, doing: str) -> None:
        self.doing, self.at = doing, monotonic()


class _Soak:
    def __init__(
        self, bench: EmulatedBench, loop: Loop, outcome: Outcome, progress: _Progress, seed: int
    ) -> None:
        self._bench, self._loop, self._outcome, self._progress = bench, loop, outcome, progress
        self._plans = bench.config.boards()
        self._channels = np.random.default_rng(seed)
        self._random = random.Random(seed)
        self._orders: SimpleQueue[tuple[str, str] | None] = SimpleQueue()
        self._returns: SimpleQueue[float] = SimpleQueue()

    def run(self, updates: int) -> None:
        """Outages come one at a time, so that each return is timed on its own."""
        outcome, stop = self._outcome, self._loop.stopping
        spacing = max(1, min(UPDATES_PER_OUTAGE, updates // (LEAST_OUTAGES + 1)))
        outages = itertools.cycle(itertools.product(OUTAGES, self._plans))
        saboteur = threading.Thread(target=self._sabotage, name="outages", daemon=True)
        saboteur.start()
        serving, under_way, next_outage = False, False, spacing // 2
        try:
            self._loop.bench.wait_online(stop, float("inf"))
            for seq in itertools.count():
                if serving and not under_way:  # reconnecting closes handles and takes a thread
                    if seq >= (updates if outcome.usage else updates // 10):
                        outcome.usage.append(Usage.now())
                    if len(outcome.usage) == 2:
                        return
                    if under_way := seq >= next_outage:
                        self._orders.put(next(outages))
                        next_outage += spacing
                if stop.is_set():
                    return
                is_back = not self._returns.empty()
                if (serving := self._update(seq)) and is_back:
                    outcome.returns_s.append(monotonic() - self._returns.get())
                    under_way = False
        finally:
            self._orders.put(None)
            saboteur.join()
            for board in self._bench.boards.values():
                outcome.injected += board.injected.copy()

    def _update(self, seq: int) -> bool:
        loop, normal = self._loop, self._channels.normal
        shapes = {"G": (_ANTENNAS, _ELEMENTS), "H": (_ELEMENTS, _USERS)}
        csi = {name: normal(size=shape) + 1j * normal(size=shape) for name, shape in shapes.items()}
        started = monotonic()
        record = loop.serve(check_frame(loop.system, Estimate(seq, csi)))
        ended = monotonic()
        self._outcome.statuses[record["status"]] += 1
        if record["status"] != "applied":
            loop.bench.wait_online(loop.stopping, float("inf"))
            return False
        self._progress.note(f"after update {seq}")
        if not self._was_latched(record, started, ended):
            self._outcome.false_applied += 1
        return True

    def _was_latched(self, record: Record, started: float, ended: float) -> bool:
        """A board may reboot just after it confirms, so any moment of the update counts."""
        for key, board in self._bench.boards.items():
            share = self._plans[key].share_of(tuple(record["codes"]), tuple(record["antennas"]))
            if share not in map(board.state_at, (started, *board.changes_between(started, ended))):
                return False
        return True

    def _sabotage(self) -> None:
        """On a thread of its own, so that an outage can begin at any point of an update."""
        while order := self._orders.get():
            kind, key = order
            sleep(self._random.uniform(0, 0.002))
            suffer(self._bench.boards[key], kind, partial(sleep, self._random.uniform(0, LONGEST_OUTAGE_S)))
            self._returns.put(monotonic())
