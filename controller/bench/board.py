"""One board: its connection, what it holds, and what it should hold."""

from __future__ import annotations

import math
import operator
import threading
import time

from controller.config.plan import BoardPlan
from controller.errors import InputError
from controller.events.journal import Journal
from controller.events.types import Json
from drivers.base import State
from drivers.errors import BoardError, MismatchError, NoReplyError, PortError, RefusedError
from drivers.registry import create_driver

SHORTEST_REST_S, LONGEST_REST_S = 0.05, 5.0  # after a failure to latch, since each try wears the relays
SILENT_READS_BEFORE_REOPENING = 3  # opening a port reboots some boards, so it is the last resort


class Board:
    """A driver with its state. A fault raises nothing: it takes the board offline, and `trouble` names it.

    Any thread may write and read back. One thread at a time may connect and close, while it is offline.
    """

    def __init__(self, plan: BoardPlan, journal: Journal) -> None:
        if not plan.spec.port:
            raise InputError(f'{plan.key}.port is missing. Name the port, or write "sim" for the emulator.')
        self.plan = plan
        self.name = plan.key
        self.driver = create_driver(plan.driver, plan.spec)
        self.settle_s = plan.settle_ms / 1000
        self.about: str | None = None  # how it described itself
        self.online = threading.Event()
        self.held: State | None = None  # None is unknown
        self.wanted: State | None = None  # the last state written, which `repair` puts back
        self.trouble: BoardError | None = None  # why it is offline
        self.refusal: RefusedError | None = None  # of the last state written
        self.operations = 0  # for a switch, how often a chain has changed its antenna
        self.disturbances = 0  # changes that no write asked for
        self.last_heard = 0.0  # on time.monotonic
        self.rest_s = 0.0  # from then until it should be tried again
        self.quickest_read_s = math.inf
        self._is_switch = plan.spec.kind == "switch"
        self._journal = journal
        self._lock = threading.Lock()  # guards the driver while online
        self._changes: list[str] = []
        self._reboots = 0
        self._port_open = False
        self._silent_reads = 0

    def connect(self) -> bool:
        """One attempt to bring the board online and read it. It changes nothing on the board."""
        only_silent = self._port_open and isinstance(self.trouble, NoReplyError)
        if not only_silent or self._silent_reads >= SILENT_READS_BEFORE_REOPENING:
            self.close()
        try:
            self.about = "it answers again" if self._port_open else self.driver.connect()
            self._port_open = True
            found = self._read()
        except Exception as error:
            self._silent_reads += 1
            self._note_trouble(error)
            return False
        with self._lock:
            self._journal.note("connected", f"{self.name} connected: {self.about}")
            self.held, self.trouble, self._silent_reads = found, None, 0
            self.online.set()
            self._changed("reboot" if self._rebooted() else "connected")
        return True

    def write(self, state: State, read_follows: bool = False) -> bool:
        """Whether the board confirmed the state. Returns once it has settled.

        If the caller will read it back anyway, a driver need not do so too.
        """
        with self._lock:
            self.wanted = state
            return self.online.is_set() and self._apply(state, read_follows)

    def read_back(self) -> None:
        """Ask the board what it holds."""
        with self._lock:
            before = self.held
            if self.online.is_set() and self._look(before) == "changed":
                self._journal.fault("board", f"{self.name} does not hold what it last confirmed")

    def repair(self) -> None:
        """Write the last state again, if the board is known to hold another."""
        with self._lock:
            wanted = self.wanted
            if self.online.is_set() and wanted is not None and self.held != wanted and self._apply(wanted):
                self._journal.count("repairs")
                self._changed("repair")

    def holds(self, state: State) -> bool:
        with self._lock:
            return self.held == state == self.wanted

    def take_changes(self) -> list[str]:
        """The reasons for the changes since the last call that no write asked for, such as "reboot"."""
        if not self._changes:
            return []
        with self._lock:
            changes, self._changes = self._changes, []
        return changes

    def health(self) -> Json:
        trouble = self.trouble or self.refusal
        return {"online": self.online.is_set(), "trouble": trouble and str(trouble), **self.driver.counters}

    def check(self) -> None:
        """Raise what is wrong with the board, if anything, under its name."""
        if error := self.trouble or self.refusal:
            known = (MismatchError, NoReplyError, PortError, RefusedError, BoardError)
            kind = next(kind for kind in known if isinstance(error, kind))
            raise kind(f"{self.name}: {error}") from error

    def close(self) -> None:
        with self._lock:
            self.online.clear()
            self.driver.close()
            self._port_open, self._silent_reads = False, 0

    def _read(self) -> State:
        started = time.monotonic()
        found = self.driver.read()
        self.last_heard = time.monotonic()
        self.quickest_read_s = min(self.quickest_read_s, self.last_heard - started)
        return found

    def _look(self, expected: State | None) -> str | None:
        """Read the board, and note and return the change that this shows."""
        try:
            self.held = self._read()
        except Exception as error:
            self._go_offline(error)
            return "lost"
        if change := "reboot" if self._rebooted() else "changed" if self.held != expected else None:
            self._changed(change)
        return change

    def _apply(self, state: State, read_follows: bool = False) -> bool:
        before, self.held, self.refusal = self.held, None, None
        try:
            if self._is_switch and before == state:
                before = self._read()  # proof enough, and no relay can wear by it
            if not self._is_switch or before != state:
                (self.driver.send if read_follows else self.driver.apply)(state)
        except RefusedError as error:
            self.refusal = error
            self._journal.fault("board", f"{self.name}: {error}")
            self._look(before)  # it may have taken a part, or have rebooted
            return False
        except Exception as error:
            answered = not isinstance(error, NoReplyError | PortError)
            self.rest_s = min(2 * self.rest_s or SHORTEST_REST_S, LONGEST_REST_S) if answered else 0.0
            self._go_offline(error)
            return False
        finally:
            self.last_heard = time.monotonic()
        self.rest_s = 0.0
        if self.settle_s:
            time.sleep(self.settle_s)
        self.held = state
        if self._is_switch:
            self.operations += sum(map(operator.ne, before, state)) if before else len(state)
        if self._rebooted():
            self._changed("reboot")
        return True

    def _changed(self, reason: str) -> None:
        self.disturbances += 1
        self._changes.append(reason)

    def _rebooted(self) -> bool:
        reboots = self.driver.counters["reboots"]
        if reboots == self._reboots:
            return False
        self._reboots = reboots
        self._journal.fault("reboot", f"{self.name} rebooted. If it goes on, check its power and its cable.")
        return True

    def _go_offline(self, error: Exception) -> None:
        self.held = None
        self._note_trouble(error)
        self.online.clear()
        self._changed("lost")

    def _note_trouble(self, error: Exception) -> None:
        # A bug in a plug-in's driver costs a reconnection, not the run.
        trouble = error if isinstance(error, BoardError) else BoardError(f"its driver failed: {error!r}")
        if str(trouble) != str(self.trouble) and not isinstance(trouble, MismatchError):
            self._journal.fault("board", f"{self.name}: {trouble}")
        self.trouble = trouble
