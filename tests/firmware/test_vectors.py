import struct

import pytest

from drivers.base import BoardSpec
from firmware_protocol.messages import READ, UPDATE
from tests.firmware.devices import ris, switch
from tests.protocol.test_vectors import VECTORS

pytestmark = pytest.mark.firmware


@pytest.mark.parametrize("vector", VECTORS["frames"], ids=lambda vector: str(len(vector["payload"]) // 2))
def test_frames(start, vector):
    firmware, wire = start("host", ris(4, 3)), bytes.fromhex(vector["wire"])
    header = struct.pack("<BHH", vector["type"], vector["connection"], vector["sequence"])
    assert firmware.ask("e", wire) == wire
    assert firmware.report["body"] == header.hex() + vector["payload"]


def test_an_empty_block_may_follow_a_last_full_one(start):
    wires = [bytes.fromhex(vector["wire"]) for vector in VECTORS["frames"]]
    (wire,) = (wire for wire in wires if wire[1] == 255 and len(wire) == 257)
    assert start("host", ris(4, 3)).ask("e", wire[:-1] + b"\1\0") == wire


@pytest.mark.parametrize("vector", VECTORS["codes"] + VECTORS["selections"])
def test_states(start, target, vector):
    state, packed = vector["state"], bytes.fromhex(vector["packed"])
    spec = ris(len(state), vector["bits"]) if "bits" in vector else switch(vector["antennas"], len(state))
    firmware = start(target, spec).opened()
    assert firmware.command(UPDATE, packed).payload.hex() == vector["proof"]
    assert list(firmware.latched) == state
    assert firmware.command(READ).payload == packed


def follow(firmware, steps):
    for step in steps:
        if "event" in step:
            getattr(firmware, step["event"])()
        else:
            assert firmware.receive(bytes.fromhex(step["send"])).hex() == step["reply"], step["step"]
        assert list(firmware.latched) == step["latched"], step["step"]


@pytest.mark.parametrize("transcript", VECTORS["transcripts"], ids=lambda each: each["board"]["kind"])
def test_transcripts(start, transcript):
    board = dict(transcript["board"])
    identity = {key: board.pop(key) for key in ("boot_id", "capabilities")}
    follow(start("host", BoardSpec(port="", **board), **identity), transcript["steps"])


def test_the_sketch_follows_the_transcript_of_a_board_with_its_capabilities(start):
    (transcript,) = (each for each in VECTORS["transcripts"] if each["board"]["capabilities"] == 3)
    board = transcript["board"]
    follow(start("avr", ris(board["elements"], board["bits"]), boot_id=board["boot_id"]), transcript["steps"])
