import os
from collections import Counter
from contextlib import closing
from dataclasses import replace
from time import monotonic, sleep

import pytest

from controller.config.simulation import DEMO_FAULTS, FaultsTable
from controller.errors import InputError
from drivers.boards.native import NativeDriver
from drivers.errors import PortError
from sim.bench import emulate
from sim.boards import EmulatedBoard
from sim.boards.faults import Line
from tests.drivers.specs import RIS, both_transports
from tests.support import lab_config

FRAME = bytes(range(1, 20))


def line(seed="", **faults):
    return Line(FaultsTable(**faults), seed, Counter())


@pytest.mark.parametrize(("kind", "growth"), [("lose", -1), ("change", 0), ("insert", 1)])
def test_damage_strikes_in_both_directions(kind, growth):
    damaging = line(**{kind: 1})
    for damaged in (damaging.to_board(FRAME), damaging.to_host(FRAME)[0]):
        assert damaged != FRAME
        assert len(damaged) == len(FRAME) + growth


def test_a_reply_can_be_late_and_repeated():
    assert line(late=1, late_ms=40, repeat=1).to_host(FRAME) == (FRAME * 2, 0.04)


def test_the_seed_decides_the_damage():
    def damage(seed):
        return list(map(line(seed, change=0.3, lose=0.3).to_board, [FRAME] * 50))

    assert damage("1") == damage("1") != damage("2")


@both_transports
def test_an_unplugged_port_is_gone_and_returns_under_its_name(tcp):
    with (
        EmulatedBoard("native", RIS, tcp=tcp) as board,
        closing(NativeDriver(replace(RIS, port=board.port))) as driver,
    ):
        driver.connect()
        driver.apply((1, 2, 3, 4))
        board.unplug()
        assert not os.path.lexists(board.port)
        with pytest.raises(PortError, match="went away"):
            driver.read()
        with pytest.raises(PortError, match="Cannot open"):
            driver.connect()
        board.replug()
        driver.connect()
        assert driver.read() == (0, 0, 0, 0)


def test_only_the_chosen_board_has_outages():
    faults = {"boards": ["switch"], "silence_ms": 1, "unplug_ms": 1}
    faults |= {key: 0.01 for key in DEMO_FAULTS if key.endswith("every_s")}
    with emulate(lab_config(sim={"faults": faults})) as bench:
        struck, give_up = bench.boards["switch"].injected, monotonic() + 30
        while len(struck) < 3 and monotonic() < give_up:
            sleep(0.01)
        assert set(struck.copy()) == {"reboot", "silence", "unplug"}
        assert not bench.boards["ris"].injected


def test_an_unknown_board_is_refused():
    config = lab_config(sim={"faults": {"boards": ["swich"]}})
    with pytest.raises(InputError, match=r"no board 'swich'\. Choose from ris, switch"), emulate(config):
        pass
