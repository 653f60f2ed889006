import random
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_protocol.frames import MAX_PAYLOAD, Deframer, WireFrame, encode, wire_size
from firmware_protocol.messages import proof
from firmware_protocol.states import CodeLayout, SelectionLayout

numbers = st.integers(0, 0xFFFF)
frames = st.builds(WireFrame, st.integers(0, 255), numbers, numbers, st.binary(max_size=600))


@given(st.lists(st.tuples(st.binary(max_size=30), frames), max_size=4), st.integers(1, 50))
def test_frames_survive_noise_between_them_and_any_cutting(items, step):
    stream = b"".join(noise + encode(frame) for noise, frame in items)
    deframer = Deframer()
    found = [frame for i in range(0, len(stream), step) for frame in deframer.feed(stream[i : i + step])]
    assert found == [frame for _, frame in items]


def test_half_a_frame_does_not_cost_the_next():
    first, second = WireFrame(3, 1, 1, b"abc\0def"), WireFrame(3, 1, 2, b"xyz")
    for cut in range(len(encode(first)) - 1):
        assert Deframer().feed(encode(first)[:cut] + encode(second)) == [second]


def test_endless_noise_does_not_cost_the_next_frame():
    deframer, frame = Deframer(), WireFrame(3, 1, 1, b"\x01" * MAX_PAYLOAD)
    for _ in range(100):
        assert deframer.feed(b"\x55" * 1000) == []
    assert deframer.feed(encode(frame)) == [frame]
    assert deframer.damaged == 1


@given(frames, st.integers(min_value=0), st.integers(1, 255))
def test_a_changed_byte_is_never_accepted(frame, position, change):
    wire = bytearray(encode(frame))
    wire[1 + position % (len(wire) - 2)] ^= change
    assert Deframer().feed(bytes(wire)) == []


def test_overhead():
    for size in range(MAX_PAYLOAD + 1):
        length = len(encode(WireFrame(3, 0x0101, 0x0101, b"\x01" * size)))
        assert length <= wire_size(size)
        assert length > 254 or length - size <= 12


def test_the_proof_sees_damage_that_the_frame_crc_misses():
    polynomial = 0x1DB710641
    state = random.Random(0).randbytes(16)
    for shift in range(96):
        damaged = (int.from_bytes(state, "little") ^ polynomial << shift).to_bytes(16, "little")
        assert zlib.crc32(damaged) == zlib.crc32(state)
        assert proof(damaged) != proof(state)


@pytest.mark.parametrize("bits", range(1, 9))
def test_codes_pack_as_the_plain_formula_says(bits):
    rng = random.Random(bits)
    for elements in [*range(1, 34), 255, 4095, 4096]:
        layout = CodeLayout(elements, bits)
        for codes in ([rng.getrandbits(bits) for _ in range(elements)], [2**bits - 1] * elements):
            number = sum(code << index * bits for index, code in enumerate(codes))
            packed = number.to_bytes(-(-elements * bits // 8), "little")
            assert layout.pack(codes) == packed
            assert layout.unpack(packed) == tuple(codes)


@given(st.integers(1, 1024), st.randoms(use_true_random=False))
def test_selections_come_back(antennas, rng):
    state = tuple(rng.sample([-1, -1, *range(antennas)], rng.randint(1, min(antennas, 12))))
    layout = SelectionLayout(antennas, len(state))
    assert layout.unpack(layout.pack(state)) == state


@pytest.mark.parametrize("layout", [CodeLayout(2, 7), SelectionLayout(100, 2)], ids=str)
def test_numpy_integers_pack_by_value(layout):
    assert layout.pack(np.array([99, 3])) == layout.pack((99, 3))


@pytest.mark.parametrize("layout", [CodeLayout(2, 3), SelectionLayout(8, 2)], ids=str)
@pytest.mark.parametrize("state", [(1,), (1, 2, 3), (0, 8), (0, -2), (0, 256), (0, 1.5), (0, None)])
def test_a_state_that_does_not_fit_is_never_clamped(layout, state):
    with pytest.raises(ValueError, match=r"were given|whole numbers"):
        layout.pack(state)
