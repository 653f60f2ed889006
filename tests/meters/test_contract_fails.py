"""Each check of the meters' contract fails a meter that has its fault."""

import gc
import inspect
import socket
import threading
from contextlib import ExitStack
from dataclasses import replace
from time import monotonic

import numpy as np
import pytest

import risctl
from drivers.meters.contract import Source
from examples.plugin.dbmeter import DbMeter
from examples.plugin.dbmeter_emulator import EmulatedDbMeter
from risctl import BoardError, Link, Measurement, MeterSpec, NoReplyError, Signal


class Eager(DbMeter):
    def __init__(self, spec):
        super().__init__(spec)
        self.link = Link(spec.port, spec.baud, 1.0)


class Wordy(DbMeter):
    def connect(self):
        return super().connect() + "\nand more"


class NeverCloses(DbMeter):
    def close(self):
        pass


class OneLate(DbMeter):
    last = None

    def measure(self):
        before, self.last = self.last, super().measure()
        return before or self.last


class Buffering(OneLate):
    """Fresh while it is read without a pause."""

    read_at = 0.0

    def measure(self):
        before, idle = super().measure(), monotonic() - self.read_at > 0.25
        self.read_at = monotonic()
        return before if idle else self.last


class Growing(DbMeter):
    def measure(self):
        self.counters["readings"] += 1
        return Measurement(super().measure().power_db * self.counters["readings"])


class Phaseless(DbMeter):
    has_phase = True


class Transposed(DbMeter):
    def measure(self):
        return super().measure()._replace(channel=np.ones((3, 1), complex))


class Inventing(DbMeter):
    def measure(self):
        try:
            return super().measure()
        except BoardError:
            return Measurement((-30.0,))


class Hanging(DbMeter):
    def __init__(self, spec):
        super().__init__(replace(spec, timeout_ms=60_000))


class Deaf(DbMeter):
    def measure(self):
        stop, self.stop = self.stop, threading.Event()
        self.spec = replace(self.spec, timeout_ms=1000)
        try:
            return super().measure()
        finally:
            self.stop = stop


class Untagged(NeverCloses):
    """Keeps its connection after a time-out, and takes any reply for the one that it asked for."""

    def connect(self):
        if not self.link:
            self.link, self.heard = Link(self.spec.port, self.spec.baud, 1.0), b""
        return "untagged"

    def measure(self):
        self.link.write(b"0 READ\n")
        self.heard = self.heard or self.link.read(monotonic() + self.spec.timeout_ms / 1000)
        if not self.heard:
            raise NoReplyError("silent")
        line, _, self.heard = self.heard.partition(b"\n")
        return Measurement((float(line[2:]),))


class LeaksHandles(DbMeter):
    def connect(self):
        self.spec.options["cleanup"].enter_context(socket.socket())
        return super().connect()


class LeaksThreads(DbMeter):
    def connect(self):
        threading.Thread(target=self.stop.wait).start()
        return super().connect()


OUTAGE = "test_an_outage_is_an_error_in_bounded_time_and_passes"
FAULTS = [
    (Eager, "test_the_constructor_does_no_io", "opened the port"),
    (Wordy, "test_it_describes_itself_and_connects_again", "one line"),
    (NeverCloses, "test_close_is_always_safe_and_ends_the_readings", "Expected BoardError"),
    (OneLate, "test_the_very_next_reading_shows_a_change", "stale"),
    (Buffering, "test_a_reading_is_fresh_after_idling", "stale"),
    (Growing, "test_readings_keep_their_shape", "receivers changed"),
    (Phaseless, "test_readings_keep_their_shape", "no channel"),
    (Transposed, "test_readings_keep_their_shape", r"not \(3, 1\)"),
    (Inventing, "test_a_port_with_no_instrument_is_an_error_in_bounded_time", "Expected BoardError"),
    (Inventing, OUTAGE, "Expected BoardError"),
    (Hanging, OUTAGE, "still waiting"),
    (Untagged, "test_a_late_reply_is_never_a_reading", "stale"),
    (Deaf, "test_stop_ends_a_long_wait", "waiting"),
    (LeaksHandles, "test_no_thread_or_handle_is_left_behind", "socket open"),
    (LeaksThreads, "test_no_thread_or_handle_is_left_behind", "a thread"),
]


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


def test_every_check_has_a_faulty_meter():
    checks = {name for name in dir(risctl.MeterContract) if name.startswith("test_")}
    assert {check for _, check, _ in FAULTS} == checks


@pytest.mark.parametrize(("faulty", "check", "words"), FAULTS, ids=[each[0].__name__ for each in FAULTS])
def test_a_faulty_meter_fails(cleanup, faulty, check, words):
    contract, source = risctl.MeterContract(), Source()
    if faulty in (Hanging, Deaf, LeaksHandles, LeaksThreads):  # only these use up the patience
        contract.patience_s = 0.8
    if faulty is LeaksHandles:  # or an earlier test's sockets may close meanwhile, and hide the leak
        gc.collect()
    source.set(contract.levels_db[0])
    instrument = cleanup.enter_context(EmulatedDbMeter(MeterSpec(port="sim"), Signal(source.gain)))
    spec = MeterSpec(port=instrument.port, options={"cleanup": cleanup})

    def new_meter(**changes):
        meter = faulty(replace(spec, **changes))
        cleanup.callback(DbMeter.close, meter)
        cleanup.callback(meter.stop.set)
        return meter

    fixtures = {"spec": spec, "source": source, "instrument": instrument, "new_meter": new_meter}
    fixtures |= {"fault": "silence", "cure": "resume"}
    test = getattr(contract, check)
    with pytest.raises(AssertionError, match=words):
        test(*(fixtures[name] for name in inspect.signature(test).parameters))
