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


def test_the_one_map_offered_may_swap_the_names_and_keeps_what_was_written(tmp_path):
    path = save(tmp_path / "a.mat", H=G.T, G=H.T.conj())
    message = refusal([path], maps=["G=conj(G):frame,antenna,element"])
    assert_same(read([path], maps=re.findall("--map '(.*?)'", message.partition("Try")[2])), G=G, H=H)
