"""The real driver against healthy emulated boards."""

import random
from dataclasses import replace

import pytest

from drivers.base import UNCONNECTED
from drivers.errors import MismatchError, PortError, RefusedError
from drivers.registry import create_driver, driver_names
from sim.boards import EmulatedBoard
from tests.drivers.specs import RIS, SWITCH, both_transports


@pytest.fixture
def bench(cleanup, driver_for):
    def connect(spec, tcp=False):
        board = cleanup.enter_context(EmulatedBoard("native", spec, tcp=tcp))
        driver = driver_for(spec, board.port)
        driver.connect()
        return board, driver

    return connect


@both_transports
@pytest.mark.parametrize(
    ("elements", "bits"), [(1, 1), (32, 4), (4096, 1), (4096, 8), *((37, bits) for bits in (2, 3, 5, 6, 7))]
)
def test_a_ris_latches_what_is_applied(bench, tcp, elements, bits):
    board, driver = bench(replace(RIS, elements=elements, bits=bits), tcp)
    assert driver.read() == (0,) * elements
    rng = random.Random(0)
    for _ in range(2):
        state = tuple(rng.getrandbits(bits) for _ in range(elements))
        driver.apply(state)
        assert board.latched == state == driver.read()
    assert not driver.counters["retries"]


@both_transports
@pytest.mark.parametrize("antennas", [8, 1024])
def test_a_switch_keeps_the_order_of_its_chains(bench, tcp, antennas):
    board, driver = bench(replace(SWITCH, antennas=antennas), tcp)
    assert driver.read() == (UNCONNECTED, UNCONNECTED)
    for state in [(1, antennas - 1), (antennas - 1, 1), (UNCONNECTED, 0)]:
        driver.apply(state)
        assert board.latched == state == driver.read()


@pytest.mark.parametrize(
    ("state", "cause"),
    [((5, 1), "banks"), ((1, 2), "banks"), ((3, 3), "two chains"), ((0, 8), "0 to 7"), ((0,), "2 RF chains")],
)
def test_an_impossible_selection_changes_nothing(bench, state, cause):
    board, driver = bench(replace(SWITCH, banks=((0, 1, 2, 3), (3, 4, 5, 6, 7))))
    driver.apply((0, 4))
    with pytest.raises(RefusedError, match=cause):
        driver.apply(state)
    assert board.latched == (0, 4) == driver.read()


@pytest.mark.parametrize(
    ("real", "configured", "message"),
    [
        (RIS, SWITCH, "is a RIS, not a switch.*ports swapped"),
        (SWITCH, RIS, "is a switch, not a RIS.*ports swapped"),
        (RIS, replace(RIS, elements=8, bits=2), "elements = 4 and bits = 4.*says 8 and 2"),
        (RIS, replace(RIS, bits=3), "says 4 and 3"),
        (SWITCH, replace(SWITCH, antennas=7), "antennas = 8 and rf_chains = 2.*says 7 and 2"),
    ],
)
def test_another_board_is_a_mismatch(driver_for, real, configured, message):
    with EmulatedBoard("native", real) as board, pytest.raises(MismatchError, match=message):
        driver_for(configured, board.port).connect()


@both_transports
def test_the_state_outlives_the_host(bench, driver_for, tcp):
    board, first = bench(RIS, tcp)
    first.apply((1, 2, 3, 4))
    first.close()
    first.close()
    with pytest.raises(PortError, match="not connected"):
        first.read()
    second = driver_for(RIS, board.port)
    assert "4 elements of 4 bits" in second.connect()
    assert second.read() == (1, 2, 3, 4)
    assert second.identity.connection != first.identity.connection


def test_reboots_are_survived_and_counted(bench):
    board, driver = bench(RIS)
    board.reboot()
    driver.apply((1, 2, 3, 4))
    assert board.latched == (1, 2, 3, 4)
    board.reboot()
    assert driver.read() == (0, 0, 0, 0)
    driver.connect()
    assert driver.counters["reboots"] == 2
    board.reboot()
    driver.connect()
    assert driver.counters["reboots"] == 3


@pytest.mark.parametrize("by_pin", [False, True])
def test_a_staged_state_waits(bench, by_pin):
    board, driver = bench(SWITCH)
    driver.apply((0, 1))
    driver.stage((2, 3))
    assert board.latched == (0, 1) == driver.read()
    board.device.trigger() if by_pin else driver.commit()
    assert board.latched == (2, 3) == driver.read()
    driver.commit()
    assert [state for _, state in board.history] == [(UNCONNECTED, UNCONNECTED), (0, 1), (2, 3)]


def test_a_staged_state_is_lost_to_an_update_or_a_reboot(bench):
    board, driver = bench(SWITCH)
    driver.stage((2, 3))
    driver.apply((0, 1))
    board.device.trigger()
    assert board.latched == (0, 1)
    with pytest.raises(RefusedError, match="nothing to commit"):
        driver.commit()
    driver.stage((2, 3))
    board.reboot()
    with pytest.raises(RefusedError, match="Stage it again"):
        driver.commit()


def test_the_registry_names_what_it_lacks():
    assert "native" in driver_names("ris")
    with pytest.raises(MismatchError, match=r"'nativ'.*one of: .*native"):
        create_driver("nativ", SWITCH)
    with pytest.raises(MismatchError, match="4096 elements"):
        create_driver("native", replace(RIS, elements=4097))
    with pytest.raises(MismatchError, match=r"Remove relays from \[switch.options\]"):
        create_driver("native", replace(SWITCH, options={"relays": [1, 0]}))
