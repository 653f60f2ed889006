"""A map that fits but is probably wrong gets a warning, and an error never steers to one map of several."""

import re

import numpy as np
import pytest

from controller.errors import log
from controller.files import inspection, open_frames
from tests.files.support import SYSTEM, assert_same, cells, gains, make_system, read, refusal, save

FADING = gains(7, 5, 4) / 2**0.5
G, H, D = gains(7, 3, 5) / 100, FADING / 100, gains(7, 3, 4) / 1000
AXES = "frame,element,user"


@pytest.fixture
def warnings(monkeypatch):
    seen = []
    monkeypatch.setattr(log, "warning", lambda text, *values: seen.append(text % values))
    return seen


@pytest.mark.parametrize("system", [SYSTEM, None])
@pytest.mark.parametrize(
    ("variables", "maps", "expected"),
    [
        ({"H": H, "Hd": D}, [], "'Hd'.*direct path.*D=Hd:frame,antenna,user"),
        ({"H": H, "x": D[0].T}, [], "D=x:user,antenna"),
        ({"H": H, "s": {"re": D.real, "im": D.imag}}, [], r"D=s.re\+1j\*s.im:"),
        ({"H": H, "x": cells(D)}, [], "D=x:frame,antenna,user"),
        ({"H": H, "d1": D[..., :2], "d2": D[..., 2:]}, [], "D=d1,d2:"),
        ({"Hre": H.real, "Him": H.imag}, [f"H=Hre:{AXES}"], r"'Him'.*other half.*Hre\+1j\*Him"),
        ({"Hre": H.real, "Him": H.imag}, [f"H=1j*Him:{AXES}"], "'Hre'.*other half"),
        ({"mag": abs(H), "ph": np.angle(H)}, [f"H=mag:{AXES}"], r"mag\*rad\(ph\)"),
        ({"H": H.real, "x": H.imag}, [], "H is real, and 'x'"),
        ({"h": np.stack([H.real, H.imag])}, [f"H=h:0,{AXES}"], "map them as re_im"),
        ({"mag": abs(H), "ph": np.angle(H)}, [f"H=mag*deg(ph):{AXES}"], r"Is rad\(\) meant"),
        ({"mag": abs(H), "ph": np.angle(H, True)}, [f"H=mag*rad(ph):{AXES}"], r"Is deg\(\) meant"),
        ({"H": FADING, "pathloss_dB": 70}, [], "H is of mean power near 1.*'pathloss_dB'"),
        ({"H": FADING, "x": abs(H[0])}, [], "near 1.*'x'"),
        ({"H": FADING, "x": abs(H)}, [], "near 1.*'x'"),
        ({"H": FADING, "L2": 1e-3}, [], "near 1.*'L2'"),
        ({"H": FADING, "Lh_dB": -60}, [], "near 1.*'Lh_dB'"),
        ({"H": H, "direct_gain": D}, [], "D=direct_gain:"),
        ({"H": H.real, "H_imag": H.imag}, [], r"H\+1j\*H_imag"),
        ({"H": abs(H), "H_phase": np.angle(H)}, [], r"H\*rad\(H_phase\)"),
    ],
)
def test_one_warning(tmp_path, warnings, system, variables, maps, expected):
    read([save(tmp_path / "a.mat", G=G, **variables)], system, maps)
    (warning,) = warnings
    assert re.search(expected, warning)


@pytest.mark.parametrize(
    ("variables", "maps"),
    [
        ({"H": H, "Hd": D}, ["D=none"]),
        ({"H": H, "positions": np.ones((4, 3)), "gain": 2.0, "H_copy": H, "precoders": D, "x": D[:6]}, []),
        ({"H": FADING, "seed": 1, "fc": 3e9, "distances": [10.0, 20, 30, 40]}, []),
        ({"H": FADING, "W": D, "L": 3, "lambda": 0.01, "sigma2": 1e-9, "pathloss_exponent": 2.2}, []),
        ({"h": FADING, "gain": abs(H[0])}, [f"H=gain*h:{AXES}"]),
    ],
)
def test_no_warning(tmp_path, warnings, variables, maps):
    read([save(tmp_path / "a.mat", G=G, **variables)], maps=maps)
    assert not warnings


def test_a_map_with_two_meanings_is_warned_of(tmp_path, warnings):
    cube = gains(3, 3, 3)
    found = read([save(tmp_path / "a.mat", gain=cube[0].real, c=cube)], None, ["C=gain*c:element,user,frame"])
    np.testing.assert_allclose(found["C"][:, :, 0], np.moveaxis(cube[0].real[..., None] * cube, -1, 0))
    found = read(
        [save(tmp_path / "b.mat", c=cells(gains(7, 5, 3, 4)))], None, ["C=c:frame,element,antenna,user"]
    )
    assert_same(found, C=gains(7, 5, 3, 4))
    assert "as in MATLAB" in warnings[0] and "but also fits as" in warnings[1]


def test_a_large_variable_is_warned_of_unread(tmp_path, warnings, monkeypatch):
    monkeypatch.setattr(inspection, "mean_gain", None)
    count = inspection.SMALL_VALUES + 1
    path = save(tmp_path / "a.mat", c=np.ones((count, 2)) * 1j, x=np.ones((count, 1)) * 1j)
    open_frames([path], make_system(1, 2, [1]), ["C=c:frame,element"]).close()
    assert "direct path" in warnings[0]


