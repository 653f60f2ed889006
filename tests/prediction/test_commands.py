"""`loop.predict` as users meet it."""

import numpy as np
import pytest

from controller.config.simulation import SimTable
from controller.events.journal import Journal
from controller.events.types import Delivery, Record
from controller.frames import Estimate, check_frame
from controller.loop.foresight import Foresight
from sim.channel import FadingChannel
from tests.events.support import Calls
from tests.support import Inbox, lab_config, random_csi, rate_of, records_of, risctl, write_lab

RIS = {"elements": 32}
FRAMES, LEAD_S = 50, 0.035


@pytest.fixture
def room(tmp_path):
    table = SimTable(doppler_hz=4, error_db=-20, path_loss_db=20, ambiguous=True)
    room = FadingChannel(lab_config(ris=RIS).build_system(), table)
    estimates = [room.estimate(0.05 * index) for index in range(FRAMES)]
    np.savez(tmp_path / "csi.npz", **{name: [estimate[name] for estimate in estimates] for name in "GH"})
    return room


def run(command, folder, **loop):
    config = write_lab(folder, ris=RIS, loop=loop)
    return records_of(risctl(command, folder / "csi.npz", "-c", config, "--jsonl"))


@pytest.mark.parametrize("solver", ["so", "pdd"])
def test_a_replay_delivers_more_and_says_what_it_expects(tmp_path, room, solver):
    def delivered(records):
        late = records[15:]
        return np.mean([rate_of(record, room.at(0.05 * record["seq"] + LEAD_S).arrays()) for record in late])

    as_given = run("replay", tmp_path, solver=solver)
    predicted = run("replay", tmp_path, solver=solver, predict=True, lead_ms=1e3 * LEAD_S)
    assert delivered(predicted) > delivered(as_given) + 0.5
    assert "expected_rate" not in as_given[-1]

    saved = np.load(tmp_path / "csi.npz")
    last = predicted[-1]
    assert last["sum_rate"] == pytest.approx(rate_of(last, {name: saved[name][-1] for name in "GH"}))
    assert last["expected_rate"] != pytest.approx(last["sum_rate"])


def test_solve_takes_each_frame_alone(tmp_path, room):
    alone, asked = (run("solve", tmp_path, predict=predict) for predict in (False, True))
    assert [record["codes"] for record in asked] == [record["codes"] for record in alone]


@pytest.mark.parametrize(("behind_s", "counted_s"), [(0.06, 0.06), (3600, 0), (-0.06, 0)])
def test_a_stamps_age_counts_and_is_told_unless_it_is_from_another_clock(behind_s, counted_s):
    config, notices = lab_config(loop={"predict": True}), Inbox()
    system, applied_ns = config.build_system(), 10**18
    with Journal([Calls(notices)]) as journal:
        foresight = Foresight(system, config.loop, journal)
        for seq in range(30):
            estimate = Estimate(seq, random_csi(), t_ns=applied_ns - int(1e9 * (0.008 + behind_s)))
            # A clock that runs at another pace leaves the frames' own times ever further behind.
            frame = check_frame(system, estimate, arrived=100.0, time_s=100 - 0.005 * seq)
            delivery = Delivery(8.0, applied_ns, False, 3.0, 0)
            foresight.served(Record(seq, "applied", "so", 5.0, delivery=delivery), frame)
    assert foresight.lead_s == pytest.approx(0.008 + counted_s)
    assert ["60 ms old" in notice.message for notice in notices.seen] == [True] * bool(counted_s)
