"""What the emulator cannot show: faults, interrupts, buffers and the chip's memory."""

import random
import subprocess

import pytest

from firmware_protocol.frames import WireFrame, encode
from firmware_protocol.messages import COMMIT, READ, REFUSAL, STAGED, UPDATE, Reason, proof
from tests.firmware.devices import CYCLES_PER_US, name_of, ris, switch

pytestmark = pytest.mark.firmware

STAGE = UPDATE | STAGED
OFF, FIRST, SECOND = (0, 0, 0, 0), (1, 2, 3, 4), (250, 251, 252, 253)
UNO_FLASH, UNO_RAM = 32768 - 512, 2048  # less the bootloader


@pytest.mark.parametrize("command", [UPDATE, STAGE])
def test_a_hardware_fault_leaves_both_states(start, command):
    firmware = start("host", ris(4, 8)).opened()
    firmware.command(STAGE, bytes(FIRST))
    firmware.ask("f", number=1)
    reply = firmware.command(command, bytes(SECOND))
    assert (reply.type, reply.payload[0]) == (REFUSAL, Reason.HARDWARE_FAULT)
    assert firmware.command(READ).payload == bytes(OFF)
    assert firmware.command(COMMIT, proof(bytes(FIRST))).payload == proof(bytes(FIRST))
    assert firmware.latches == [OFF, FIRST]


def test_a_trigger_during_a_load_waits_for_it(start):
    firmware = start("host", ris(4, 8)).opened()
    firmware.command(STAGE, bytes(FIRST))
    assert firmware.command(STAGE, bytes(SECOND), how="i").payload == proof(bytes(SECOND))
    assert firmware.latches == [OFF, SECOND]
    assert firmware.command(READ).payload == bytes(SECOND)


def test_a_trigger_at_any_moment_of_a_command_latches_one_whole_state(start):
    firmware = start("avr", ris(4, 8)).opened()
    seen = set()
    for cycles in range(0, 3000, 7):
        firmware.command(UPDATE, bytes(OFF))
        firmware.command(STAGE, bytes(FIRST))
        firmware.latches.clear()
        assert firmware.command(STAGE, bytes(SECOND), "i", cycles).payload == proof(bytes(SECOND))
        assert firmware.latches in ([FIRST], [SECOND]), cycles
        assert firmware.command(READ).payload == bytes(firmware.latched)
        seen.add(firmware.latched)
    assert seen == {FIRST, SECOND}


def test_outputs_show_only_the_power_up_state_and_whole_updates(start, target):
    firmware = start(target, ris(4, 8)).opened()
    firmware.command(UPDATE, bytes(FIRST))
    firmware.command(STAGE, bytes(SECOND))
    firmware.reboot()
    firmware.trigger()
    assert firmware.latches == [OFF, FIRST, OFF]


@pytest.mark.parametrize("length", [24, 25, 600])
def test_a_frame_that_overflows_is_dropped_and_the_next_is_served(start, target, length):
    firmware = start(target, ris(4, 8)).opened()
    assert firmware.receive(encode(WireFrame(UPDATE, 1, 0, b"\1" * length))) == b""
    assert firmware.command(READ).payload == bytes(OFF)


@pytest.mark.parametrize("spec", [ris(32, 4), ris(256, 4), switch(16, 6)], ids=name_of)
def test_it_fits_an_atmega328p(builder, start, spec, capsys):
    table = subprocess.run(["avr-size", builder.sketch(spec)], capture_output=True, text=True, check=True)
    code, data, zeroed = map(int, table.stdout.splitlines()[1].split()[:3])
    firmware, rng = start("avr", spec).opened(), random.Random(0)
    codes = [rng.getrandbits(spec.bits) for _ in range(spec.elements)]
    state = tuple(codes or rng.sample(range(spec.antennas), spec.rf_chains))
    packed = firmware.layout.pack(state)

    firmware.command(STAGE, packed)
    firmware.trigger()
    trigger_us = int(firmware.report["latch_cycles"]) / CYCLES_PER_US
    firmware.command(UPDATE, packed)
    update_us = int(firmware.report["latch_cycles"]) / CYCLES_PER_US
    for cycles in range(0, 3000, 100):  # an interrupt on top of a command takes the most stack
        firmware.command(STAGE, packed, "i", cycles)
    assert firmware.command(READ).payload == packed
    assert firmware.latched == state
    stack = int(firmware.report["stack"])

    with capsys.disabled():
        print(
            f"\n{name_of(spec)}: flash {code + data} B, RAM {data + zeroed} B + stack {stack} B; simulated "
            f"time to latch: {update_us:.0f} us from the last byte, {trigger_us:.1f} us from the trigger"
        )
    assert code + data <= UNO_FLASH
    assert data + zeroed + stack <= UNO_RAM


def test_there_is_no_heap(builder):
    listed = subprocess.run(
        ["avr-nm", builder.sketch(ris(256, 4))], capture_output=True, text=True, check=True
    )
    symbols = set(listed.stdout.split())
    assert "main" in symbols
    assert not symbols & {"malloc", "__brkval"}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("KIND=RIS SIZE=4096 WIDTH=8", "too large for this chip's RAM"),
        ("KIND=RIS SIZE=8 WIDTH=9", "1 to 8 bits"),
        ("KIND=SWITCH SIZE=4 WIDTH=5", "as many RF chains"),
    ],
)
def test_a_board_that_cannot_work_does_not_compile(builder, tmp_path, settings, cause):
    built = builder.make("sketch", f"BINARY={tmp_path / 'sketch'}", *settings.split())
    assert built.returncode != 0
    assert any("static assertion failed" in line and cause in line for line in built.stderr.splitlines())
