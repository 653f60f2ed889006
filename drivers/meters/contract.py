"""The tests that every meter must pass. docs/plugins.md shows how to point them at one."""

from __future__ import annotations

import math
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from select import select
from time import monotonic, sleep
from typing import Any

import numpy as np

from drivers.contract import Contract, count_handles, pytest
from drivers.errors import BoardError, NoReplyError
from drivers.meters.base import Measurement, Meter, MeterSpec

_BRIEF_MS = 200  # the time-out where a test waits for it to pass
_CONNECTIONS = 4


class Source:
    """An emulated transmitter whose level a test sets. `gain` is the argument of a risctl.Signal."""

    def __init__(self) -> None:
        self._levels = [(-math.inf, -90.0)]
        self._flowing = threading.Event()
        self._flowing.set()

    def set(self, level_db: float) -> None:
        self._levels.append((monotonic(), level_db))

    def gain(self, t: float) -> complex:
        self._flowing.wait()
        return 10 ** (next(level for since, level in reversed(self._levels) if since <= t) / 20)

    def stall(self) -> None:
        """Hold the emulator in the middle of a measurement until `release`, so that its reply is late."""
        self._flowing.clear()

    def release(self) -> None:
        self._flowing.set()


class MeterContract(Contract):
    """Subclass it as Test..., set `meter`, and give a fixture `spec` whose port is live.

    The instrument's first receiver must measure the fixture `source`. A fixture `instrument` is optional:
    an emulator with `silence()` and `resume()`, and with `unplug()` and `replug()`.
    """

    #: A Meter's class, or any function that makes one from a MeterSpec.
    meter: Callable[[MeterSpec], Meter]
    #: Three levels for the source. Only their differences are checked, so a cable may have loss.
    levels_db = (-60.0, -80.0, -70.0)
    tolerance_db = 1.0

    @pytest.fixture
    def spec(self) -> MeterSpec:
        raise NotImplementedError("Give your subclass a fixture `spec`: a MeterSpec with a live port.")

    @pytest.fixture
    def source(self) -> Any:
        """For a real instrument, replace it with an object whose `set(level_db)` drives a generator."""
        return Source()

    @pytest.fixture
    def instrument(self) -> Any:
        return None

    @pytest.fixture
    def new_meter(self, spec: MeterSpec, source: Any) -> Iterator[Callable[..., Meter]]:
        """Makes meters, with changes to the spec, and closes them after the test."""
        source.set(self.levels_db[0])
        with ExitStack() as stack:
            yield lambda **changes: stack.enter_context(closing(type(self).meter(replace(spec, **changes))))

    def test_the_constructor_does_no_io(self, spec: MeterSpec, new_meter: Callable[..., Meter]) -> None:
        with _mute_port(spec) as (port, listener):
            new_meter(port=port)
            assert not select([listener], (), (), 0.05)[0], "The constructor opened the port."

    def test_it_describes_itself_and_connects_again(
        self, new_meter: Callable[..., Meter], source: Any
    ) -> None:
        meter = new_meter()
        about = meter.connect()
        assert isinstance(about, str) and "\n" not in about, f"connect must return one line, not {about!r}"
        first = meter.measure()
        meter.close()
        source.set(self.levels_db[1])
        meter.connect()
        self._check_level(meter.measure(), first, 1, "after connecting again")

    def test_close_is_always_safe_and_ends_the_readings(self, new_meter: Callable[..., Meter]) -> None:
        meter = new_meter()
        meter.close()
        meter.connect()
        meter.close()
        meter.close()
        self._expect((BoardError,), meter.measure)

    def test_the_very_next_reading_shows_a_change(self, new_meter: Callable[..., Meter], source: Any) -> None:
        meter, first = self._measuring(new_meter())
        for level in (1, 2, 0, 2, 1):
            source.set(self.levels_db[level])
            self._check_level(meter.measure(), first, level, "after a change of level")

    def test_a_reading_is_fresh_after_idling(self, new_meter: Callable[..., Meter], source: Any) -> None:
        meter, first = self._measuring(new_meter())
        sleep(0.3)  # old signal piles up in any buffer on the way
        source.set(self.levels_db[1])
        self._check_level(meter.measure(), first, 1, "after idling")

    def test_readings_keep_their_shape(self, new_meter: Callable[..., Meter]) -> None:
        meter, first = self._measuring(new_meter())
        for reading in (first, meter.measure(), meter.measure()):
            power_db, channel = reading.power_db, reading.channel
            assert np.ndim(power_db) == 1 and len(power_db), "power_db needs a number for each receiver."
            assert len(power_db) == len(first.power_db), "The number of receivers changed."
            assert np.isfinite(power_db).all(), f"It read {power_db} dB."
            assert channel is not None or not meter.has_phase, "It has_phase, but gives no channel."
            if channel is not None:
                assert np.iscomplexobj(channel) and np.isfinite(channel).all(), "A channel must be complex."
                assert channel.ndim in (2, 3) and channel.shape[-2] == len(power_db), (
                    f"A channel is ([subcarriers,] receivers, transmitters), not {channel.shape}."
                )
                assert channel.shape == getattr(first.channel, "shape", None), "The channel's shape changed."

    def test_a_port_with_no_instrument_is_an_error_in_bounded_time(
        self, spec: MeterSpec, new_meter: Callable[..., Meter]
    ) -> None:
        with _mute_port(spec) as (port, _):
            meter = new_meter(port=port, timeout_ms=20)
            self._expect((BoardError,), lambda: _reconnect_and_measure(meter))

    @pytest.mark.parametrize(("fault", "cure"), [("silence", "resume"), ("unplug", "replug")])
    def test_an_outage_is_an_error_in_bounded_time_and_passes(
        self, new_meter: Callable[..., Meter], source: Any, instrument: Any, fault: str, cure: str
    ) -> None:
        begin = _method(instrument, fault)
        meter, first = self._measuring(new_meter(timeout_ms=_BRIEF_MS))
        begin()
        try:
            self._expect((BoardError,), meter.measure)
            self._expect((BoardError,), lambda: _reconnect_and_measure(meter))
            source.set(self.levels_db[1])
        finally:
            getattr(instrument, cure)()
        self._check_level(self._measuring(meter)[1], first, 1, f"after {cure}()")

    def test_a_late_reply_is_never_a_reading(self, new_meter: Callable[..., Meter], source: Any) -> None:
        stall = _method(source, "stall")
        meter, first = self._measuring(new_meter(timeout_ms=_BRIEF_MS))
        stall()
        try:
            self._expect((BoardError,), meter.measure)
            source.set(self.levels_db[1])
        finally:
            threading.Timer(0.05, source.release).start()  # once the next request is under way
        self._check_level(self._measuring(meter)[1], first, 1, "after a time-out")

    def test_stop_ends_a_long_wait(self, new_meter: Callable[..., Meter], instrument: Any) -> None:
        silence = _method(instrument, "silence")
        meter, _ = self._measuring(new_meter(timeout_ms=3000 * self.patience_s))
        silence()
        due = monotonic() + 0.1 + self.patience_s / 10
        threading.Timer(0.1, meter.stop.set).start()
        try:
            self._expect((NoReplyError,), meter.measure)
            assert monotonic() < due, "It went on waiting after `stop` was set."
        finally:
            instrument.resume()

    def test_no_thread_or_handle_is_left_behind(self, new_meter: Callable[..., Meter]) -> None:
        meter, _ = self._measuring(new_meter())
        threads, handles = threading.active_count(), count_handles()
        for _ in range(_CONNECTIONS):
            _reconnect_and_measure(meter)
        # An emulator in this process lets go of its ends a little later.
        give_up = monotonic() + self.patience_s / 10
        while (threading.active_count() > threads or count_handles() > handles) and monotonic() < give_up:
            sleep(0.01)
        assert count_handles() < handles + _CONNECTIONS - 1, "Each connection leaves a file or socket open."
        assert threading.active_count() < threads + _CONNECTIONS - 1, "Each connection leaves a thread."

    def _measuring(self, meter: Meter) -> tuple[Meter, Measurement]:
        """The meter on a new connection, and its first reading."""
        return meter, self._persist(meter, lambda: _reconnect_and_measure(meter))

    def _check_level(self, reading: Measurement, first: Measurement, level: int, when: str) -> None:
        """`first` was read at the first of `levels_db`, and `reading` at the one numbered `level`."""
        found, expected = reading.power_db[0] - first.power_db[0], self.levels_db[level] - self.levels_db[0]
        assert abs(found - expected) <= self.tolerance_db, (
            f"The reading {when} is stale or wrong: {found:+.1f} dB from the first, not {expected:+.1f} dB."
        )


def _reconnect_and_measure(meter: Meter) -> Measurement:
    meter.close()
    meter.connect()
    return meter.measure()


def _method(fixture: Any, name: str) -> Callable[[], None]:
    if not hasattr(fixture, name):
        pytest.skip(f"needs an emulator with {name}()")
    return getattr(fixture, name)


@contextmanager
def _mute_port(spec: MeterSpec) -> Iterator[tuple[str, socket.socket]]:
    """A port of the meter's kind, ZeroMQ's or a Link's, that takes connections and says nothing."""
    scheme = "tcp" if spec.port.startswith(("tcp://", "ipc://")) else "socket"
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"{scheme}://127.0.0.1:{listener.getsockname()[1]}", listener
