"""The contract on the reference firmware: built for the host, and as the AVR binary under simavr."""

from contextlib import closing
from dataclasses import replace

import pytest

from drivers.boards.native import NativeDriver
from risctl import DriverContract
from tests.firmware.devices import TARGETS, Builder, ris, switch

pytestmark = pytest.mark.firmware


@pytest.fixture(scope="module")
def builder(tmp_path_factory):
    return Builder(tmp_path_factory.mktemp("firmware"))


class TestRisFirmware(DriverContract):
    driver, sizes = NativeDriver, ris(256, 4)
    test_a_port_with_no_board_is_an_error_in_bounded_time = None  # no firmware takes part

    @pytest.fixture(params=TARGETS)
    def board(self, request, builder):
        with closing(TARGETS[request.param](builder, self.sizes)) as firmware:
            yield firmware

    @pytest.fixture
    def spec(self, board):
        with board.served() as port:
            yield replace(self.sizes, port=port)


class TestSwitchFirmware(TestRisFirmware):
    sizes = switch(16, 2)
