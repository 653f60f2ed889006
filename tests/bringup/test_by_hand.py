import json
import signal
import subprocess

import numpy as np
import pytest

from controller.bench.boards import Boards
from controller.bringup.patterns import Pattern, steps
from controller.bringup.values import parse_antennas, parse_codes
from controller.errors import InputError
from drivers.errors import BoardError, PortError
from tests.bringup.conftest import PATIENT
from tests.support import Process, lab_config, risctl, write_lab

CODES = (0, 1, 2, 3, 3, 3, 1, 0)
TWO_PANELS = {
    "shape": [2, 4],
    "panels": [{"shape": [2, 2], "at": [0, 0]}, {"shape": [2, 2], "at": [0, 2], "rotate": 180}],
}


def test_set_and_get_go_through_the_wiring(lab):
    bench, path = lab(ris=TWO_PANELS)
    done = risctl("set", "-c", path, "--codes", "0,1,2,3,3,3,1,0", "--antennas", "4,1")
    assert "  0 1 2 3\n  3 3 1 0\n" in done.stdout
    assert [board.latched for board in bench.boards.values()] == [(0, 1, 3, 3), (0, 1, 3, 2), (4, 1)]
    held = json.loads(risctl("get", "-c", path, "--json").stdout)
    assert held == {"v": 1, "codes": list(CODES), "antennas": [4, 1], "emulated": True}


def test_set_opens_only_the_board_that_it_needs(tmp_path):
    path = write_lab(tmp_path, ris=PATIENT, switch={"port": str(tmp_path / "unplugged")})
    assert risctl("set", "-c", path, "--codes", "1").returncode == 0


def test_walk_restores_on_ctrl_c(lab):
    bench, path = lab(ris={"shape": [2, 4]})
    with Boards([bench.config.boards()["ris"]], 2) as boards:
        boards.connect()
        boards.set(CODES, None)
    with Process("walk", "-c", path, stdin=subprocess.PIPE) as walk, walk.popen.stdin as keys:
        for seen in [(2, 2, 0, 0) * 2, (0, 0, 2, 2) * 2]:
            if seen[0] == 0:
                print(file=keys, flush=True)
            walk.out.next(lambda line: "Press Enter" in line)
            assert bench.boards["ris"].latched == seen
        assert walk.finish(signal.SIGINT) == 0
    assert bench.boards["ris"].latched == CODES


def test_a_lost_panel_does_not_keep_the_other_from_being_restored(lab):
    def unplugged(*_):
        raise PortError("gone.")

    bench, _ = lab(ris=TWO_PANELS)
    with Boards(list(bench.config.boards().values())[:2], 2) as boards:
        boards.connect()
        with pytest.raises(BoardError, match=r"panels\[0\].*not restored.*\[0, 0, 0, 0\]"), boards.undoing():
            boards.set(CODES, None)
            boards.all[0].driver.apply = unplugged
    assert bench.boards["ris.panels[1]"].latched == (0,) * 4


def test_binary_steps_spell_each_index():
    marks = [marked for _, marked in steps(Pattern.binary, 12, (3, 4))]
    assert sum(marked * 2**bit for bit, marked in enumerate(marks)).tolist() == list(range(12))


@pytest.mark.parametrize(("pattern", "count"), [("rows", 3), ("columns", 4), ("element", 12)])
def test_each_element_is_marked_once(pattern, count):
    marks = np.array([marked for _, marked in steps(Pattern(pattern), 12, (3, 4))])
    assert len(marks) == count and (marks.sum(axis=0) == 1).all()


def test_codes_from_files(tmp_path):
    grid = np.reshape(CODES, (2, 4))
    np.save(tmp_path / "a.npy", grid)
    np.savetxt(tmp_path / "b.csv", grid, delimiter=",", header="a comment")
    (tmp_path / "c.json").write_text(json.dumps({"codes": CODES}), encoding="utf-16")
    for path in tmp_path.iterdir():
        assert parse_codes(str(path), lab_config(ris={"shape": [2, 4]})) == CODES


def test_a_saved_selection_with_an_unconnected_chain_is_explained(tmp_path):
    (saved := tmp_path / "saved.json").write_text('{"antennas": [null, 4]}')
    with pytest.raises(InputError, match="leaves a chain unconnected"):
        parse_antennas(str(saved), lab_config())


@pytest.mark.parametrize(
    ("parse", "given", "fix"),
    [
        (parse_codes, "4", "from 0 to 3"),
        (parse_codes, "-1", "from 0 to 3"),
        (parse_codes, "", "0 values for 8"),
        (parse_codes, "1.5", "whole numbers"),
        (parse_codes, "0 1;0 1;0 1;0 1", "Transpose"),
        (parse_codes, "0,x," * 200, "neither a list"),
        (parse_antennas, "0", "for each chain"),
        (parse_antennas, "0,5", "from 0 to 4"),
        (parse_antennas, "2,2", "its own"),
        (parse_antennas, "3,4", "cannot reach"),
    ],
    ids=lambda value: str(getattr(value, "__name__", value))[:20],
)
def test_bad_values_come_with_their_fix(parse, given, fix):
    with pytest.raises(InputError, match=fix):
        parse(given, lab_config(ris={"shape": [2, 4]}, switch={"banks": [[0, 1, 2], [2, 3, 4]]}))
