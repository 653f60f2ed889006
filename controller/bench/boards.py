"""The panels and the switch, written and read at the same time."""

from __future__ import annotations

import difflib
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Self

from controller.bench.board import Board
from controller.config import Config
from controller.config.boards import SIM_PORT
from controller.config.plan import BoardPlan, surface_codes
from controller.errors import InputError
from controller.events.journal import Journal
from controller.events.types import Held, Status
from controller.threads import ThreadGroup
from drivers.base import State
from drivers.errors import BoardError, MismatchError
from drivers.registry import create_driver, driver_names

TICK_S = 0.05
POLL_AFTER_S = 0.4  # an idle board is read back this often, which is how a silent reboot shows
RECHECK_AFTER_S = 0.005  # an answer this old, and older than a read takes, does not prove what a board holds
MOST_RECHECKS = 4  # each leaves only quicker boards to read, unless the computer stalls
CONNECTING_PATIENCE_S = 0.2  # at the end: connecting to a silent board takes seconds

Job = Callable[[], object]


def check_boards(config: Config, need_ports: bool = True) -> None:
    """Raise InputError for an unknown driver, a missing or shared port, or options that a driver refuses."""
    owners: dict[str, str] = {}
    for key, plan in config.boards().items():
        port = plan.spec.port
        if plan.driver not in (names := driver_names(plan.spec.kind)):
            nearest = difflib.get_close_matches(plan.driver, names, n=1)
            fix = f"Did you mean {nearest[0]}?" if nearest else f"Choose one of {', '.join(names)}."
            raise InputError(f"{key}.driver: there is no driver {plan.driver!r}. {fix}")
        if need_ports and not port:
            raise InputError(f'{key}.port is missing. Name the serial port, or write "sim" for the emulator.')
        if port not in ("", SIM_PORT) and owners.setdefault(port, key) != key:
            raise InputError(f"{owners[port]}.port and {key}.port are both {port}. Give each board its own.")
        create_driver(plan.driver, plan.spec)  # which checks the sizes and options, and does no I/O


