import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import FrameError, log
from controller.files import open_frames
from controller.model import check_channel
from tests.files.support import SYSTEM, assert_same, gains, make_system, read, save

G, H, D, C = gains(7, 3, 5), gains(7, 5, 4), gains(7, 3, 4), gains(7, 5, 3, 4)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
@pytest.mark.parametrize("system", [SYSTEM, None])
@pytest.mark.parametrize("leading", [(), (1,), (7,), (1, 1), (7, 2)])
@pytest.mark.parametrize("arrays", ["GH", "GHD", "C", "CD"])
def test_own_layout(tmp_path, name, system, leading, arrays):
    stored = {array: gains(*leading, *SYSTEM.shapes[array]) for array in arrays}
    found = read([save(tmp_path / name, note="unrelated", **stored)], system)
    assert_same(found, **{array: value if leading else value[None] for array, value in stored.items()})


@pytest.mark.parametrize("leading", [(5,), (7,), (7, 5)])
def test_own_layout_after_matlab_dropped_the_user_axis(tmp_path, leading):
    g, h = gains(*leading, 3, 5), gains(*leading, 5)
    assert_same(read([save(tmp_path / "a.mat", G=g, H=h)], make_system(users=[1])), G=g, H=h[..., None])


@given(
    axes=st.permutations(["frame", "subcarrier", "element", "antenna", "user", "user_antenna"]),
    lengths=st.tuples(*[st.integers(1, 3)] * 6),
    suffix=st.sampled_from([".npz", ".mat"]),
    conjugate=st.booleans(),
)
def test_any_axis_order(tmp_path_factory, axes, lengths, suffix, conjugate):
    ours = ["frame", "subcarrier", "element", "antenna", "user", "user_antenna"]
    cascade = gains(*lengths)
    stored = cascade.transpose([ours.index(axis) for axis in axes])
    while suffix == ".mat" and stored.ndim > 2 and stored.shape[-1] == 1:
        stored = stored[..., 0]
    path = save(tmp_path_factory.getbasetemp() / f"order{suffix}", x=stored.conj() if conjugate else stored)
    system = make_system(lengths[3], lengths[2], [lengths[5]] * lengths[4])
    found = read([path], system, [f"C={'conj(x)' if conjugate else 'x'}:{','.join(axes)}"])
    assert_same(found, C=np.concatenate([cascade[..., user, :] for user in range(lengths[4])], axis=-1))


def test_no_user_axis_and_a_static_array(tmp_path):
    path = save(tmp_path / "a.npz", G=G[0], h=H[:, :, 0].T)
    found = read([path], make_system(users=[1]), [" H = h : element, frame "])
    assert_same(found, G=np.stack([G[0]] * 7), H=H[:, :, :1])


def test_a_matlab_column_is_a_vector(tmp_path):
    path = save(tmp_path / "a.mat", G=G, h=H[0, :, :1])
    assert_same(read([path], make_system(users=[1]), ["'H=h:element'"]), G=G, H=np.stack([H[0, :, :1]] * 7))


def test_struct_fields_in_several_files(tmp_path):
    first = save(tmp_path / "a.mat", compress=True, ch={"G": G.T, "up": {"H": H}, "note": "text"}, seed=1)
    second = save(tmp_path / "b.npz", D=D, seed=2)
    maps = ["G=ch.G:element,antenna,frame", "H=conj(ch.up.H):frame,element,user"]
    assert_same(read([first, second], maps=maps), G=G, H=H.conj(), D=D)


def test_maps_win_over_our_own_names(tmp_path):
    path = save(tmp_path / "a.npz", G=H, H=G, C=3e8, D=100.0)
    maps = ["G=H:frame,antenna,element", "H=G:frame,element,user", "D=none"]
    assert_same(read([path], maps=maps), G=G, H=H)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32", ">f8", "complex64"])
def test_integer_and_real_arrays(tmp_path, name, dtype):
    cascade = np.arange(120).reshape(2, 5, 3, 4)
    path = save(tmp_path / name, x=cascade.astype(dtype))
    assert_same(read([path], maps=["C=conj(x):frame,element,antenna,user"]), C=cascade)


@pytest.mark.parametrize("leading", [(7,), (7, 2)])
@pytest.mark.parametrize("where", ["first", "last"])
def test_direct_in_cascade(tmp_path, leading, where):
    cascade, direct = gains(*leading, 5, 3, 4), gains(*leading, 3, 4)
    stored = np.insert(cascade, 0 if where == "first" else 5, direct, axis=len(leading))
    assert_same(read([save(tmp_path / "a.npz", C=stored)], direct=where), C=cascade, D=direct)


def test_indexing_gives_copies(tmp_path):
    with open_frames([save(tmp_path / "a.npz", G=G[0], H=H)], SYSTEM) as frames:
        frames[0]["G"][:] = 0
        assert len(frames) == 7
        assert_same(frames[-1], G=G[0], H=H[6])
        with pytest.raises(IndexError):
            frames[7]


def test_nan_costs_only_its_frame(tmp_path):
    cascade = C.copy()
    cascade[1, 0, 0, 0] = np.nan
    with open_frames([save(tmp_path / "a.npz", C=cascade)], SYSTEM) as frames:
        with pytest.raises(FrameError, match="NaN"):
            check_channel(SYSTEM, frames[1])
        assert_same(check_channel(SYSTEM, frames[2]).arrays(), C=C[2])


def test_an_unused_file_and_parts_taken_for_subcarriers_are_warned_of(tmp_path, monkeypatch):
    warnings = []
    monkeypatch.setattr(log, "warning", lambda text, *values: warnings.append(text % values))
    paths = [save(tmp_path / "a.npz", C=np.stack([C.real, C.imag], 1)), save(tmp_path / "b.npz", direct=D)]
    maps = ["C=C:frame,re_im,element,antenna,user", "D=direct:frame,antenna,user"]
    assert_same(read(paths, maps=maps), C=C, D=D)
    assert not warnings
    read(paths)
    unused, parts = warnings
    assert f"nothing is read from {paths[1]}" in unused and "read as 2 subcarriers" in parts
