import math
from dataclasses import replace
from time import monotonic

from sim.boards import EmulatedBoard
from sim.boards.server import Wire
from tests.drivers.specs import RIS, both_transports


def test_a_wire_takes_ten_bit_times_a_byte_and_queues():
    wire = Wire(baud=10)
    wire.send([b"abc", b"de"], now=100)
    wire.send([b"f"], now=101)
    assert list(wire.arrived(102.9)) == []
    assert list(wire.arrived(200)) == [(103, b"abc"), (105, b"de"), (106, b"f")]
    wire.send([b"g"], now=200)
    assert wire.next_due == 201


@both_transports
def test_nothing_is_latched_or_confirmed_before_its_bytes_could_have_crossed(driver_for, tcp):
    spec = replace(RIS, baud=9600)
    with EmulatedBoard("native", spec, tcp=tcp) as board:
        driver = driver_for(spec, board.port)
        driver.connect()
        sent = monotonic()
        driver.apply((1, 2, 3, 4))
        # Lower bounds only, which a slow machine cannot break.
        assert monotonic() >= sent + (14 + 16) / 960
        assert board.history[-1][0] >= sent + 14 / 960


def test_a_state_is_on_the_air_only_once_it_has_settled(driver_for):
    with EmulatedBoard("native", RIS, settle_ms=3_600_000) as board:
        driver = driver_for(RIS, board.port)
        driver.connect()
        for state in [(1, 1, 1, 1), (1, 1, 1, 1), (2, 2, 2, 2)]:
            driver.apply(state)
    assert board.latched == (2, 2, 2, 2)
    assert board.state_at(monotonic()) == board.state_at(-math.inf) == (0, 0, 0, 0)
    first, second = board.changes_between(monotonic(), math.inf)
    assert board.state_at(first) == (1, 1, 1, 1)
    assert board.state_at(second) == (2, 2, 2, 2)
    assert board.changes_between(first, second) == [second]
