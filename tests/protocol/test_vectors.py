import json
import re
from importlib.resources import files
from pathlib import Path

import pytest

from drivers.base import BoardSpec
from firmware_protocol import messages
from firmware_protocol.frames import Deframer, WireFrame, encode
from firmware_protocol.states import CodeLayout, SelectionLayout
from sim.boards.native import NativeDevice

VECTORS = json.loads((files("firmware_protocol") / "vectors.json").read_text(encoding="utf-8"))
PAGE = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")


def crc_as_documented(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xEDB88320 if crc & 1 else 0)
    return (crc ^ 0xFFFFFFFF).to_bytes(4, "little")


def unstuff_as_documented(data):
    out = b""
    while data:
        n = data[0]
        out, data = out + data[1:n], data[n:]
        if n != 255 and data:
            out += b"\0"
    return out


def table(heading):
    section = PAGE.split(f"### {heading}\n")[1].split("\n#")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("|")][2:]
    assert rows
    return [[bytes.fromhex(cell.strip("`")) if "`" in cell else cell for cell in row] for row in rows]


def check_state(layout, state, packed, proof):
    assert layout.pack(state) == packed
    assert layout.unpack(packed) == tuple(state)
    assert messages.proof(packed) == proof == crc_as_documented(reversed(packed))


@pytest.mark.parametrize("vector", VECTORS["frames"], ids=lambda vector: str(len(vector["payload"]) // 2))
def test_frames(vector):
    frame = WireFrame(
        vector["type"], vector["connection"], vector["sequence"], bytes.fromhex(vector["payload"])
    )
    wire = bytes.fromhex(vector["wire"])
    assert encode(frame) == wire
    assert Deframer().feed(wire) == [frame]
    numbers = frame.connection.to_bytes(2, "little") + frame.sequence.to_bytes(2, "little")
    body = bytes([frame.type]) + numbers + frame.payload
    assert unstuff_as_documented(wire[1:-1]) == body + crc_as_documented(body)


@pytest.mark.parametrize("vector", VECTORS["codes"] + VECTORS["selections"])
def test_states(vector):
    state = vector["state"]
    if "bits" in vector:
        layout = CodeLayout(len(state), vector["bits"])
    else:
        layout = SelectionLayout(vector["antennas"], len(state))
    check_state(layout, state, bytes.fromhex(vector["packed"]), bytes.fromhex(vector["proof"]))


@pytest.mark.parametrize("transcript", VECTORS["transcripts"], ids=lambda each: each["board"]["kind"])
def test_the_emulator_follows_the_transcripts_byte_by_byte(transcript):
    board = dict(transcript["board"])
    boot_id, capabilities = board.pop("boot_id"), board.pop("capabilities")
    device = NativeDevice(BoardSpec(port="", **board), boot_id, capabilities)
    for step in transcript["steps"]:
        before = device.latched
        if "event" in step:
            getattr(device, step["event"])()
        else:
            reply = b"".join(device.receive(bytes([byte])) for byte in bytes.fromhex(step["send"]))
            assert reply.hex() == step["reply"], step["step"]
            refusals = [each.payload[0] for each in Deframer().feed(reply) if each.type == messages.REFUSAL]
            assert refusals == [int(reason) for reason in re.findall(r"refused, (\d)", step["step"])]
            assert not refusals or device.latched == before
        assert list(device.latched) == step["latched"], step["step"]


def test_the_pages_states_agree_with_the_codec():
    for bits, codes, packed, proof in table("Codes"):
        state = json.loads(codes)
        check_state(CodeLayout(len(state), int(bits)), state, packed, proof)
    for antennas, chains, packed, proof in table("Selections"):
        state = json.loads(chains)
        check_state(SelectionLayout(int(antennas), len(state)), state, packed, proof)


def test_the_pages_conversation_agrees_with_the_emulator():
    device = NativeDevice(BoardSpec(kind="ris", port="", elements=4, bits=3), boot_id=7)
    for _, sent, reply, latched in table("A conversation"):
        assert device.receive(sent) == reply
        assert list(device.latched) == json.loads(latched)