def test_a_downlink_with_equal_ends_is_not_steered_to_one_map(tmp_path):
    path = save(tmp_path / "a.mat", H=gains(5, 4, 7), G=gains(4, 5, 7))
    message = refusal([path], make_system(4, 5, [4]))
    assert "Try" not in message and "which end is the base station" in message
    assert "G=H:element,antenna,frame" in message and "G=G:antenna,element,frame" in message


@pytest.mark.parametrize("users", [[1] * 4, [2, 2]])
def test_a_downlink_that_fits_our_layout_shows_in_its_users_gains(tmp_path, warnings, users):
    system, station, far = make_system(4, 20, users), gains(7, 4, 20), gains(7, 20, 4) * [1, 1, 0.2, 0.2]
    read([save(tmp_path / "up.npz", G=station, H=far)], system)
    path = save(tmp_path / "down.npz", G=far.swapaxes(1, 2), H=station.swapaxes(1, 2))
    read([path], system, ["G=G:frame,antenna,element", f"H=H:{AXES}"])
    assert not warnings
    read([path], system)
    assert "which end is the base station" in warnings[0]


def test_a_square_direct_path_is_not_left_as_an_uplink_beside_a_downlink(tmp_path, warnings):
    station, direct = gains(7, 4, 5) / 100, gains(7, 4, 4)
    path = save(tmp_path / "a.npz", H=station.swapaxes(1, 2), G=H.swapaxes(1, 2), D=direct.swapaxes(1, 2))
    maps = ["G=H:frame,element,antenna", "H=G:frame,user,element"]
    read([path], make_system(4), maps)
    offered = re.findall("--map '(.*?)'", warnings.pop())[0]
    assert_same(read([path], make_system(4), [*maps, offered]), G=station, H=H, D=direct)
    assert not warnings


def test_the_direct_path_of_a_single_link_is_one_number(tmp_path, warnings):
    read([save(tmp_path / "a.mat", G=G[0, :1], H=H[0, :, :1], hd=1e-5j, j=1j)], make_system(1, 5, [1]))
    assert warnings[0].startswith("'hd'") and "'j'" not in warnings[0]


@pytest.mark.parametrize("grid", ["list", "cells", "cells of frames"])
def test_a_vector_of_gains_goes_one_to_each_user(tmp_path, warnings, grid):
    losses, users = np.array([1e-2, 2e-2, 3e-2, 4e-2]), FADING.transpose(2, 0, 1)
    variables, text = {
        "list": ({f"h{k}": users[k] for k in range(4)}, "sqrt(pl)*(h0,h1,h2,h3):frame,element"),
        "cells": ({"h": cells(users)}, "sqrt(pl)*h:frame,element"),
        "cells of frames": (
            {"h": cells(users.swapaxes(0, 1)[..., None], 2)},
            "sqrt(pl)*h:frame,user,element",
        ),
    }[grid]
    path = save(tmp_path / "a.mat", G=G, pl=losses**2, **variables)
    np.testing.assert_allclose(read([path], make_system(users=[1] * 4), [f"H={text}"])["H"], FADING * losses)
    assert not warnings


def test_gains_that_fit_the_users_and_their_frames_are_warned_of(tmp_path, warnings):
    path = save(tmp_path / "a.npz", G=G[:2], h1=H[:2, :, 0].T, h2=H[:2, :, 1].T, pl=[0.1, 0.2])
    read([path], make_system(users=[1, 1]), ["H=pl*(h1,h2):element,frame"])
    assert "inside each user's array" in warnings[0]


@pytest.mark.parametrize(
    ("names", "warned"),
    [
        (["t0.1", "t0.15", "t0.2"], True),
        (["angle_-10", "angle_0", "angle_10"], True),
        (["run-1", "run-2", "run-10"], False),
        (["2024-01-09_5.5GHz", "2024-01-10_5.5GHz", "2024-02-01_5.5GHz"], False),
    ],
)
def test_names_that_natural_order_shuffles(tmp_path, warnings, names, warned):
    read([save(tmp_path / f"{name}.npz", G=G[0], H=H[0]) for name in names], concatenate=True)
    assert ["is read before" in warning for warning in warnings] == [True] * warned


def test_a_direct_path_that_only_later_files_have(tmp_path, warnings):
    paths = [save(tmp_path / f"f{i}.npz", G=G[i], H=H[i], **({"Hd": D[i]} if i else {})) for i in range(3)]
    read(paths, concatenate=True)
    (warning,) = warnings
    assert re.search(r"'Hd' in .*f1.npz is shaped like the direct path", warning)


def test_the_one_map_offered_may_swap_the_names_and_keeps_what_was_written(tmp_path):
    path = save(tmp_path / "a.mat", H=G.T, G=H.T.conj())
    message = refusal([path], maps=["G=conj(G):frame,antenna,element"])
    assert_same(read([path], maps=re.findall("--map '(.*?)'", message.partition("Try")[2])), G=G, H=H)
