import time

import numpy as np
import pytest

from controller.errors import InputError
from tests.loop.rig import Gate, rig
from tests.support import lab_config, rate_of

SIDE_BY_SIDE = {
    "shape": [2, 4],
    "panels": [{"shape": [2, 2], "at": [0, 0]}, {"shape": [2, 2], "at": [0, 2], "rotate": 180}],
}


# The surface is  0 1 2 3
#                 4 5 6 7
@pytest.mark.parametrize(
    ("mounting", "wiring"),
    [
        ({"rotate": 180}, (7, 6, 5, 4, 3, 2, 1, 0)),
        ({"rotate": 90}, (3, 7, 2, 6, 1, 5, 0, 4)),  # the board's top left corner is now top right
        ({"rotate": 270}, (4, 0, 5, 1, 6, 2, 7, 3)),
        ({"mirror": "left-right"}, (3, 2, 1, 0, 7, 6, 5, 4)),
        ({"mirror": "up-down"}, (4, 5, 6, 7, 0, 1, 2, 3)),
        ({"mirror": "left-right", "rotate": 90}, (7, 3, 6, 2, 5, 1, 4, 0)),
        ({"element_map": [0, 1, 2, 3, 7, 6, 5, 4], "rotate": 180}, (7, 6, 5, 4, 0, 1, 2, 3)),
    ],
)
def test_each_board_position_drives_the_right_element(mounting, wiring):
    assert lab_config(ris={"shape": [2, 4], **mounting}).boards()["ris"].wiring == wiring


@pytest.mark.parametrize(
    ("ris", "cause"),
    [
        ({"rotate": 90}, "needs shape"),
        ({"element_map": [0] * 8}, "each of 0 to 7 once"),
        ({"panels": [{"elements": 3}, {"elements": 4}]}, "element 7 lies on 0 panels"),
        ({"panels": [{"elements": 5}, {"elements": 4}]}, "does not fit"),
        ({"shape": [2, 4], "panels": [{"shape": [2, 2]}] * 2}, "Place it with at"),
        ({"shape": [2, 4], "panels": [{"shape": [2, 2], "at": [0, 0]}] * 2}, "lies on 2 panels"),
    ],
)
def test_a_wrong_layout_is_explained(ris, cause):
    with pytest.raises(InputError, match=cause):
        lab_config(ris=ris)


def test_two_panels_hold_one_design_and_deliver_its_rate():
    with rig(ris=SIDE_BY_SIDE, sim={"doppler_hz": 0, "path_loss_db": 0}) as lab:
        air = lab.bench.air()
        record = lab.serve(lab.frame(0, air.estimate()))
        codes = np.array(record["codes"])
        assert list(lab.bench.boards["ris.panels[0]"].latched) == codes[[0, 1, 4, 5]].tolist()
        assert list(lab.bench.boards["ris.panels[1]"].latched) == codes[[7, 6, 3, 2]].tolist()
        assert lab.daemon.boards.held().codes == tuple(record["codes"])
        air.use_precoders(tuple(np.array(p["re"]) + 1j * np.array(p["im"]) for p in record["precoders"]))
        assert air.rate_at(time.monotonic()) == pytest.approx(record["sum_rate"])


@pytest.mark.parametrize("ris", [{}, SIDE_BY_SIDE], ids=["one panel", "two panels"])
def test_all_boards_are_written_at_the_same_time(monkeypatch, ris):
    with rig(ris=ris) as lab:
        gates = [Gate(board.driver.apply) for board in lab.daemon.boards.all]
        for board, gate in zip(lab.daemon.boards.all, gates, strict=True):
            monkeypatch.setattr(board.driver, "apply", gate)
        lab.loop.offer(lab.frame(0))
        for gate in gates:
            gate.entered.next()
        for gate in gates:
            gate.open.set()
        assert lab.records.next()["status"] == "applied"


def test_banks_and_measured_states_reach_the_solver():
    states = [[1, 0], [0.4, 92], [0.7, 170], [0.1, -80]]
    with rig(ris={"states": states}, switch={"banks": [[3, 4], [0, 1]]}) as lab:
        frame = lab.frame(0)
        record = lab.serve(frame)
    assert record["antennas"][0] in (3, 4) and record["antennas"][1] in (0, 1)
    table = np.array([size * np.exp(1j * np.radians(angle)) for size, angle in states])
    assert record["sum_rate"] == pytest.approx(rate_of(record, frame.estimate.arrays, states=table))
