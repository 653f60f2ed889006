import numpy as np
import pytest
from scipy.io import loadmat

from controller.files import open_frames
from controller.model import check_channel, even_precoders, sum_rate
from risctl.cli.inspect_command import inspect
from tests.files.support import assert_same, make_system, read

KEN = make_system(6, 16, [1] * 4)
LINK_MAPS = [
    "G=H_BI_ALL:element,antenna,frame",
    "H=conj(H_IU_ALL):element,user,frame",
    "D=conj(H_BU_ALL):antenna,user,frame",
]


def ken_rates(public_data, codes):
    """The rate of every frame, from the three link files and from the cascade file."""
    links = sorted((public_data / "ken0225").glob("H_*_ALL.mat"))
    cascade = [public_data / "ken0225" / "H_total.mat"]
    for paths, maps, direct in (
        (links, LINK_MAPS, None),
        (cascade, ["C=H_total:element,antenna,user,frame"], "last"),
    ):
        with open_frames(paths, KEN, maps, direct) as frames:
            channels = [check_channel(KEN, frame) for frame in frames]
        yield [sum_rate(KEN, channel, codes, [0, 1, 2], even_precoders(KEN)) for channel in channels]


def test_ken0225_known_rates(public_data):
    for rates in ken_rates(public_data, [0] * 16):
        assert len(rates) == 200
        assert rates[:5] == pytest.approx([7.9920, 9.5576, 7.2195, 8.1396, 8.3252], abs=5e-5)


def test_ken0225_cascade_is_the_same_channel(public_data):
    links, cascade = ken_rates(public_data, np.random.default_rng(0).integers(2, size=16))
    assert cascade == pytest.approx(links, rel=1e-9)


def test_yejacky456(public_data):
    path = public_data / "yejacky456" / "Test_Channel_N_32.mat"
    found = read(
        [path], make_system(8, 32, [1]), ["G=G_all:element,antenna,frame", "H=hrc_all:element,frame"]
    )
    stored = loadmat(path)
    assert_same(found, G=stored["G_all"].T, H=stored["hrc_all"].T[..., None])


@pytest.mark.parametrize(("name", "elements"), [("paper.npz", 32), ("panel.npz", 256)])
def test_yardstick(public_data, name, elements):
    path = public_data / "yardstick" / name
    with np.load(path) as stored:
        assert_same(read([path], make_system(16, elements, [3] * 4)), **stored)


@pytest.mark.parametrize(
    ("files", "first"),
    [
        ("yejacky456/*.mat", "--map 'G=G_all:element,antenna,frame' --map 'H=hrc_all:element,frame'\n"),
        (
            "ken0225/*_ALL.mat",
            "--map 'G=H_BI_ALL:element,antenna,frame' --map 'H=H_IU_ALL:element,user,frame'",
        ),
        ("ken0225/H_total.mat", "--map 'C=H_total:element,antenna,user,frame'"),
    ],
)
def test_the_right_map_is_first_even_without_a_config(public_data, capsys, files, first):
    inspect(sorted(public_data.glob(files)))
    assert capsys.readouterr().out.partition("  --map")[2].startswith(first.removeprefix("--map"))
