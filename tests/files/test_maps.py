"""Expressions, lists, cells, indices, rows and columns, and files one after another."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import risctl
from controller.errors import InputError
from controller.files import frames, open_frames
from tests import support
from tests.files.support import SYSTEM, assert_same, cells, gains, make_system, read, refusal, save

G, H, D, C = gains(7, 3, 5), gains(7, 5, 4), gains(7, 3, 4), gains(7, 5, 3, 4)
SINGLES = make_system(users=[1] * 4)
GAIN = np.abs(gains(5, 4))


def assert_close(found, **expected):
    assert {name: array.shape for name, array in found.items()} == {n: a.shape for n, a in expected.items()}
    for name, array in expected.items():
        np.testing.assert_allclose(found[name], array, rtol=1e-12)


def parts(values):
    return np.stack([values.real, values.imag], -1)


def users(values):
    return {f"h{number + 1}": values[..., number] for number in range(4)}


FORMS = {
    "a+1j*b:frame,element,user": {"a": H.real, "b": H.imag},
    " a - 1i .* b : frame, element, user": {"a": H.real, "b": -H.imag},
    "conj(a+b*1j):frame,element,user": {"a": H.real, "b": -H.imag},
    "db(a)*deg(b):frame,element,user": {"a": 20 * np.log10(abs(H)), "b": np.angle(H, deg=True)},
    "a*conj(rad(b)):frame,element,user": {"a": abs(H), "b": -np.angle(H)},
    "db(-loss)*h:frame,element,user": {"loss": np.uint8(40), "h": H * 100},
    "1e-3*h/sqrt(p):frame,element,user": {"p": 4.0, "h": H * 2000},
    "gain*h:frame,element,user": {"gain": GAIN, "h": H / GAIN},
    "gain*conj(h):frame,element,user,re_im": {"gain": GAIN[None, ..., None], "h": parts(H.conj() / GAIN)},
    "h1,h2,h3,h4:frame,element": users(H),
    "conj(h1,h2,h3,h4):element,frame": users(H.conj().swapaxes(0, 1)),
    "h1,conj(h2),2*h3,a+1j*b:frame,element,user": {
        "h1": H[..., :1],
        "h2": H[..., 1:2].conj(),
        "h3": H[..., 2:3] / 2,
        "a": H[..., 3:].real,
        "b": H[..., 3:].imag,
    },
    "h:0,frame,element,2,user,0": {"h": np.stack([0 * H, 2 * H, H], 2)[None, ..., None]},
    "h:frame,column=1*row,user": {"h": H},
    "a+b:frame,element,user": {"a+b": H, "a": 2 * H, "b": 3 * H},
    "conj(h):frame,element,user": {"conj(h)": H, "h": 2 * H},
    "2*h-1,h2,h3,h4:frame,element": users(H) | {"h-1": H[..., 0] / 2, "h": H[..., 1]},
}


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
@pytest.mark.parametrize("system", [SINGLES, None])
@pytest.mark.parametrize("form", FORMS)
def test_each_form(tmp_path, name, system, form):
    path = save(tmp_path / name, G=G, **FORMS[form])
    assert_close(read([path], system, [f"H={form}"]), G=G, H=H)


CELL_FORMS = {
    "h:frame,element,user": {"h": cells(H)},
    "h:user,element,frame": {"h": cells(H.T)},
    "h:element,frame,user": {"h": cells(H.swapaxes(0, 1))},
    "a+1j*b:frame,user,element": {"a": cells(H.real.swapaxes(1, 2)), "b": cells(H.imag.swapaxes(1, 2))},
    "gain*conj(h):frame,element,user": {"gain": GAIN, "h": cells(H.conj() / GAIN)},
    "h:frame,element,user,1": {"h": cells(np.stack([0 * H, H], -1))},
    "h:1,frame,element,user": {"h": cells([0 * H, H])},
    "s.h:frame,element,user": {"s": cells([{"h": each} for each in H])},
    "h:frame,user,element": {"h": cells(H.swapaxes(1, 2)[..., None], axes=2)},
    "h:user,frame,element,user_antenna": {
        "h": cells([cells(each) for each in np.moveaxis(H, 2, 0)[..., None]])
    },
    "h1,h2,h3,h4:frame,element": {name: cells(each[..., None]) for name, each in users(H).items()},
}


@pytest.mark.parametrize("system", [SINGLES, None])
@pytest.mark.parametrize("form", CELL_FORMS)
def test_cells_hold_any_axis(tmp_path, system, form):
    path = save(tmp_path / "a.mat", g=cells(G), **CELL_FORMS[form])
    assert_close(read([path], system, ["G=g:frame,antenna,element", f"H={form}"]), G=G, H=H)


@pytest.mark.parametrize("system", [SINGLES, None])
def test_cells_are_still_users_where_the_axes_of_one_cell_begin_with_frames(tmp_path, system):
    path = save(tmp_path / "a.mat", G=G, h=cells(np.moveaxis(H, 2, 0)))
    assert_same(read([path], system, ["H=h:frame,element,user"]), G=G, H=H)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    axes=st.permutations(["frame", "row", "column", "antenna", "2", "re_im"]),
    order=st.permutations(range(7)),
    suffix=st.sampled_from([".npz", ".mat"]),
)
def test_forms_combine_in_any_order_of_axes_and_of_reading(tmp_path_factory, axes, order, suffix):
    ours = ["frame", "row", "column", "antenna", "2", "re_im"]
    wanted, gain = gains(7, 2, 3, 4, 3, 2), np.abs(gains(1, 2, 3, 1, 3, 1))
    turn = [ours.index(axis) for axis in axes]
    stored = {f"c{user}": (parts(wanted[..., user].conj()) / gain).transpose(turn) for user in range(2)}
    path = save(tmp_path_factory.getbasetemp() / f"all{suffix}", gain=gain.transpose(turn), **stored)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(frames, "BLOCK_BYTES", 2000)
        maps = [f"C=gain*conj(c0,c1):{','.join(axes)}"]
        with open_frames([path], make_system(4, 6, [1, 1]), maps, surface=(2, 3)) as found:
            for index in order:
                assert_close(found[index], C=wanted[index, ..., 2, :].reshape(6, 4, 2))


def test_a_matlab_gain_has_lost_its_last_axes(tmp_path):
    stored = {"G": G, "gain": GAIN, "h": np.moveaxis(H / GAIN, 0, -1)}
    maps = ["H=gain*h:element,user,frame"]
    assert_close(read([save(tmp_path / "a.mat", **stored)], maps=maps), G=G, H=H)
    assert "does not broadcast" in refusal([save(tmp_path / "a.npz", **stored)], maps=maps)


def test_rows_and_columns_must_be_the_configs(tmp_path):
    path, system = save(tmp_path / "a.npz", c=gains(2, 3)), make_system(1, 6, [1])
    with pytest.raises(InputError, match="gives 3 for the rows, where the config has 2"):
        open_frames([path], system, ["C=c:column,row"], surface=(2, 3))


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ("__import__('os').getcwd():frame", "no function __import__"),
        ("h**2:frame", "a variable is missing"),
        ("h+j*h:frame", "written 1j"),
        ("h':frame", "write conj()"),
        ("h(2):frame", "put its number among the axes"),
        ("h+1j*hh:frame", "no variable 'hh'"),
        ("h,0:frame", "a variable is needed"),
        pytest.param("-" * 600 + "(" * 400 + "h:frame", "nested too deeply", id="deep"),
        ("db(h):frame,element,user", "takes real values"),
        ("h:7,element,user", "has no index 7"),
        ("h:-1,element,user", "counts from 0"),
        ("h:frame,row,user", "Name both"),
        ("h,h,h:frame,element,user", "gives 3 users, where the config has 2"),
        ("ragged:frame,element,user", "'ragged[1]' has another shape"),
        ("ragged+long:frame,element,user", "differ in their cells"),
    ],
)
def test_refusals(tmp_path, form, cause):
    path = save(tmp_path / "a.mat", G=G, h=H, ragged=cells([H[0], H[1, :4], H[2]]), long=cells(H))
    assert cause in refusal([path], maps=[f"H={form}"])


def test_files_follow_in_natural_order(tmp_path):
    """MATLAB drops the frame axis of the batch that has only one."""
    batches = {"f10": slice(4, 7), "f2": 3, "f1": slice(3)}
    paths = [save(tmp_path / f"{name}.mat", G=G[part].T, H=H[part].T) for name, part in batches.items()]
    maps = ["G=G:element,antenna,frame", "H=H:user,element,frame"]
    found = list(risctl.read(*paths, maps=maps, concatenate=True))
    assert_same({name: np.stack([frame[name] for frame in found]) for name in "GH"}, G=G, H=H)
    with open_frames(paths, SYSTEM, maps, concatenate=True) as joined:
        for index in (6, 0, 3, -3):
            assert_same(joined[index], G=G[index], H=H[index])
    assert "add --concatenate" in refusal(paths, maps=maps)


@pytest.mark.parametrize("maps", [[], ["H=H_0:element,user"]])
def test_series_of_single_arrays_beside_a_file_for_all_frames(tmp_path, maps):
    np.save(tmp_path / "G.npy", G[0])
    for index in range(7):
        np.save(tmp_path / f"H_{index}.npy", H[index])
        save(tmp_path / f"direct{index}.npz", D=D[index])
    found = read(list(tmp_path.iterdir()), maps=maps, concatenate=True)
    assert_same(found, G=np.stack([G[0]] * 7), H=H, D=D)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ([{"G": G, "H": H}, {"G": G, "H": H, "D": D}], "f0.npz has no 'D'"),
        ([{"G": G, "H": H}, {"note": 1}], "f1.npz holds none of G, H"),
        ([{"G": G, "H": H}, {"G": G, "H": H[..., :3]}], "may differ only in their frames"),
        ([{"G": G, "H": H}, {"G": G, "H": H[:6]}], "differ in frames"),
        ([{"G": G}, {"H": H[0]}, {"H": H[1]}], "would repeat"),
        ([{"G": G}] * 2 + [{"H": H}] * 3, "as many of each"),
    ],
)
def test_files_that_cannot_follow_each_other(tmp_path, files, cause):
    paths = [save(tmp_path / f"f{number}.npz", **arrays) for number, arrays in enumerate(files)]
    with pytest.raises(InputError, match=cause):
        open_frames(paths, None, concatenate=True)


def test_solve_designs_for_the_channel_that_the_files_hold(tmp_path):
    csi = support.random_csi(frames=(3,))
    for index, (g, h) in enumerate(zip(csi["G"], csi["H"], strict=True)):
        save(
            tmp_path / f"f{index + 9}.npz",
            a=g.real.reshape(5, 2, 4),
            b=g.imag.reshape(5, 2, 4),
            H=h,
            Hd=g @ h,
        )
    support.write_lab(tmp_path, ris={"shape": [2, 4]})
    flags = ["--concatenate", "--map", "G=a+1j*b:antenna,row,column", "--jsonl"]
    done = support.risctl("solve", *sorted(tmp_path.glob("*.npz")), *flags, cwd=tmp_path)
    rates = [
        support.rate_of(record, {name: array[index] for name, array in csi.items()}) - record["sum_rate"]
        for index, record in enumerate(support.records_of(done))
    ]
    assert rates == pytest.approx([0, 0, 0], abs=1e-6) and done.stderr.count("like the direct path") == 1
