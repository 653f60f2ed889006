"""The contract on each built-in driver, and proof that it can fail."""

from contextlib import closing
from dataclasses import replace

import pytest

from drivers.boards import native
from drivers.boards.minicircuits import MiniCircuitsDriver
from drivers.boards.native import NativeDriver
from drivers.boards.opensourceris import OpenSourceRisDriver
from drivers.boards.scpi import ScpiDriver
from risctl import DriverContract
from sim.boards import EmulatedBoard
from tests.drivers.specs import OPEN_SOURCE_RIS, RIS, SWITCH
from tests.drivers.switch_bench import switch_spec


class Emulated(DriverContract):
    """Set `driver`, `emulator` (its name) and `sizes` (a BoardSpec)."""

    @pytest.fixture
    def board(self):
        with EmulatedBoard(self.emulator, self.sizes) as board:
            yield board

    @pytest.fixture
    def spec(self, board, monkeypatch):
        monkeypatch.setattr(native, "BOOT_WAIT_S", 0.3)
        return replace(self.sizes, port=board.port)


class TestNativeRis(Emulated):
    driver, emulator, sizes = NativeDriver, "native", RIS


class TestNativeSwitch(Emulated):
    driver, emulator, sizes = NativeDriver, "native", SWITCH


class TestOpenSourceRis(Emulated):
    driver, emulator, sizes = OpenSourceRisDriver, "opensourceris", OPEN_SOURCE_RIS


class TestOpenSourceRisUnverified(TestOpenSourceRis):
    sizes = replace(OPEN_SOURCE_RIS, read_back=False)


class TestScpiS46(Emulated):
    driver, emulator, sizes = ScpiDriver, "scpi", switch_spec(6, 6)


class TestScpi34970A(TestScpiS46):
    sizes = switch_spec(4, 4, model="34970A")


class TestScpi34980A(TestScpiS46):
    sizes = switch_spec(4, 4, model="34980A")


class TestMiniCircuits(Emulated):
    driver, emulator, sizes = MiniCircuitsDriver, "minicircuits", switch_spec(4, 4)


class Forgetful(NativeDriver):
    def connect(self):
        about = super().connect()
        self.apply((0,) * self.spec.elements)
        return about


class Remembering(NativeDriver):
    last = None

    def apply(self, state):
        if state != self.last:
            super().apply(state)
        self.last = state


def test_the_contract_fails_a_driver_that_clears_the_board_or_trusts_its_memory(cleanup):
    board = cleanup.enter_context(EmulatedBoard("native", RIS))
    spec, states = replace(RIS, port=board.port), [(1, 2, 3, 4)]

    def connected(driver):
        driver.connect()
        driver.apply(states[0])
        return driver

    with closing(Forgetful(spec)) as driver, pytest.raises(AssertionError, match="board holds"):
        DriverContract().test_connect_describes_the_board_and_changes_nothing(
            connected(driver), lambda: driver, board, states
        )
    with closing(Remembering(spec)) as driver, pytest.raises(AssertionError, match="board holds"):
        DriverContract().test_after_a_reboot_it_applies_the_same_state(connected(driver), board, states)
