"""The tests that every driver must pass. docs/plugins.md shows how to point them at one."""

from __future__ import annotations

import random
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from time import monotonic, sleep
from typing import Any

from drivers.base import BoardSpec, Driver, State
from drivers.cable import Cable
from drivers.errors import BoardError, NoReplyError, PortError, RefusedError

try:
    import pytest
except ImportError as error:
    raise ImportError("risctl's contracts need pytest. Run `pip install pytest`.") from error

_HANDLES = Path("/proc/self/fd")


class Contract:
    """What the contracts of boards and of meters share: calls that are bounded in time."""

    #: The longest that a call may take to give up, and that a device may take to boot.
    patience_s = 20.0

    def _persist(self, driver: Any, call: Callable[[], Any]) -> Any:
        """Try an action again on a new connection after each error, as the loop does."""
        give_up = monotonic() + self.patience_s
        while monotonic() < give_up:
            with suppress(BoardError):
                return call()
            driver.close()
            try:
                driver.connect()
            except BoardError:
                sleep(0.05)
        return call()

    def _expect(self, errors: tuple[type[BoardError], ...], call: Callable[[], object]) -> None:
        """On a thread, so that a driver that hangs fails its test and no other."""
        outcome: list[object] = []

        def attempt() -> None:
            try:
                outcome.append(call())
            except Exception as error:
                outcome.append(error)

        thread = threading.Thread(target=attempt, daemon=True)
        thread.start()
        thread.join(self.patience_s)
        assert outcome, f"The call was still waiting after {self.patience_s} s."
        names = " or ".join(each.__name__ for each in errors)
        assert isinstance(outcome[0], errors), f"Expected {names}, but got {outcome[0]!r}."


