"""Keep one board connected and holding what is wanted, and know what it holds."""

from __future__ import annotations

import operator
import threading
import time
from collections.abc import Callable
from concurrent import futures

from controller.config.plan import BoardPlan
from controller.loop.journal import Journal, Record
from drivers.base import Driver, State
from drivers.errors import BoardError, MismatchError, NoReplyError, PortError, RefusedError

TICK_S = 0.05
LAST_WAIT_S = 0.2  # at the end of a run, for an attempt to connect
POLL_AFTER_S = 0.4  # an idle board is read back this often, which is how a silent reboot shows
LONGEST_REST_S = 5.0  # for a board that answers but fails to latch, since each try wears its relays
RECHECK_AFTER_S = 0.1  # a confirmation this old is not relied on to say that all boards hold a state
SILENT_READS_BEFORE_REOPENING = 3  # opening a port reboots some boards, so it is the last resort


class Board:
    """`write` is the loop's; `keep` runs on a thread of its own and does all the rest."""

    def __init__(self, plan: BoardPlan, driver: Driver, journal: Journal) -> None:
        self.plan = plan
        self.name = plan.key
        self.driver = driver
        self.held: State | None = None  # None is unknown
        self.operations = 0  # for a switch, how often a chain has changed its antenna
        self.disturbances = 0  # changes that no write asked for
        self.online = threading.Event()
        self.trouble: BoardError | None = None
        self.refusal: RefusedError | None = None  # of the last state sent
        self.on_change: Callable[[str], None] = lambda reason: None
        self._settle_s = plan.settle_ms / 1000
        self._is_switch = plan.spec.kind == "switch"
        self._journal = journal
        self.wanted: State | None = None
        self._lock = threading.Lock()  # guards the driver while online; offline it is the keeper's alone
        self._last_heard = 0.0
        self._reboots = 0
        self._port_open = False
        self._silent_reads = 0
        self._rest_s = 0.0  # before the next attempt to reach the board
        self._attempt: futures.Future[tuple[str, State]] | None = None  # to reach the board, while offline

    def write(self, state: State) -> bool:
        """Whether the board confirmed. If it did not, the keeper goes on trying."""
        with self._lock:
            self.wanted = state
            return self.online.is_set() and self._apply(state)

    def holds(self, state: State) -> bool:
        return self.held == state == self.wanted

    def still_holds(self, state: State) -> bool:
        """For a board that confirmed, and then waited for the others or settled."""
        if self.plan.spec.read_back and time.monotonic() - self._last_heard > RECHECK_AFTER_S:
            self.read_back()
        with self._lock:
            return self.holds(state)

    def health(self) -> Record:
        trouble = self.trouble or self.refusal
        return {"online": self.online.is_set(), "trouble": trouble and str(trouble), **self.driver.counters}

    def keep(self, stop: threading.Event) -> None:
        """Raises MismatchError, since no later attempt can go better."""
        try:
            while not stop.is_set():
                if not self.online.is_set():
                    self._recover(stop)
                elif time.monotonic() - self._last_heard > POLL_AFTER_S:
                    self.read_back()
                stop.wait(TICK_S)
        finally:
            with self._lock:
                self.online.clear()
                if self._attempt:  # the driver is still in use, so it is closed once that ends
                    self._attempt.add_done_callback(lambda _: self.driver.close())
                else:
                    self.driver.close()

    def _apply(self, state: State) -> bool:
        before, self.held, self.refusal = self.held, None, None
        try:
            if self._is_switch and before == state:
                before = self.driver.read()  # proof enough, and no relay can wear by it
            if not self._is_switch or before != state:
                self.driver.apply(state)
        except RefusedError as error:
            self.refusal = error
            self._journal.fault("board", f"{self.name}: {error}")
            self._read_after_refusal(before)
            return False
        except Exception as error:
            answered = not isinstance(error, NoReplyError | PortError)
            self._rest_s = min(2 * self._rest_s or TICK_S, LONGEST_REST_S) if answered else 0.0
            self._go_offline(error)
            return False
        finally:
            self._last_heard = time.monotonic()
        self._rest_s = 0.0
        if self._settle_s:
            time.sleep(self._settle_s)
        self.held = state
        if self._is_switch:
            self.operations += sum(map(operator.ne, before, state)) if before else len(state)
        if self._rebooted():
            self._announce("reboot")
        return True

    def _read_after_refusal(self, before: State | None) -> None:
        """A board can refuse a state after it has taken a part of it, or after a reboot."""
        try:
            self.held = self.driver.read()
        except Exception as error:
            self._go_offline(error)
            return
        if self._rebooted():
            self._announce("reboot")
        elif self.held != before:
            self._announce("changed")

    def read_back(self) -> None:
        """Ask the board what it holds, and repair it if that is wrong."""
        with self._lock:
            if not self.online.is_set():
                return
            try:
                found = self.driver.read()
            except Exception as error:
                self._go_offline(error)
                return
            self._last_heard = time.monotonic()
            changed, self.held = found != self.held, found
            if self._rebooted():
                self._announce("reboot")
            elif changed:
                self._journal.fault("board", f"{self.name} does not hold what it last confirmed")
                self._announce("changed")
            self._repair()

    def _recover(self, stop: threading.Event) -> None:
        if isinstance(self.trouble, MismatchError):
            raise self.trouble
        if time.monotonic() < self._last_heard + self._rest_s:
            return
        only_silent = self._port_open and isinstance(self.trouble, NoReplyError)
        if not only_silent or self._silent_reads >= SILENT_READS_BEFORE_REOPENING:
            self.driver.close()
            self._port_open, self._silent_reads = False, 0
        # Connecting to a silent board takes seconds, which the end of a run must not wait for.
        attempt = self._attempt = futures.Future()
        threading.Thread(target=self._reach, args=(attempt,), name=f"reach {self.name}", daemon=True).start()
        while futures.wait([attempt], LAST_WAIT_S).not_done:
            if stop.is_set():
                return
        self._attempt = None
        try:
            about, found = attempt.result()
        except Exception as error:
            self._silent_reads += 1
            self._note_trouble(error)
            return
        with self._lock:
            self._journal.note("connected", f"{self.name} connected: {about}")
            self.held, self.trouble, self._silent_reads = found, None, 0
            self._last_heard = time.monotonic()
            self.online.set()
            self._announce("reboot" if self._rebooted() else "connected")
            self._repair()

    def _reach(self, attempt: futures.Future[tuple[str, State]]) -> None:
        try:
            about = "it answers again" if self._port_open else self.driver.connect()
            self._port_open = True
            attempt.set_result((about, self.driver.read()))
        except Exception as error:
            attempt.set_exception(error)

    def _repair(self) -> None:
        if self.wanted is not None and self.held != self.wanted and self._apply(self.wanted):
            self._journal.count("repairs")
            self._announce("repair")

    def _announce(self, reason: str) -> None:
        self.disturbances += 1
        self.on_change(reason)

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
        self._announce("lost")

    def _note_trouble(self, error: Exception) -> None:
        # A bug in a plug-in's driver costs a reconnection, not the run.
        trouble = error if isinstance(error, BoardError) else BoardError(f"its driver failed: {error!r}")
        if str(trouble) != str(self.trouble) and not isinstance(trouble, MismatchError):
            self._journal.fault("board", f"{self.name}: {trouble}")
        self.trouble = trouble