class Boards:
    """Some or all of a bench's boards, inside a `with` block. One thread at a time writes or reads them.

    Either `connect` them once, or `keep` them connected. Without a switch, antenna t is wired to chain t.
    """

    def __init__(self, plans: Iterable[BoardPlan], rf_chains: int, journal: Journal | None = None) -> None:
        self.all = [Board(plan, journal or Journal()) for plan in plans]
        self.panels = [board for board in self.all if board.plan.spec.kind == "ris"]
        self.switch = next((board for board in self.all if board.plan.spec.kind == "switch"), None)
        self._wired = tuple(range(rf_chains))
        self._on_change: Callable[[str, str], None] = lambda reason, board: None
        self._closing = threading.Event()
        self._workers = ThreadGroup(self._closing)
        self._keepers: ThreadGroup | None = None
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()  # these wake a thread sooner than an executor
        self._results: SimpleQueue[object] = SimpleQueue()

    def __enter__(self) -> Self:
        for _ in self.all[1:]:
            self._workers.start("write", self._work)
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        for _ in self.all:
            self._jobs.put(None)
        self._workers.join()
        if self._keepers:
            while any(board.online.is_set() for board in self.all):  # each keeper closes its board
                time.sleep(0.001)
            self._keepers.join(CONNECTING_PATIENCE_S)
        else:
            for board in self.all:
                board.close()

    def connect(self) -> None:
        """Raises BoardError for the first board that cannot be reached."""
        for board in self.all:
            board.connect()
            board.check()

    def keep(self, stop: threading.Event, on_change: Callable[[str, str], None]) -> None:
        """Give each board a thread that connects it, watches it, and puts its state back.

        `on_change` gets the reason and the board's name, with no board's lock held. A board that does not
        match the config sets `stop`, and the end of the `with` block raises it.
        """
        self._on_change, self._keepers = on_change, ThreadGroup(stop)
        for board in self.all:
            self._keepers.start(f"keep {board.name}", partial(self._keep, board))

    def held(self) -> Held:
        known = [(board.plan, held) for board in self.panels if (held := board.held) is not None]
        codes = surface_codes(known) if len(known) == len(self.panels) else None
        return Held(codes, self.switch.held if self.switch else self._wired)

    @property
    def operations(self) -> int:
        return self.switch.operations if self.switch else 0

    @property
    def disturbances(self) -> int:
        return sum(board.disturbances for board in self.all)

    @property
    def confirmed_status(self) -> Status:
        return "applied" if all(board.driver.verifies for board in self.all) else "unverified"

    def troubles(self) -> str:
        causes = {board.name: board.trouble or board.refusal for board in self.all}
        return " ".join(f"{name}: {cause}" for name, cause in causes.items() if cause)

    def write(self, codes: State | None, antennas: State | None) -> bool:
        """Whether all boards confirmed and settled, and then hold their shares. A part that is None stays.

        A board that had to wait, for another or for its own settling, is read again.
        """
        shares = self._shares(codes, antennas)
        if not self._together([partial(self._write, *share) for share in shares]):
            return False
        for _ in range(MOST_RECHECKS):
            now = time.monotonic()
            waited = [
                board
                for board, _ in shares
                if board.driver.verifies
                and board.online.is_set()
                and now - board.last_heard > max(RECHECK_AFTER_S, board.quickest_read_s)
            ]
            if not waited:
                break
            self._together([partial(self._verify, board) for board in waited])
        return all(board.holds(state) for board, state in shares)

    def change(self, codes: State | None, antennas: State | None, read_follows: bool = False) -> bool:
        """Like `write`, but only for the boards that hold something else, and none is read again.

        `read_follows` promises a `read_back` before anything relies on the result.
        """
        shares = [(board, state) for board, state in self._shares(codes, antennas) if not board.holds(state)]
        return self._together([partial(self._write, *share, read_follows) for share in shares])

    def set(self, codes: State | None, antennas: State | None) -> None:
        """`write`, for callers that cannot go on without it. Raises BoardError."""
        if self.write(codes, antennas):
            return
        done = ", ".join(board.name for board, state in self._shares(codes, antennas) if board.holds(state))
        try:
            for board in self.all:
                board.check()
            raise BoardError("a board lost the state as soon as it had confirmed. Check its power.")
        except BoardError as error:
            raise type(error)(f"{error} Already written: {done}." if done else str(error)) from None

    def wants(self, codes: State | None, antennas: State | None) -> bool:
        """Whether this is what was last written, and so what a board gets back after a fault."""
        return all(board.wanted == state for board, state in self._shares(codes, antennas))

    def read_back(self) -> None:
        """Ask each board what it holds, unless the config turns that off, and repair one that is wrong."""
        self._together([partial(self._verify, board) for board in self.all if board.plan.spec.read_back])

    def wait_online(self, stop: threading.Event, until: float = math.inf) -> bool:
        """For boards that are kept. `until` is on time.perf_counter."""
        for board in self.all:
            while not board.online.wait(0.02):
                if stop.is_set() or time.perf_counter() > until:
                    return False
        return True

    @contextmanager
    def undoing(self) -> Iterator[None]:
        """For boards that are not kept. However the block ends, each gets back what it held, if it can."""
        earlier = [(board, board.held) for board in self.all if board.held]
        try:
            yield
        finally:
            if failures := [
                f"{board.name}: {board.trouble or board.refusal} It was not restored. "
                f"In the board's own order it held {list(state)}."
                for board, state in earlier
                if not (board.write(state) or (board.connect() and board.write(state)))
            ]:
                raise BoardError("\n".join(failures))

    def _shares(self, codes: State | None, antennas: State | None) -> list[tuple[Board, State]]:
        shares = [(board, board.plan.share_of(codes, ())) for board in self.panels] if codes else []
        return [*shares, (self.switch, antennas)] if self.switch and antennas else shares

    def _together(self, jobs: Sequence[Job]) -> bool:
        """Do the first job here and the others on threads. Returns whether all returned something true."""
        for job in jobs[1:]:
            self._jobs.put(job)
        try:
            results = [jobs[0]()] if jobs else []
        finally:
            others = [self._results.get() for _ in jobs[1:]]
        return all(results) and all(others)

    def _work(self) -> None:
        while job := self._jobs.get():
            result = None
            try:
                result = job()
            finally:
                self._results.put(result)

    def _write(self, board: Board, state: State, read_follows: bool = False) -> bool:
        confirmed = board.write(state, read_follows and board.plan.spec.read_back)
        self._tell(board)
        return confirmed

    def _verify(self, board: Board) -> None:
        for step in (board.read_back, board.repair):
            step()
            self._tell(board)

    def _tell(self, board: Board) -> None:
        for reason in board.take_changes():
            self._on_change(reason, board.name)

    def _keep(self, board: Board) -> None:
        try:
            while not self._closing.is_set():
                idle_s = time.monotonic() - board.last_heard
                if board.online.is_set():
                    if idle_s > POLL_AFTER_S:
                        self._verify(board)
                elif isinstance(board.trouble, MismatchError):
                    raise board.trouble  # no later attempt can go better
                elif idle_s >= board.rest_s and board.connect() and not self._closing.is_set():
                    self._tell(board)
                    board.repair()
                    self._tell(board)
                self._closing.wait(TICK_S)
        finally:
            board.close()
