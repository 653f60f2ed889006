import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import message
from controller.errors import FrameError
from controller.events.journal import Journal
from controller.frames import Estimate
from controller.model import check_channel, snr_db
from controller.security import Guard
from tests.events.support import Calls
from tests.support import lab_config, random_csi

SYSTEM = lab_config().build_system()
G = {"name": "G", "dtype": "complex64", "shape": [2, 3]}


def parts(arrays=(G,), payloads=(bytes(48),), **header):
    return [b"csi", json.dumps({"v": 1, "seq": 7, "arrays": list(arrays), **header}).encode(), *payloads]


def test_matlab_order_gives_the_same_matrix():
    matrix = (np.arange(6).reshape(2, 3) * (1 + 2j)).astype("<c8")
    for order in "CF":
        estimate = message.decode(parts([{**G, "order": order}], [matrix.tobytes(order)]))
        np.testing.assert_array_equal(estimate.arrays["G"], matrix)


def test_a_message_round_trips():
    csi = random_csi(frames=(2,))
    heard = message.decode(message.encode(Estimate(3, csi, -90.0, 1_800_000_000_123_456_789)))
    assert (heard.seq, heard.noise_dbm, heard.t_ns) == (3, -90.0, 1_800_000_000_123_456_789)
    np.testing.assert_equal(heard.arrays, csi)


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        ([b"csi"], "multipart"),
        (parts(v=2), "header's v is 2"),
        (parts([{**G, "dtype": "float32"}]), "complex64"),
        (parts([{**G, "shape": [-2, -3]}]), "shape"),
        (parts(payloads=[bytes(96)]), "has 96 bytes"),
        (parts([G, G]), "lists 2 array"),
        (parts([G, G], [bytes(48)] * 2), "twice"),
        (parts(t_ns=float("nan")), "t_ns"),
    ],
)
def test_a_bad_message_is_explained(sent, cause):
    with pytest.raises(FrameError, match=cause):
        message.decode(sent)


def test_arrays_must_agree_in_subcarriers():
    with pytest.raises(FrameError, match="differ in subcarriers"):
        check_channel(SYSTEM, {"G": random_csi(frames=(2,))["G"], "H": random_csi()["H"]})


@pytest.mark.parametrize("split", [1, 1e-200, 1e200])
def test_the_snr_limit_is_200_db_for_any_split_of_scale(split):
    csi = random_csi()
    to_limit = 10 ** ((200 - snr_db(SYSTEM, check_channel(SYSTEM, csi))) / 20)
    check_channel(SYSTEM, {"G": csi["G"] * split, "H": csi["H"] / split * to_limit * 0.99})
    with pytest.raises(FrameError, match="unit mistake"):
        check_channel(SYSTEM, {"G": csi["G"] * split, "H": csi["H"] / split * to_limit * 1.01})


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["G", "H", "F", "complex64", ""]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(list(G)), inner, max_size=3),
    max_leaves=6,
)


@given(
    st.sampled_from(["v", "seq", "noise_dbm", "t_ns", "arrays", "name", "dtype", "shape", "order"]),
    JSON,
    st.binary(max_size=16),
)
def test_any_message_is_a_finite_channel_or_a_frame_error(key, value, noise):
    topic, text, first, second = message.encode(Estimate(0, random_csi()))
    header = json.loads(text)
    (header["arrays"][0] if key in ("name", "dtype", "shape", "order") else header)[key] = value
    try:
        estimate = message.decode([topic, json.dumps(header).encode(), noise + first[len(noise) :], second])
        channel = check_channel(SYSTEM, estimate.arrays, estimate.noise_dbm)
    except FrameError as error:
        assert len(str(error)) < 1000
    else:
        assert snr_db(SYSTEM, channel) <= 200 and 0 < channel.noise_mw < np.inf and type(estimate.seq) is int


@pytest.mark.parametrize(
    ("endpoint", "warned"),
    [
        ("tcp://*:1", True),
        ("tcp://0.0.0.0:1", True),
        ("tcp://127.0.0.1:1", False),
        ("tcp://[::1]:1", False),
        ("ipc://x", False),
    ],
)
def test_listening_beyond_loopback_without_keys_is_warned_of(endpoint, warned):
    heard = []
    with Journal([Calls(heard.append)]) as journal:
        assert Guard(None, journal).options("csi.bind", endpoint, bind=True) == {}
    assert len(heard) == warned
