"""The C firmware and the Python emulator hear the same traffic, and must never differ."""

import random

import pytest

from drivers.base import UNCONNECTED
from firmware_protocol.frames import Deframer, WireFrame, encode
from firmware_protocol.messages import COMMIT, HELLO, OPEN, READ, REFUSAL, REPLY, STAGED, UPDATE, proof
from sim.boards.native import NativeDevice
from tests.firmware.devices import name_of, ris, switch

pytestmark = pytest.mark.firmware

BANKED = switch(10, 3, banks=((0, 1, 2, 3), (3, 4, 5), (5, 6, 7, 8, 9)))
COMMANDS = [HELLO, OPEN, UPDATE, UPDATE | STAGED, READ, COMMIT]


def flip_a_bit(rng, data):
    damaged = bytearray(data)
    damaged[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
    return bytes(damaged)


class Traffic:
    """A host that is mostly right, on a line that is mostly clean."""

    def __init__(self, seed, spec, layout):
        self.rng, self.spec, self.layout = random.Random(seed), spec, layout
        self.connection, self.sequence = 1, 0
        self.packed = layout.pack(layout.power_up)

    def sometimes(self, share=0.08):
        return self.rng.random() < share

    def state(self):
        rng, spec = self.rng, self.spec
        if spec.kind == "ris":
            return self.layout.pack([rng.getrandbits(spec.bits) for _ in range(spec.elements)])
        antennas = rng.sample(range(spec.antennas), spec.rf_chains)
        return self.layout.pack([UNCONNECTED if self.sometimes(0.3) else antenna for antenna in antennas])

    def payload(self, kind):
        rng = self.rng
        if self.sometimes():  # no longer than the buffer: the emulator's is larger
            return rng.randbytes(rng.randint(0, max(23, self.layout.packed_size)))
        if kind not in (UPDATE, UPDATE | STAGED):
            return {HELLO: rng.randbytes(4), COMMIT: proof(self.packed)}.get(kind, b"")
        self.packed = self.state()
        if self.sometimes(0.15):
            return flip_a_bit(rng, self.packed)
        if self.sometimes(0.15):  # padding bits, or one antenna twice
            return self.packed[:-1] + bytes([rng.choice([255, *self.packed[-2:]])])
        return self.packed

    def frame(self):
        rng = self.rng
        kind = rng.randrange(256) if self.sometimes() else rng.choice(COMMANDS)
        if kind == OPEN and self.sometimes(0.3):
            self.connection, self.sequence = rng.randrange(1, 2**16), rng.choice([0, 250, 32760, 65520])
        self.sequence = min(self.sequence + 1, 0xFFFF)
        connection = rng.choice([0, self.connection ^ 256]) if self.sometimes() else self.connection
        sequence = max(0, self.sequence - rng.randrange(6)) if self.sometimes(0.15) else self.sequence
        return encode(WireFrame(kind, connection, sequence, self.payload(kind)))

    def bytes(self):
        rng, wire = self.rng, self.frame()
        if not self.sometimes(0.25):
            return wire
        cut = rng.randrange(len(wire))
        noise = rng.randbytes(rng.randint(1, 80))
        return rng.choice(
            [flip_a_bit(rng, wire), wire[:cut], wire[:cut] + wire[cut + 1 :], wire[:-1] + noise, noise + wire]
        )


def compare(firmware, model, steps):
    """Returns the accepted commands and the reasons of refusal that were seen."""
    traffic = Traffic(name_of(firmware.spec), firmware.spec, firmware.layout)
    accepted, reasons = set(), set()
    for step in range(steps):
        if traffic.sometimes():
            event = "reboot" if traffic.sometimes(0.1) else "trigger"
            getattr(firmware, event)()
            getattr(model, event)()
        else:
            data = traffic.bytes()
            expected = model.receive(data)
            assert firmware.receive(data) == expected, (step, data.hex())
            for reply in Deframer().feed(expected):
                if reply.type == REFUSAL:
                    reasons.add(reply.payload[0])
                else:
                    accepted.add(reply.type - REPLY)
        assert firmware.latched == model.latched, step
    return accepted, reasons


@pytest.mark.parametrize(
    "spec", [ris(1, 1), ris(13, 3), ris(803, 5), BANKED, switch(128, 4), switch(1024, 9)], ids=name_of
)
def test_on_the_host(start, spec):
    seen = compare(start("host", spec, boot_id=2**32 - 2), NativeDevice(spec, 2**32 - 2), 3000)
    assert seen == (set(COMMANDS), {1, 2, 3, 4, 5, 6})


@pytest.mark.parametrize("spec", [ris(13, 3), BANKED], ids=name_of)
def test_on_the_avr(start, spec):
    seen = compare(start("avr", spec, boot_id=2**32 - 2), NativeDevice(spec, 2**32 - 2), 800)
    assert seen == (set(COMMANDS), {1, 2, 3, 4, 5, 6})


@pytest.mark.parametrize(
    ("spec", "capabilities"),
    [(BANKED, 0), (ris(13, 3), 1), (ris(4096, 8), 3)],
    ids=["plain", "no pin", "largest"],
)
def test_other_boards(start, spec, capabilities):
    firmware = start("host", spec, capabilities=capabilities)
    accepted, _ = compare(firmware, NativeDevice(spec, 7, capabilities), 300)
    assert accepted >= {HELLO, OPEN, UPDATE, READ}
