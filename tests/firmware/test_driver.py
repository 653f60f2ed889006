"""The native driver and the C firmware, through a pseudo-terminal."""

from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from drivers.boards.native import NativeDriver
from tests.firmware.devices import ris, switch

pytestmark = pytest.mark.firmware

BOARDS = {
    "ris": (ris(256, 4), tuple(range(16)) * 16, (15, 0) * 128),
    "switch": (switch(16, 2), (4, 9), (15, 4)),
}


@pytest.fixture(params=BOARDS)
def bench(request, start, target):
    spec, first, second = BOARDS[request.param]
    firmware = start(target, spec)
    with ExitStack() as stack:
        port = stack.enter_context(firmware.served())
        driver = stack.enter_context(closing(NativeDriver(replace(spec, port=port))))
        driver.connect()
        driver.apply(first)
        assert firmware.latched == driver.read() == first
        yield driver, firmware, first, second


@pytest.mark.parametrize("by_pin", [False, True], ids=["commit", "trigger"])
def test_a_staged_state_waits_and_is_latched_once(bench, by_pin):
    driver, firmware, first, second = bench
    driver.stage(second)
    assert firmware.latched == driver.read() == first
    if by_pin:
        firmware.trigger()
        assert firmware.latched == driver.read() == second
    driver.commit()
    assert firmware.latches[1:] == [first, second]


def test_the_driver_notices_a_reset_and_goes_on(bench):
    driver, firmware, _, second = bench
    boot_id = driver.identity.boot_id
    firmware.reboot()
    assert firmware.latched == driver.read() == firmware.layout.power_up
    driver.apply(second)
    assert firmware.latched == second
    assert (driver.counters["reboots"], driver.identity.boot_id) == (1, boot_id + 1)
