import re

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.sparse import csc_matrix

from controller.errors import InputError
from controller.files import open_frames
from controller.files.maps import parse_maps
from tests.files.support import SYSTEM, assert_same, gains, make_system, read, refusal, save

G, H, D, C = gains(7, 3, 5), gains(7, 5, 4), gains(7, 3, 4), gains(7, 5, 3, 4)


@pytest.mark.parametrize(
    ("variables", "maps", "direct", "expected"),
    [
        ({"G": G, "other": H}, [], None, r"no H.*--map 'H=NAME.*'other' \(7, 5, 4\)"),
        ({"G": G, "H_all": H}, ["H=h_al:frame"], None, r"Did you mean 'H_all'.*'G' \(7, 3, 5\)"),
        ({"G": G, "H": H}, ["G=H:frame,antenna,element"], None, "found no H"),
        ({"G": G, "H": H[:6]}, [], None, "differ in frames.*has 7.*has 6"),
        ({"G": G[:1], "H": H}, [], None, "differ in frames.*no frame axis"),
        ({"G": G, "H": gains(7, 2, 5, 4)}, [], None, "differ in subcarriers"),
        ({"G": G[:0], "H": H[:0]}, [], None, "is empty"),
        ({"G": gains(7, 3, 6), "H": H}, [], None, "gives 6 for the elements.*has 5.*Correct the config"),
        ({"G": G[..., None], "H": H}, ["G=G:frame,antenna,element"], None, "4 axes, not 3"),
        ({"G": G[0], "H": H}, ["G=G:antenna,element,frame"], None, "2 axes, not 3"),
        ({"G": G, "H": gains(5, 4, 1)}, ["H=H:element,user,user_antenna"], None, r"1 antennas.*\[2, 2\]"),
        ({"G": gains(3, 5, 3), "H": H}, [], None, "Several maps.*antenna,element,frame"),
        ({"G": G, "H": H, "C": C}, [], None, "given twice.*C=none"),
        ({"G": G, "H": H, "D": 100.0}, [], None, "D=none"),
        ({"G": G, "H": "text"}, [], None, "array of numbers"),
        ({"C": gains(7, 6, 3, 4)}, [], None, "add --direct-in-cascade"),
        ({"C": C}, [], "last", "Drop --direct-in-cascade"),
        ({"C": gains(7, 6, 3, 4), "D": D}, [], "last", "direct path is given twice"),
        ({"G": G, "H": H}, [], "last", "is for a cascade"),
        ({"C": C}, [], "middle", "first or last"),
        ({"C": gains(7, 20)}, ["C=C:frame,element*user"], None, r"not fit .*element\*user': that gives 1"),
        ({"C": C}, ["C"], None, "ARRAY=VARIABLE:AXES"),
        ({"C": C}, ["C=C"], None, "ARRAY=VARIABLE:AXES"),
        ({"C": C}, ["C=conj(C:frame"], None, "ARRAY=VARIABLE:AXES"),
        ({"C": C}, ["X=C:frame"], None, "one of G, H, C, D"),
        ({"C": C}, ["C=C:frames"], None, "Did you mean 'frame'"),
        ({"C": C}, ["G=C:user"], None, "G has no axis 'user'"),
        ({"C": C}, ["C=C:user,user"], None, "twice"),
        ({"C": C}, ["C=C:user", "C=C:user"], None, "mapped twice"),
    ],
)
def test_cause_and_fix(tmp_path, variables, maps, direct, expected):
    assert re.search(expected, refusal([save(tmp_path / "a.npz", **variables)], SYSTEM, maps, direct))


def test_the_suggested_map_works(tmp_path):
    paths = [save(tmp_path / "a.mat", G=G.T, H=H)]
    suggested = re.findall(r"Try --map '(.*?)'", refusal(paths))
    assert_same(read(paths, maps=suggested), G=G, H=H)


def test_sizes_must_agree_without_a_system(tmp_path):
    assert "differ in elements" in refusal([save(tmp_path / "a.npz", G=G, H=gains(7, 6, 4))], None)


def test_numpy_drops_no_axes(tmp_path):
    path = save(tmp_path / "a.npz", G=G, H=H[..., 0])
    assert "Try --map 'H=H:frame,element'" in refusal([path], make_system(users=[1]))


def test_one_name_in_two_files(tmp_path):
    message = refusal([save(tmp_path / "a.npz", G=G, H=H), save(tmp_path / "b.mat", H=H)])
    assert re.search(r"'H' is in both .*a\.npz and .*b\.mat", message)


def test_a_struct_points_to_its_field(tmp_path):
    assert "Did you mean 'ch.C'" in refusal([save(tmp_path / "a.mat", ch={"C": C})], maps=["C=ch:frame"])


@given(st.lists(st.sampled_from([*"GH=:,() '.x", "conj(", "none", "frame", "element", "G=x:"])).map("".join))
def test_a_map_is_refused_or_survives_printing(text):
    try:
        parsed = parse_maps([text])
    except InputError as error:
        assert repr(text) in str(error)
        return
    for array, found in parsed.items():
        if found and "'" not in found.variable:
            assert parse_maps([str(found).removeprefix("--map ")]) == {array: found}


def test_a_cell_of_the_wrong_size_is_named(tmp_path):
    cell = np.array([H[0], H[1, :, :2], None], dtype=object)[:2]
    assert re.search(r"'H\[0\]'.*user 0 4 antennas", refusal([save(tmp_path / "a.mat", G=G, H=cell)]))


@pytest.mark.parametrize("version", ["4", "5"])
def test_the_limit_on_what_is_held_counts_all_sparse_matrices(tmp_path, monkeypatch, version):
    savemat(tmp_path / "a.mat", dict.fromkeys("abc", csc_matrix(np.ones((8, 100)))), format=version)
    monkeypatch.setattr("controller.files.limits.HELD_BYTES", 25_000)
    open_frames([tmp_path / "a.mat"], None, ["C=a:element,frame"]).close()
    assert "over the limit" in refusal([tmp_path / "a.mat"], None, ["C=a,b,c:element,frame"])


def test_a_cell_that_fits_is_offered_before_the_config_is_blamed(tmp_path):
    sizes = np.array([G[..., :2], G, None], dtype=object)[:2]
    assert "Try --map 'G=G[1]:frame,antenna,element'" in refusal([save(tmp_path / "a.mat", G=sizes, H=H)])


def test_the_limit_on_what_is_held_counts_all_arrays(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "csi.h5", "w") as file:
        for name, shape in {"G": (100, 4, 8), "H": (100, 8, 4)}.items():
            file.create_dataset(name, data=np.ones(shape, complex), chunks=shape, compression="gzip")
    monkeypatch.setattr("controller.files.limits.HELD_BYTES", 100 * 32 * 16 + 1)
    with pytest.raises(InputError, match="with the arrays before it"):
        open_frames([tmp_path / "csi.h5"], None)
