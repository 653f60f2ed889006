import json

import numpy as np
import pytest

from controller.csi import message
from controller.csi.frame import Estimate
from controller.errors import FrameError
from controller.model import check_channel, snr_db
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
