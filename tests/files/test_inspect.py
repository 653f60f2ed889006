import os
import re
import shlex
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from controller.errors import InputError, log
from controller.files import inspection, open_frames
from controller.files.formats import list_variables
from controller.files.interpretations import Search
from controller.files.variable import Variable
from controller.files.views import Expected
from risctl.cli.inspect_command import inspect
from tests.files.support import assert_same, cells, gains, read, save
from tests.support import lab_config, random_csi, risctl, write_lab

CSI = random_csi(frames=(7,))


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Inspect arrays, and return the output with the warnings."""
    monkeypatch.setattr(log, "warning", lambda text, *values: print("warning:", text % values))

    def run(arrays, config=True, maps=None, **changes):
        np.savez(tmp_path / "csi.npz", **arrays)
        inspect([tmp_path / "csi.npz"], write_lab(tmp_path, **changes) if config else None, maps)
        return capsys.readouterr().out

    return run


def flag_lines(text):
    return [line.strip() for line in text.splitlines() if line.startswith("  --map")]


@pytest.mark.skipif(os.name != "posix", reason="needs sh")
def test_the_one_map_survives_a_shell_and_reads_the_channel(tmp_path):
    name = "it's $HOME `echo x`; [red]*"
    np.savez(tmp_path / "a.npz", **{name: CSI["G"].T, "h": CSI["H"].T, "D": np.arange(4)})
    done = risctl("inspect", tmp_path / "a.npz", "-c", write_lab(tmp_path))
    assert "One map fits" in done.stdout and "Conjugation" in done.stdout
    (line,) = flag_lines(done.stdout)
    words = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {line}"], text=True).splitlines()
    with open_frames([tmp_path / "a.npz"], lab_config().build_system(), words[1::2]) as frames:
        assert np.array_equal(frames[3]["G"], CSI["G"][3]) and frames[3].keys() == {"G", "H"}


def cells_of(h):
    return cells([h[..., :2], h[..., 2]])  # as MATLAB drops the last axis of the second user


def parts_of(values):
    return np.stack([values.real, values.imag], -1)


@pytest.mark.parametrize(
    ("variables", "count"),
    [
        ({"g": CSI["G"], "h": cells_of(CSI["H"])}, 1),
        ({"G": CSI["G"], "H": cells_of(CSI["H"])}, 1),
        ({"g": parts_of(CSI["G"]), "h": parts_of(CSI["H"])}, 1),
        ({"g": CSI["G"].reshape(7, -1), "h": CSI["H"]}, 2),
        ({"g": parts_of(CSI["G"]).reshape(7, -1), "h": CSI["H"]}, 4),
    ],
    ids=["cells", "own cells", "parts", "rows", "rows of parts"],
)
def test_cells_parts_and_rows_get_a_map_that_can_be_pasted(tmp_path, capsys, variables, count):
    path = save(
        tmp_path / ("a.mat" if any(v.dtype == object for v in variables.values()) else "a.npz"), **variables
    )
    inspect([path], write_lab(tmp_path))
    lines = flag_lines(capsys.readouterr().out)
    assert len(lines) == count
    maps = shlex.split(lines[0])[1::2]
    assert_same(read([path], lab_config().build_system(), maps), **CSI)
    inspect([path], write_lab(tmp_path), maps)
    assert flag_lines(capsys.readouterr().out) == lines[:1]


G, H, D = CSI["G"] / 100, CSI["H"] / 100, gains(7, 5, 3) / 1e4
GAIN = np.linspace(0.01, 0.02, 24).reshape(8, 3)
LONG = {name: np.concatenate([array] * 40) for name, array in CSI.items()}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"G": G, "H": H, "Hd": D}, {"G": G, "H": H, "D": D}),
        ({"G_real": G.real, "G_imag": G.imag, "ch": {"re": H.real, "im": H.imag}}, None),
        ({"G": G, "h_dB": 20 * np.log10(abs(H)), "h_phase": np.angle(H, deg=True)}, None),
        ({"G": G, "h_abs": abs(H), "h_angle": np.angle(H)}, None),
        ({"G": G, "h9": H[..., :2], "h10": H[..., 2]}, None),
        ({"G": G, "h1r": H[..., :2].real, "h1i": H[..., :2].imag, "h2": H[..., 2]}, None),
        ({"G": G, "w": CSI["H"], "x": GAIN}, {"G": G, "H": GAIN * CSI["H"]}),
        ({"g": CSI["G"], "h": CSI["H"], "PL_h_dB": 40, "PL_g_dB": 20}, {"G": 10 * G, "H": H}),
        ({"g": G[:, None, :, None], "h": H[None, ..., None]}, None),
        ({"g": G.reshape(7, 5, 2, 4), "h": H.reshape(7, 2, 4, 3).swapaxes(1, 2)}, None),
        ({"g": G, "h": np.stack([H, 2 * H], -1)}, None),
        ({name: cells(array) for name, array in LONG.items()}, LONG),
        ({"GH_all": G.swapaxes(1, 2).conj(), "G_all": G, "hH": H.conj(), "h": H, "err": 2 * H}, None),
    ],
    ids=[
        "direct",
        "parts",
        "dB",
        "radians",
        "users",
        "mixed",
        "gains",
        "losses",
        "ones",
        "panel",
        "index",
        "cells",
        "copies",
    ],
)
def test_the_right_map_comes_first(tmp_path, capsys, variables, expected):
    path = save(tmp_path / "a.mat", **variables)
    inspect([path], write_lab(tmp_path, ris={"shape": [2, 4]}))
    text = capsys.readouterr().out
    found = read([path], lab_config().build_system(), shlex.split(flag_lines(text)[0])[1::2])
    assert found.keys() == (expected := expected or {"G": G, "H": H}).keys()
    assert all(np.allclose(found[name], array, atol=0) for name, array in expected.items())
    assert "no --map is needed" not in text


def test_names_and_gains_tell_links_of_one_shape_apart(run):
    links = {"H_BU": gains(7, 4, 4) / 1e4, "ue_ris": gains(7, 4, 4) / 10, "H_BI": gains(7, 4, 4) / 100}
    assert re.findall("=(.*?):", flag_lines(run(links, config=False))[0]) == ["H_BI", "ue_ris", "H_BU"]
    unnamed = dict(zip("xyz", [links["ue_ris"], links["H_BI"], gains(7, 4, 4) * 10], strict=True))
    assert "D=z" not in flag_lines(run(unnamed, config=False))[0]


def test_matlab_doubles_are_told_apart_and_numbered_files_are_concatenated(tmp_path, capsys):
    paths = [save(tmp_path / f"f{index}.mat", g=G[index], h=H[index], fc=3e9) for index in range(7)]
    inspect(paths, write_lab(tmp_path))
    text = capsys.readouterr().out
    assert flag_lines(text) == ["--map 'G=g:antenna,element' --map 'H=h:element,user' --concatenate"]
    assert "complex double" in text and "real double" in text and "in 7 frames" in text


@pytest.mark.parametrize(
    ("arrays", "cause", "blamed"),
    [
        ({"g": gains(7, 5, 9), "h": gains(7, 9, 3)}, "with 9 for the elements", True),
        ({"g": G, "h": H[..., :2]}, "with 2 for the user antennas", True),
        ({"c": gains(7, 8, 6, 3)}, "with 6 for the antennas", True),
        ({"g": G}, "nothing else fits as H", False),
        ({"g": G, "h": H[:6]}, "differ in frames", False),
        ({"x": gains(7 * 120)}, "write the map yourself", False),
    ],
)
def test_the_config_is_blamed_only_where_it_is_the_cause(run, arrays, cause, blamed):
    with pytest.raises(InputError, match=cause) as caught:
        run(arrays)
    assert ("the config" in str(caught.value)) == blamed


def test_equal_sizes_are_called_ambiguous(run):
    csi = random_csi(frames=(7,), antennas=8)
    text = run({"g": csi["G"], "h": csi["H"]}, system={"antennas": 8})
    assert len(flag_lines(text)) == 2 and "Ambiguous: the order of the axes of G" in text
    assert "The shapes also allow" in run(csi, system={"antennas": 8})


def test_a_given_map_narrows_the_rest_without_a_config(run):
    text = run({"g": CSI["G"], "h": CSI["H"]}, config=False, maps=["G=conj(g):frame,antenna,element"])
    assert flag_lines(text) == ["--map 'G=conj(g):frame,antenna,element' --map 'H=h:frame,element,user'"]


def test_a_longer_cascade_offers_both_places_for_the_direct_path(run):
    text = run({"c": np.ones((9, 5, 3, 7))})
    assert [shlex.split(line)[-1] for line in flag_lines(text)] == ["first", "last"]


@pytest.mark.parametrize("config", [True, False])
def test_wideband_is_found(run, config):
    csi = random_csi(frames=(7, 4))
    text = run({"g": csi["G"], "h": csi["H"]}, config)
    assert flag_lines(text)[0].count("subcarrier") == 2


@pytest.mark.parametrize(("gain", "warning"), [(1, None), (1e4, "above"), (1e12, "above"), (1e-4, "below")])
def test_snr_and_unit_warning(run, gain, warning):
    text = run({"G": np.full((5, 8), gain), "H": np.ones((8, 3))})
    expected = 10 * np.log10(8 * gain**2 * (1 + 10**0.3) / 0.1)
    assert f"SNR: {expected:.1f} dB" in text and f" {20 * np.log10(gain):.1f} dB" in text
    assert f"dB is {warning}" in text if warning else "warning:" not in text


def test_bad_frames_and_unusable_variables_are_named(run):
    g = CSI["G"].copy()
    g[2], g[5, 0, 0] = 0, np.nan
    text = run({"G": g, "H": CSI["H"], "note": np.array("x"), "e": np.ones(0), "a\x1b[2J\nb": np.ones(2)})
    assert "all zero: 1 in 7 frames, at index 2" in text and "infinity: 1 in 7 frames, at index 5" in text
    assert "\x1b" not in text and "rename it" in text and "not read" in text and "empty" in text


def test_no_fit_names_the_sizes(run):
    with pytest.raises(InputError, match="no variables fit antennas = 5, elements = 8"):
        run({"x": np.ones((4, 6))})


@pytest.mark.parametrize("from_matlab", [False, True])
def test_a_huge_variable_is_sampled(from_matlab):
    values = np.broadcast_to(0.1j, (10**4, 10**4, 10**3))
    gain = inspection.mean_gain(Variable(Path(), "x", values.shape, "", lambda: values, from_matlab))
    assert gain.db == pytest.approx(-20) and 0 < gain.values <= inspection.MOST_VALUES


def test_a_sample_is_called_one(run, monkeypatch):
    monkeypatch.setattr(inspection, "MOST_VALUES", 80)
    text = run(CSI)
    assert "in a sample of 80 of 280 values" in text and "a sample of 5 of 7 frames" in text


def test_every_interpretation_opens(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"g": CSI["G"].T, "h": CSI["H"].T, "v": np.ones((8, 1)), "n": 3.0})
    with ExitStack() as files:
        variables = list_variables(path, files)
        interpretations = Search(variables, Expected(), {}, [None], inspection.Samples()).interpretations
    assert len(interpretations) > 1
    for interpretation in interpretations:
        with open_frames([path], None, [x.map.text for x in interpretation.layouts]) as frames:
            assert len(frames) == interpretation.sizes()["frame"]


def test_public_link_files_have_one_map(public_data, tmp_path, capsys):
    users = [{"antennas": 1, "power_dbm": 20.0}] * 4
    lab = write_lab(tmp_path, system={"antennas": 6, "noise_dbm": -90.0}, users=users, ris={"elements": 16})
    inspect(sorted(public_data.glob("ken0225/*_ALL.mat")), lab)
    assert flag_lines(capsys.readouterr().out) == [
        "--map 'G=H_BI_ALL:element,antenna,frame' --map 'H=H_IU_ALL:element,user,frame' "
        "--map 'D=H_BU_ALL:antenna,user,frame'"
    ]


def first_flags(paths, folder, capsys):
    inspect(paths, write_lab(folder))
    return flag_lines(capsys.readouterr().out)[0]


def test_two_series_of_npy_files_are_frames(tmp_path, capsys):
    for name in "GH":
        for frame in range(3):
            np.save(tmp_path / f"{name}_{frame}.npy", CSI[name][frame])
    flags = first_flags(sorted(tmp_path.glob("*.npy")), tmp_path, capsys)
    assert flags == "--map 'G=G:antenna,element' --map 'H=H:element,user' --concatenate"


def test_one_file_of_a_series_may_hold_more(tmp_path, capsys):
    paths = [save(tmp_path / f"f{i}.npz", G=CSI["G"][i], H=CSI["H"][i], **{f"note{i}": 1}) for i in range(2)]
    assert first_flags(paths, tmp_path, capsys).endswith("--concatenate")


def test_parts_are_not_offered_as_two_subcarriers_first(run):
    text = run({name: np.stack([CSI[name].real, CSI[name].imag], 1) for name in "GH"})
    assert "G=G:frame,re_im,antenna,element" in flag_lines(text)[0]
