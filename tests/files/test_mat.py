"""MAT files of every version and class, and how little of them is held."""

import struct
import tracemalloc
import zlib
from contextlib import ExitStack

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_matrix

from controller.errors import InputError
from controller.files import inflating, limits
from controller.files.formats import list_variables
from controller.files.inspection import mean_gain
from controller.files.variable import reading
from tests.files.support import assert_same, gains, read, refusal, save
from tests.files.test_lab_files import compound, save_v73

G, H = gains(3, 5), gains(5, 4)
D = gains(3, 4) * np.eye(3, 4, 1)
VERSIONS = [{"format": "4"}, {}, {"do_compression": True}]


def contents(path):
    with ExitStack() as open_files, reading(path):
        return {each.name: each.open()[()] for each in list_variables(path, open_files) if each.open}


def cells(*values):
    return np.array([*values, None], object)[:-1]


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    "direct",
    [
        D,
        csc_matrix(D),
        csc_matrix(D.real),
        csc_matrix(D != 0),
        csc_matrix((3, 4)),
        D != 0,
        np.int16(9 * D.real),
    ],
)
def test_full_sparse_and_logical_arrays(tmp_path, version, direct):
    savemat(tmp_path / "a.mat", {"G": G, "note": "text", "H": H, "D": direct}, **version)
    full = direct if isinstance(direct, np.ndarray) else direct.toarray()
    assert_same(read([tmp_path / "a.mat"]), G=G[None], H=H[None], D=full[None])


@pytest.mark.parametrize("version", VERSIONS)
def test_frames_of_a_sparse_matrix(tmp_path, version):
    rows = gains(20_000, 60) * (np.random.default_rng(0).random((20_000, 60)) < 0.01)
    savemat(tmp_path / "a.mat", {"by_row": csc_matrix(rows), "by_column": csc_matrix(rows.T)}, **version)
    with ExitStack() as open_files:
        by_row, by_column = (each.open() for each in list_variables(tmp_path / "a.mat", open_files))
        np.testing.assert_array_equal(by_row[(slice(70, 900),)], rows[70:900])
        np.testing.assert_array_equal(by_column[:, 70:900], rows[70:900].T)


def test_sparse_and_logical_arrays_in_other_formats(tmp_path):
    path, stored = save_v73(tmp_path / "a.mat", mask=("logical", np.uint8(D != 0).T, {})), csc_matrix(D)
    with h5py.File(path, "r+") as file:
        file["D/data"], file["D/ir"], file["D/jc"] = compound(stored.data), stored.indices, stored.indptr
        file["none/jc"] = np.zeros(5, np.uint64)
        file["D"].attrs["MATLAB_sparse"] = file["none"].attrs["MATLAB_sparse"] = 3
    assert_same(contents(path), D=D, mask=D != 0, none=np.zeros((3, 4)))
    assert_same(contents(save(tmp_path / "a.npz", mask=D != 0)), mask=D != 0)


def test_v4_from_a_big_endian_machine(tmp_path):
    values = b"".join(part.astype(">f8").tobytes("F") for part in (G.real, G.imag))
    (tmp_path / "a.mat").write_bytes(struct.pack(">5I", 1000, 3, 5, 1, 2) + b"G\0" + values)
    assert_same(contents(tmp_path / "a.mat"), G=G)


@pytest.mark.parametrize("compress", [False, True])
def test_nested_cells_and_structs(tmp_path, monkeypatch, compress):
    monkeypatch.setattr(inflating, "BLOCK_BYTES", 100)
    monkeypatch.setattr(inflating, "RECENT_BLOCKS", 2)
    grid = cells(*(G * k for k in range(6))).reshape(2, 3)
    path = save(
        tmp_path / "a.mat", compress, s={"grid": grid, "note": "x", "in": {"D": csc_matrix(D)}, "H": H}
    )
    expected = {f"s.grid[{k // 3},{k % 3}]": G * k for k in range(6)} | {"s.in.D": D, "s.H": H}
    assert_same(found := contents(path), **expected)
    assert list(found) == list(expected)


@pytest.mark.parametrize("version", VERSIONS[:2])
def test_any_damaged_byte_is_read_or_refused(tmp_path, version):
    nested = {} if version else {"s": {"c": cells(1.0, "x")}}
    savemat(path := tmp_path / "a.mat", {"D": csc_matrix(D), **nested}, **version)
    whole, refused = path.read_bytes(), 0
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x09]) + whole[place + 1 :])
        try:
            contents(path)
        except InputError:
            refused += 1
    assert refused > 10
    path.write_bytes(whole[:-1])
    assert "truncated" in refusal([path])


def test_a_compressed_variable_with_no_checksum(tmp_path):
    whole = save(path := tmp_path / "a.mat", G=G).read_bytes()
    packed = zlib.compress(whole[128:])[:-4]
    path.write_bytes(whole[:128] + struct.pack("=II", 15, len(packed)) + packed)
    assert_same(contents(path), G=G)


@pytest.mark.parametrize("compress", [False, True])
def test_unrelated_structs_are_not_held(tmp_path, monkeypatch, compress):
    monkeypatch.setattr(inflating, "RECENT_BLOCKS", 2)
    unrelated = np.zeros((2000, 2000))
    path = save(tmp_path / "a.mat", compress, a={"big": unrelated, "G": G}, b={"big": unrelated}, H=H)
    tracemalloc.start()
    try:
        found = read([path], maps=["G=a.G:antenna,element"])
        assert tracemalloc.get_traced_memory()[1] < unrelated.nbytes / 3
        with ExitStack() as open_files:  # as `inspect` does
            variables = list_variables(path, open_files)
            assert [mean_gain(each).db == -np.inf for each in variables] == [True, False, True, False]
            assert tracemalloc.get_traced_memory()[1] < unrelated.nbytes / 2
    finally:
        tracemalloc.stop()
    assert_same(found, G=G[None], H=H[None])


def test_the_cells_of_all_variables_are_counted_together(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ENTRIES", 5)
    path = save(tmp_path / "a.mat", a=cells(G, G, G), b=cells(G, G, G), G=G, H=H)
    assert list(contents(path)) == ["a[0]", "a[1]", "a[2]", "G", "H"]
    assert "over the size limit" in refusal([path], maps=["G=b:antenna,element"])
