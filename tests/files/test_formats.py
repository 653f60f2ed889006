import io
import pickle
import struct
import zipfile

import numpy as np
import pytest

from tests.files.support import assert_same, gains, read, refusal, save

G, H = gains(2, 3, 5), gains(2, 5, 4)


@pytest.mark.parametrize(("name", "misnamed"), [("a.npz", "b.mat"), ("a.mat", "b.npz"), ("a.mat", "b")])
def test_content_decides_the_format(tmp_path, name, misnamed):
    assert_same(read([save(tmp_path / name, G=G, H=H).rename(tmp_path / misnamed)]), G=G, H=H)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"[system]\n" * 50, "not in a known format"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "is a MAT v7.3"),
        (pickle.dumps({"G": 1}), "Python pickle"),
        (b"PK\x05\x06" + bytes(18), "Save a spreadsheet as CSV"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
)
def test_other_content(tmp_path, content, cause):
    (tmp_path / "a.mat").write_bytes(content)
    assert cause in refusal([tmp_path / "a.mat"])


def test_no_file(tmp_path):
    assert "cannot read" in refusal([tmp_path / "missing.npz"])
    assert "cannot read" in refusal([tmp_path])
    assert "no CSI file" in refusal([])


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
@pytest.mark.parametrize("compress", [False, True])
def test_a_cut_file_is_refused_at_open(tmp_path, name, compress):
    path = save(tmp_path / name, compress, G=G, H=H)
    whole = path.read_bytes()
    for length in range(len(whole) - 1, 10, -13):
        path.write_bytes(whole[:length])
        message = refusal([path])
        # A MAT file that is cut between two variables is a valid, shorter file.
        assert "truncated" in message or "found no" in message


@pytest.mark.parametrize(("name", "compress"), [("a.npz", False), ("a.npz", True), ("a.mat", True)])
def test_a_damaged_value_is_refused_at_open(tmp_path, name, compress):
    path = save(tmp_path / name, compress, C=gains(20, 5, 3, 4))
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0x10
    path.write_bytes(content)
    assert "damaged" in refusal([path])


def test_a_header_that_declares_more_than_is_there(tmp_path):
    header = io.BytesIO()
    declared = {"descr": "<c16", "fortran_order": False, "shape": (10**12, 5, 3, 4)}
    np.lib.format.write_array_header_1_0(header, declared)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("C.npy", header.getvalue())
    assert "declares shape" in refusal([tmp_path / "a.npz"])


class TouchesWhenUnpickled:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    pickled = np.array([TouchesWhenUnpickled(tmp_path / "unpickled")])
    assert "pickled object" in refusal([save(tmp_path / "a.npz", G=G, H=pickled)])
    assert_same(read([save(tmp_path / "b.npz", G=G, H=H, settings=pickled)]), G=G, H=H)
    assert "'x' (pickled object" in refusal([save(tmp_path / "c.npz", x=pickled)])
    assert not (tmp_path / "unpickled").exists()


def test_a_matlab_string_beside_the_channel(tmp_path):
    def element(kind, data):
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    opaque_class = element(6, struct.pack("=II", 17, 0))
    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    reference = save(tmp_path / "ids.mat", x=np.zeros((6, 1), np.uint32)).read_bytes()[128:]
    path = save(tmp_path / "a.mat", G=G, H=H)
    content = path.read_bytes()
    path.write_bytes(content[:128] + element(14, opaque_class + names + reference) + content[128:])
    assert_same(read([path]), G=G, H=H)


def test_a_damaged_type_tag_does_not_crash_scipy(tmp_path):
    path = save(tmp_path / "a.mat", G=G, H=H)
    doubles, unknown = (struct.pack("=II", data_type, G.real.nbytes) for data_type in (9, 73))
    path.write_bytes(path.read_bytes().replace(doubles, unknown))
    assert "unknown data type 73" in refusal([path])


SWEEP = "".join(f"{3e9 + 5e6 * point:.0f},-53.6,{point - 80}\n" for point in range(4))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.txt", "# GHZ S DB R 50\n5.1 -40 161\n", "Touchstone"),
        ("a.txt", "! 2 ports\n#  r 50.0 ri  hz ! note\n5e9 0.1 0.2\n! end", "Touchstone"),
        ("a.ts", "[Version] 2.0\n#\n[Number of Ports] 1\n5.1 0.1 20\n", "Touchstone"),
        ("a.S2P", "5.1 0.1 20 0.1 20 0.1 20 0.1 20\n", "Touchstone"),
        ("a.cti", "CITIFILE A.01.00\nDATA S[2,1] RI\nBEGIN\n0.1,0.2\nEND\n", "CITIfile"),
        ("a.csv", f"!CSV\nBEGIN CH1\nFreq(Hz),S21(DB),S21(DEG)\n{SWEEP}END\n", "'S21(DB)', 'S21(DEG)'"),
        ("a.csv", f"! DATA Freq,S21 Mag,S21 Phase\nBEGIN\n{SWEEP}END\n", "'S21 Mag', 'S21 Phase'"),
        ("a.csv", "freq[Hz];re:Trc1_S21;im:Trc1_S21;\n3,0E9;0,1;0,2;\n", "export of a trace"),
        ("a.csv", "n,f (GHz),re,im\n0,5.1,0.1,0.2\n1,5.2,0.1,0.2\n", "export of a trace"),
        ("a.csv", '"# Trace 1"\nFrequency, Formatted Data\n+3.0E+09, -5.3E+01\n', "export of a trace"),
        ("a.dat", "Span;1e6;Hz\nRBW;3e3;Hz\ny-Unit;dBm;\nValues;2;\n3e9;-80\n4e9;-81\n", "export of a trace"),
        ("a.csv", f"Model,4071\nFREQ1.GHZ,LOGMAG1,PHASE1\n{SWEEP}", "'LOGMAG1', 'PHASE1'"),
        ("a.csv", SWEEP, "export of a trace"),
        ("a.csv", "S21(DB),S21(DEG)\n-53.6,20\n", "'S21(DB)' and a column 'S21(DEG)'"),
        ("a.csv", "az ; el,small,large\n-20 ; 10,-76.2,-60.7\n", "line 2, column 1: '-20 ; 10'"),
        ("a.csv", "beam;gain\n-20, 10;-76,2\n", "line 2, column 1: '-20, 10'"),
    ],
)
def test_text_that_holds_no_channel_is_named(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    assert cause in refusal([tmp_path / name])


@pytest.mark.parametrize(
    "heading",
    ["# H", "# G H", "! run 3, 5.5 GHz", "Frequency: 5.5 GHz", "freq0,freq1,freq2,freq3,freq4"],
)
def test_a_channel_is_not_taken_for_a_trace(tmp_path, heading):
    g = np.sort(abs(G[0]), axis=0) / 10
    np.savetxt(tmp_path / "G.csv", g, delimiter=",", header=heading, comments="")
    assert_same(read([tmp_path / "G.csv", save(tmp_path / "a.npz", H=H[:1])]), G=g[None], H=H[:1])
