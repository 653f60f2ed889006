"""Connecting to native boards that are booting. All but the last test run on a clock of their own."""

from dataclasses import replace

import pytest

from controller.config.simulation import FaultsTable
from drivers import link
from drivers.boards import native
from drivers.errors import NoReplyError
from firmware_protocol.frames import Deframer
from sim.boards import EmulatedBoard
from sim.boards.bootloader import MegaDevice
from sim.boards.native import NativeDevice
from tests.drivers.specs import RIS, both_transports

SPEC = replace(RIS, baud=115200, timeout_ms=100)


class Port:
    """A link whose waits move the clock `now`. Opening it resets the board, as DTR does."""

    def __init__(self, monkeypatch, device, resets=True):
        self.device, self.resets = device, resets
        self.now = self.opened_at = self.boot_s = self.away_until = 0.0
        self.sent = self.waiting = b""
        self.carry = bytes
        monkeypatch.setattr(native, "Link", self.open)
        for module in (native, link):
            monkeypatch.setattr(module, "monotonic", lambda: self.now)
        self.driver = native.NativeDriver(SPEC)

    def open(self, *_):
        self.opened_at = self.now
        if self.resets:
            self.tick()
            self.device.reboot()
        return self

    def tick(self):
        if isinstance(self.device, MegaDevice):
            self.device.advance(self.now)

    def write(self, data):
        self.sent += data
        self.tick()
        if self.now >= max(self.opened_at + self.boot_s, self.away_until):
            self.waiting += self.device.receive(self.carry(data))

    def read(self, deadline):
        data, self.waiting = self.waiting, b""
        self.now = self.now if data else max(self.now, deadline)
        return data

    def close(self):
        pass


def test_a_board_that_answers_at_once_gets_only_frames_and_no_wait(monkeypatch):
    port, deframer = Port(monkeypatch, NativeDevice(SPEC)), Deframer()
    port.driver.connect()
    assert (port.now, len(deframer.feed(port.sent)), deframer.damaged) == (0, 2, 0)


@pytest.mark.parametrize(("understands", "within_s"), [(True, 0.4), (False, 2.8)])
def test_a_mega_leaves_its_bootloader_when_told_or_else_in_quiet(monkeypatch, understands, within_s):
    port = Port(monkeypatch, MegaDevice(SPEC))
    if not understands:  # as at another baud rate
        port.carry = lambda data: data.replace(native.LEAVE_BOOTLOADER, b"\xff")
    for _ in range(2):
        began = port.now
        port.driver.connect()
        port.driver.apply((1, 2, 3, 4))
        assert port.device.latched == (1, 2, 3, 4)
        assert 0 < port.now - began < within_s


@pytest.mark.parametrize("boot_s", [0.5, 1.5, 2.9])
def test_a_slow_boot_is_still_waited_for(monkeypatch, boot_s):
    port = Port(monkeypatch, NativeDevice(SPEC))
    port.boot_s = boot_s
    assert "4 elements" in port.driver.connect()


def test_a_board_that_was_only_away_is_found_as_soon_as_it_is_back(monkeypatch):
    port = Port(monkeypatch, NativeDevice(SPEC), resets=False)
    port.driver.connect()
    port.away_until = 1.5
    port.driver.connect()
    assert port.now < 1.7


def test_a_board_that_once_answered_at_once_gets_its_quiet_in_the_end(monkeypatch):
    port = Port(monkeypatch, NativeDevice(SPEC))
    port.driver.connect()
    port.device, port.carry = MegaDevice(SPEC), lambda data: data.replace(native.LEAVE_BOOTLOADER, b"")
    for _ in range(2):
        with pytest.raises(NoReplyError):
            port.driver.connect()
    assert "4 elements" in port.driver.connect()


@both_transports
def test_the_emulated_mega_through_a_port(driver_for, tcp):
    with EmulatedBoard("native", RIS, tcp=tcp, faults=FaultsTable(bootloader=True)) as board:
        assert isinstance(board.device, MegaDevice)
        driver = driver_for(RIS, board.port)
        for code in (1, 2):
            driver.connect()
            driver.apply((code,) * 4)
            assert board.latched == (code,) * 4
            board.reboot()
