import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.csi import gnuradio, pmt
from controller.csi.decoders import create_decoder
from controller.csi.recognise import other_format
from controller.errors import FrameError, InputError
from tests.streams.senders import CASES, FRAMES, PDU, STREAM, recorded, vector_of
from tests.support import lab_config, random_csi

SUBSCRIBED = [case for case in CASES if "push" not in case]


def decoder(csi):
    config = lab_config(csi=csi)
    return create_decoder(config.csi, config.build_system())


def symbol(text):
    return struct.pack(">BH", 2, len(text.encode())) + text.encode()


def pdu(samples, link=b"\x09", **metadata):
    def value(v):
        if isinstance(v, str):
            return symbol(v)
        return struct.pack(">Bq", 13, v) if isinstance(v, int) else struct.pack(">Bd", 4, v)

    entries = b"".join(link + b"\x07" + symbol(key) + value(v) for key, v in metadata.items())
    vector = struct.pack(">BBIBx", 10, 10, len(samples), 1) + np.asarray(samples, ">c8").tobytes()
    return b"\x07" + entries + b"\x06" + vector


@pytest.mark.parametrize("case", CASES)
def test_what_the_real_programs_sent_decodes_to_what_they_were_given(case):
    reader, messages = decoder(CASES[case]), recorded(case)
    assert all(map(reader.claims, messages))
    estimates = [estimate for parts in messages for estimate in reader.decode(parts, 0)]
    assert len(estimates) == (4 if CASES[case].get("format") == "gnuradio-stream" else 2)
    for estimate in estimates:
        (which,) = [n for n, f in enumerate(FRAMES) if all((estimate.arrays[a] == f[a]).all() for a in "GH")]
        if case not in ("pub", "pub-key", "push"):
            assert estimate.seq % 3 == which
        if "tags" in case:
            assert estimate.noise_dbm == (-10 if which == 1 else None)
        if "pdu" in case:
            assert (estimate.noise_dbm, estimate.t_ns) == (-10, 1_700_000_000_000_000_001)


@pytest.mark.parametrize("sent", SUBSCRIBED)
@pytest.mark.parametrize("configured", SUBSCRIBED)
def test_another_format_is_never_decoded_and_each_key_to_change_is_named(sent, configured):
    parts, table, right = recorded(sent)[0], *(lab_config(csi=CASES[c]).csi for c in (configured, sent))
    advice = other_format(parts, table)
    if sent == configured:
        assert advice is None
        return
    with pytest.raises(FrameError):
        decoder(CASES[configured]).decode(parts, 0)
    for key in ("format", "tags", "key") if right.format == "gnuradio-stream" else ("format",):
        differs = getattr(table, key) != getattr(right, key)
        assert (f"csi.{key} = {str(getattr(right, key)).lower()}" in advice.replace('"', "")) == differs


@pytest.mark.parametrize("order", "CF")
def test_arrays_follow_the_configured_order_with_subcarriers_in_front(order):
    rng = np.random.default_rng(0)
    csi = {"D": rng.integers(99, size=(2, 5, 3)), "C": rng.integers(99, size=(2, 8, 5, 3))}
    vector = np.concatenate([a.ravel(order) for a in csi.values()]).astype("<c8")
    table = {**STREAM, "arrays": ["d", "C"], "order": order, "subcarriers": 2}
    (estimate,) = decoder(table).decode([vector.tobytes()], 0)
    assert all(np.array_equal(estimate.arrays[name], csi[name]) for name in csi)


def test_after_a_split_vector_nothing_is_trusted_until_the_sender_restarts():
    reader, whole = decoder(STREAM), vector_of(FRAMES[0]).tobytes()
    for part in (whole[:80], whole[80:] + whole[:80]):
        with pytest.raises(FrameError, match="Vector Length to 64"):
            reader.decode([part], 0)
    reader.restart()
    assert len(reader.decode([whole], 0)) == 1


def test_item_indices_expose_vectors_as_long_as_several_frames():
    def tagged(first):
        return [gnuradio.TAG_HEADER + struct.pack("<QQ", first, 0) + vector_of(FRAMES[0]).tobytes() * 4]

    reader = decoder({**STREAM, "tags": True})
    assert [reader.decode(tagged(first), 0)[-1].seq for first in (0, 4, 20, 0)] == [3, 7, 23, 3]
    for first in (1, 30):
        with pytest.raises(FrameError, match=r"several frames.*csi\.subcarriers"):
            reader.decode(tagged(first), 0)


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        (pdu(np.ones(63)), "63 samples, but a frame takes 64"),
        (pdu(np.ones(64))[:-1], "in the middle"),
        (pdu(np.ones(64), seq="seven"), "seq is 'seven'"),
        (pdu(np.ones(64), seq=0.5), "whole number"),
        (pdu(np.ones(64), t_ns=float("nan")), "t_ns is nan"),
        (b"\x07\x06\x0a\x00\x00\x00\x00\x01\x01\x00\x05", "holds uint8"),
        (b"\x06", "no PDU"),
        (b"\x0c\x00\x00\x00\x01" * 5000, "nests deeper"),
        (b"\x08\xff\xff\xff\xff" + b"\x06" * 2 * pmt.MAX_VALUES, "holds over"),
    ],
    ids=range(9),
)
def test_a_bad_pdu_is_explained(part, cause):
    with pytest.raises(FrameError, match=cause):
        decoder(PDU).decode([part], 0)


@pytest.mark.parametrize(
    ("csi", "cause"),
    [
        ({"format": "gnuradio-pdu"}, "List G and H"),
        ({**PDU, "arrays": ["G", "H", "C"]}, "List G and H"),
        ({**PDU, "tags": True}, "tags has no effect"),
        ({"arrays": ["G", "H"]}, "arrays has no effect"),
        ({**STREAM, "key": "a", "socket": "pull"}, "PUSH sink sends none"),
    ],
)
def test_keys_that_do_not_fit_the_format_are_refused(csi, cause):
    with pytest.raises(InputError, match=cause):
        lab_config(csi=csi)


@given(
    st.dictionaries(
        st.text("abcµ", min_size=1), st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False) | st.text()
    ),
    st.sampled_from([b"\x09", b"\x07"]),
    st.integers(0, 999),
)
def test_a_pdu_reads_back_with_either_kind_of_dict(metadata, link, seed):
    vector = vector_of(random_csi(seed)).astype(np.complex64)
    found, samples = gnuradio.read_pdu(pdu(vector, link, **metadata))
    assert found == metadata and np.array_equal(samples, vector)


@pytest.mark.parametrize("case", ["pub", "pub-tags", "pub-pdu"])
@given(at=st.integers(0, 400), cut=st.integers(0, 2000), junk=st.binary(max_size=12))
def test_a_damaged_message_gives_whole_frames_or_a_frame_error(case, at, cut, junk):
    (part,) = recorded(case)[0]
    parts = [part[:at] + junk + part[at + cut % 16 : None if cut % 3 else cut]]
    other_format(parts, lab_config().csi)
    with suppress(FrameError):
        for estimate in decoder(CASES[case]).decode(parts, 0):
            assert {name: a.shape for name, a in estimate.arrays.items()} == {"H": (8, 3), "G": (5, 8)}
