"""The emulated bootloader against the Mega 2560's own binary, under simavr."""

import subprocess

import pytest

from drivers.boards.native import LEAVE_BOOTLOADER
from firmware_protocol.frames import WireFrame, encode
from firmware_protocol.messages import HELLO
from sim.boards.bootloader import MegaDevice
from tests.firmware.devices import ris

pytestmark = pytest.mark.firmware

BINARY = "/usr/share/arduino/hardware/arduino/avr/bootloaders/stk500v2/stk500boot_v2_mega2560.hex"
CALL = encode(WireFrame(HELLO, 0, 0, b"abcd"))


@pytest.mark.parametrize(
    ("sent", "expected_s"),
    [(b"", 0.83), (CALL, 5.1), (CALL + LEAVE_BOOTLOADER + CALL, 0.15), (b"\x1b" + LEAVE_BOOTLOADER, 0.15)],
    ids=["quiet", "hello", "leave", "leave after half a header"],
)
def test_the_sketch_starts_when_the_emulator_says(builder, sent, expected_s):
    ran = subprocess.run([builder.folder / "bootloader", BINARY], input=sent, capture_output=True, check=True)
    reply, simulated_s = ran.stdout.decode().splitlines()[-1].split(" ")
    assert float(simulated_s) == pytest.approx(expected_s, abs=0.01)
    for offset_s, running in ((-0.02, False), (0.02, True)):
        device = MegaDevice(ris(4, 4))
        device.reboot()
        device.advance(0.1)
        assert device.receive(sent).hex() == reply
        device.advance(expected_s + offset_s)
        assert bool(device.receive(CALL)) == running