class DriverContract(Contract):
    """Subclass it as Test..., set `driver`, and give a fixture `spec` whose port is live.

    A fixture `board` is optional. Its `latched` checks the driver's word, and its `reboot()` cuts the power.
    """

    #: A Driver's class, or any function that makes one from a BoardSpec.
    driver: Callable[[BoardSpec], Driver]

    @pytest.fixture
    def spec(self) -> BoardSpec:
        raise NotImplementedError("Give your subclass a fixture `spec`: a BoardSpec with a live port.")

    @pytest.fixture
    def board(self) -> Any:
        return None

    @pytest.fixture
    def states(self, spec: BoardSpec) -> list[State]:
        """At least two different states that the board can take."""
        if spec.kind == "ris":
            top, rng = 2**spec.bits - 1, random.Random(0)
            mixed = tuple(rng.randint(0, top) for _ in range(spec.elements))
            return [(top,) * spec.elements, (0,) * (spec.elements - 1) + (top,), mixed, (0,) * spec.elements]
        banks = spec.banks or (tuple(range(spec.antennas)),) * spec.rf_chains
        return [_first_selection([bank[i:] + bank[:i] for bank in banks]) for i in (1, 0, -1)]

    @pytest.fixture
    def new_driver(self, spec: BoardSpec) -> Iterator[Callable[..., Driver]]:
        """Makes drivers, with changes to the spec, and closes them after the test."""
        with ExitStack() as stack:
            yield lambda **changes: stack.enter_context(closing(type(self).driver(replace(spec, **changes))))

    @pytest.fixture
    def connected(self, new_driver: Callable[..., Driver], states: list[State]) -> Driver:
        """A connected driver, whose board holds the first of `states`."""
        driver = new_driver()
        driver.connect()
        driver.apply(states[0])
        return driver

    def test_connect_describes_the_board_and_changes_nothing(
        self, connected: Driver, new_driver: Callable[..., Driver], board: Any, states: list[State]
    ) -> None:
        connected.close()
        second = new_driver()
        about = second.connect()
        assert len(about.splitlines()) == 1, f"connect must return one line, not {about!r}"
        _check_holds(second, board, states[0])

    def test_each_state_is_latched_and_read(self, connected: Driver, board: Any, states: list[State]) -> None:
        assert len(set(states)) > 1, "The contract needs two different states."
        for state in (*states[1:], states[0]):
            connected.apply(state)
            _check_holds(connected, board, state)

    def test_a_state_can_be_repeated(self, connected: Driver, board: Any, states: list[State]) -> None:
        for _ in range(3):
            connected.apply(states[0])
            _check_holds(connected, board, states[0])

    def test_it_connects_again(self, connected: Driver, board: Any, states: list[State]) -> None:
        connected.close()
        connected.connect()
        _check_holds(connected, board, states[0])
        connected.apply(states[1])
        _check_holds(connected, board, states[1])

    def test_after_a_reboot_it_reads_the_truth(self, connected: Driver, board: Any) -> None:
        _reboot(board)
        held = self._persist(connected, connected.read)
        _check_holds(connected, board, tuple(getattr(board, "latched", held)))
        assert held == connected.read(), "The first read after a reboot gave a remembered state."

    def test_after_a_reboot_it_applies_the_same_state(
        self, connected: Driver, board: Any, states: list[State]
    ) -> None:
        _reboot(board)
        self._persist(connected, lambda: connected.apply(states[0]))
        _check_holds(connected, board, states[0])

    def test_silence_is_an_error_in_bounded_time_and_passes(
        self, spec: BoardSpec, new_driver: Callable[..., Driver], board: Any, states: list[State]
    ) -> None:
        with closing(Cable(spec.port, spec.baud)) as cable:
            driver = new_driver(port=cable.port, timeout_ms=min(spec.timeout_ms, 50))
            self._persist(driver, lambda: driver.apply(states[0]))
            cable.cut = True
            for call in (lambda: driver.apply(states[1]), lambda: driver.apply(states[0]), driver.read):
                self._expect((NoReplyError, PortError), call)
            cable.cut = False
            self._persist(driver, lambda: driver.apply(states[1]))
            held = self._persist(driver, driver.read)
            assert held == tuple(getattr(board, "latched", held)) == states[1], f"It holds {held}."

    def test_a_port_with_no_board_is_an_error_in_bounded_time(
        self, new_driver: Callable[..., Driver]
    ) -> None:
        with socket.create_server(("127.0.0.1", 0)) as mute:
            driver = new_driver(port=f"socket://127.0.0.1:{mute.getsockname()[1]}", timeout_ms=20)
            self._expect((BoardError,), driver.connect)

    def test_a_missing_port_fails_only_at_connect(
        self, new_driver: Callable[..., Driver], tmp_path: Path
    ) -> None:
        driver = new_driver(port=str(tmp_path / "missing"))
        self._expect((PortError,), driver.connect)

    def test_an_impossible_state_is_refused_and_changes_nothing(
        self, spec: BoardSpec, connected: Driver, board: Any, states: list[State]
    ) -> None:
        other = states[1]
        too_high = 2**spec.bits if spec.kind == "ris" else spec.antennas
        impossible = [other[:-1], (*other, 0), (*other[:-1], too_high), (*other[:-1], -2)]
        if spec.kind == "switch" and spec.rf_chains > 1:
            impossible.append((other[0],) * spec.rf_chains)
        for state in impossible:
            with pytest.raises(RefusedError):
                connected.apply(state)
            _check_holds(connected, board, states[0])

    def test_close_is_always_safe_and_leaves_the_state(
        self, connected: Driver, new_driver: Callable[..., Driver], board: Any, states: list[State]
    ) -> None:
        new_driver().close()
        connected.close()
        connected.close()
        self._expect((PortError,), connected.read)
        self._expect((PortError,), lambda: connected.apply(states[1]))
        assert tuple(getattr(board, "latched", states[0])) == states[0], "Closing changed the board."

    def test_no_thread_or_handle_is_left_behind(self, connected: Driver) -> None:
        threads, handles = threading.active_count(), count_handles()
        for _ in range(5):
            connected.close()
            connected.connect()
            connected.read()
        # An emulator in this process may still hold its end of the last connection.
        assert count_handles() <= handles + 1, "Each connection leaves a file or socket open."
        assert threading.active_count() <= threads + 1, "Each connection leaves a thread running."


def _check_holds(driver: Driver, board: Any, state: State) -> None:
    latched = tuple(getattr(board, "latched", state))
    assert latched == state, f"The board holds {latched}, not {state}."
    held = driver.read()
    assert held == state, f"The driver reads {held!r}, not {state}."


def _reboot(board: Any) -> None:
    if not hasattr(board, "reboot"):
        pytest.skip("needs a fixture `board` with reboot()")
    board.reboot()


def _first_selection(banks: list[tuple[int, ...]], taken: State = ()) -> State:
    """A different antenna from each bank, or nothing if there is no such choice."""
    if len(taken) == len(banks):
        return taken
    choices = (_first_selection(banks, (*taken, each)) for each in banks[len(taken)] if each not in taken)
    return next(filter(None, choices), ())


def count_handles() -> int:
    return len(list(_HANDLES.iterdir())) if _HANDLES.exists() else 0
