"""The real loop and drivers on failing emulated boards, judged by what the emulators latched."""

from __future__ import annotations

import itertools
import random
import threading
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from queue import SimpleQueue
from time import monotonic, sleep, time_ns
from typing import NamedTuple

import numpy as np
from prometheus_client import ProcessCollector

from controller import solvers
from controller.bench.boards import RECHECK_AFTER_S
from controller.config import Config, parse_config
from controller.daemon import Daemon, open_daemon
from controller.errors import RunError
from controller.events.journal import Journal
from controller.events.types import Record
from controller.frames import Estimate, check_frame
from sim.bench import EmulatedBench, emulate
from sim.boards.faults import suffer

DAMAGED_SHARE = 0.01
RETURN_TARGET_S = 1.0
HANG_S = 10.0
MEMORY_SLACK_MB = 2.0  # the allocator takes memory in arenas of 1 MB
OUTAGES = ("unplug", "reboot", "silence")
LEAST_OUTAGES, UPDATES_PER_OUTAGE = 6, 1000
LONGEST_OUTAGE_S = 0.5
TIMEOUT_MS, LATE_MS = 10, 25
# A board can lose its state unnoticed during its last exchange, and for a moment after it.
WINDOW_S = (TIMEOUT_MS + LATE_MS) / 1000 + RECHECK_AFTER_S
WAIT_S = 0.09  # before a reboot the other board settles this long, so that the reboot falls into a wait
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
    """The figures of one soak."""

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
            found.append(
                f"{self.false_applied} records say applied for a state that a board did not hold then"
            )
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
    board = {"port": "sim", "baud": 12_000_000, "timeout_ms": TIMEOUT_MS}
    damage = dict.fromkeys(("lose", "change", "insert"), 1 - (1 - DAMAGED_SHARE) ** (1 / 3))
    return parse_config(
        {
            "system": {"antennas": _ANTENNAS, "rf_chains": _USERS, "noise_dbm": 0},
            "users": [{"antennas": 1, "power_dbm": 0}] * _USERS,
            "ris": {"elements": _ELEMENTS, "bits": 4, **board},
            "switch": board,
            "publish": {"bind": "tcp://127.0.0.1:*"},
            "loop": {"solver": "so"},
            "sim": {"seed": seed, "faults": {**damage, "late": 0.001, "late_ms": LATE_MS, "repeat": 0.002}},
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
            with emulate(config) as bench, open_daemon(bench.config, journal, stop) as daemon:
                _Soak(bench, daemon, outcome, progress, seed).run(updates)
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
        self, bench: EmulatedBench, daemon: Daemon, outcome: Outcome, progress: _Progress, seed: int
    ) -> None:
        self._bench, self._daemon, self._outcome, self._progress = bench, daemon, outcome, progress
        self._system = bench.config.build_system()
        self._plans = bench.config.boards()
        self._channels = np.random.default_rng(seed)
        self._random = random.Random(seed)
        self._orders: SimpleQueue[tuple[str, str] | None] = SimpleQueue()
        self._returns: SimpleQueue[float] = SimpleQueue()

    def run(self, updates: int) -> None:
        """Outages come one at a time, so that each return is timed on its own."""
        outcome, stop = self._outcome, self._daemon.stop
        spacing = max(1, min(UPDATES_PER_OUTAGE, updates // (LEAST_OUTAGES + 1)))
        outages = itertools.cycle(itertools.product(OUTAGES, self._plans))
        saboteur = threading.Thread(target=self._sabotage, name="outages", daemon=True)
        saboteur.start()
        serving, under_way, next_outage = False, False, spacing // 2
        try:
            self._daemon.boards.wait_online(stop)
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
        daemon, normal = self._daemon, self._channels.normal
        shapes = {"G": (_ANTENNAS, _ELEMENTS), "H": (_ELEMENTS, _USERS)}
        csi = {name: normal(size=shape) + 1j * normal(size=shape) for name, shape in shapes.items()}
        started = monotonic()
        record = daemon.loop.serve(check_frame(self._system, Estimate(seq, csi)))
        self._outcome.statuses[record.status] += 1
        if record.status != "applied":
            daemon.boards.wait_online(daemon.stop)
            return False
        self._progress.note(f"after update {seq}")
        if not self._was_held(record, started):
            self._outcome.false_applied += 1
        return True

    def _was_held(self, record: Record, started: float) -> bool:
        """Whether each board held its share within the window before `applied_t_ns`."""
        assert record.delivery and record.delivery.applied_t_ns
        applied = (record.delivery.applied_t_ns - time_ns()) / 1e9 + monotonic()
        since = max(started, applied - WINDOW_S)
        for key, board in self._bench.boards.items():
            share = self._plans[key].share_of(record.codes, record.antennas)
            if share not in map(board.state_at, (since, *board.changes_between(since, applied))):
                return False
        return True

    def _sabotage(self) -> None:
        """On a thread of its own, so that an outage can begin at any point of an update."""
        while order := self._orders.get():
            kind, key = order
            other = next(board for board in self._daemon.boards.all if board.name != key)
            other.settle_s = WAIT_S if kind == "reboot" else 0.0
            sleep(self._random.uniform(0, 0.002) + other.settle_s * self._random.uniform(0.1, 0.5))
            other.settle_s = 0.0
            suffer(self._bench.boards[key], kind, partial(sleep, self._random.uniform(0, LONGEST_OUTAGE_S)))
            self._returns.put(monotonic())
