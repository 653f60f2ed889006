"""The search by power through the real loop, with meters that cannot be trusted, goals and a switch."""

import numpy as np
import pytest

import risctl
from controller.config.goal import Goal
from controller.errors import InputError
from sim.channel import gaussian
from sim.flaws import FlawedMeter
from tests.probing.radio import ELEMENTS, every_pattern, levels_db, one_link, paths_of, searching

PATHS = paths_of(2)
EVERY_DB = levels_db(PATHS, every_pattern())


def says(lab, text):
    return lab.notices.next(lambda notice: text in notice)


def noisy(paths=PATHS, floor=0.02):
    rng = np.random.default_rng(1)

    def read(codes, antennas):
        heard = np.abs(10 ** (levels_db(paths, codes) / 20) + floor * gaussian(rng, (len(paths),)))
        return 20 * np.log10(heard) + rng.normal(0, 0.15, len(paths))

    return read


def loss_db(record):
    return EVERY_DB[:, 0].max() - levels_db(PATHS, record["codes"])[0]


@pytest.mark.parametrize(
    ("flaws", "words"),
    [({"lag": 1}, "lag 1 reading;"), ({"repeats": 0.3}, "lag 0"), ({"step_db": 1}, "steps of 1 dB")],
)
def test_a_flawed_meter_is_found_out_and_made_up_for(flaws, words):
    meter = FlawedMeter(lambda codes: levels_db(PATHS, codes)[0], np.random.default_rng(0), 0.2, **flaws)
    with searching(lambda codes, _: meter(codes).power_db[0]) as lab:
        assert words in says(lab, "meter check")
        record = lab.records.next()
        assert lab.latched()["codes"] == record["codes"]
    assert record["probes"] == meter.requests <= 128 and loss_db(record) < 0.3
    assert record["gain_db"] > 5 and record["held_out_db"] < 2


@pytest.mark.parametrize(("noise_db", "search"), [(0, "model"), (0.5, "model"), (0.5, "groupwise")])
def test_no_record_until_the_transmitter_comes_on(noise_db, search):
    rng, on, signal = np.random.default_rng(0), [], noisy()

    def read(*held):
        return signal(*held) if on else -90 + rng.normal(0, noise_db, 2)

    with searching(read, csi={"search": search}) as lab:
        assert "AGC" in says(lab, "do not depend on the pattern")
        assert not lab.records.seen
        on.append(True)
        record = lab.records.next()
    assert record["seq"] == 0 and loss_db(record) < 3


@pytest.mark.parametrize(
    ("noise_db", "goal", "after"), [(0, {}, 40), (0.5, {}, 115), (0.5, {"weak": [0]}, 40)]
)
def test_a_transmitter_that_goes_off_midway_leaves_no_record(noise_db, goal, after):
    rng, signal, count = np.random.default_rng(0), noisy(), iter(range(10**6))

    def read(*held):
        return signal(*held) if next(count) < after else -90 + rng.normal(0, noise_db, 2)

    with searching(read, goal=goal) as lab:
        assert "do not depend on the pattern" in says(lab, "search")
        assert not lab.records.seen


@pytest.mark.parametrize(
    ("goal", "within_db"),
    [
        ({"weak": [0], "floor_db": -20}, 0.1),
        ({"strong": [0], "weak": [1], "floor_db": -10}, 1.5),
        ({"strong": [0, 1]}, 0.3),
    ],
)
def test_the_search_follows_the_goal(goal, within_db):
    with searching(noisy(), goal=goal) as lab:
        record = lab.records.next()
        says(lab, f"a score of {record['score_db']:.1f} dB")
    score_db = Goal(**goal).score_db
    assert score_db(levels_db(PATHS, record["codes"])) > score_db(EVERY_DB).max() - within_db
    assert record["score_db"] == score_db(record["powers_db"])
    assert record["power_db"] == record["powers_db"][0]


def test_a_goal_with_a_missing_receiver_is_refused():
    with (
        risctl.Lab(
            one_link(
                goal={"weak": [2]}, ris={"port": "sim"}, switch={"port": "sim"}, system={"noise_dbm": 0}
            ),
            meter=lambda: [-40, -50],
        ) as lab,
        pytest.raises(InputError, match="names receiver 2, but the meters give 2"),
    ):
        lab.search()


def test_a_null_in_the_noise_is_held_until_it_fills():
    null, filled = (noisy(PATHS[:1] + direct * np.eye(1, 1 + ELEMENTS), floor=0.1) for direct in (0, 1))
    still, asked = 128 + 200, []

    def read(codes, antennas):
        asked.append(codes.tolist())
        return (null if len(asked) <= still else filled)(codes, antennas)

    with searching(read, goal={"weak": [0]}, csi={"hold_ms": 0}) as lab:
        record = lab.records.next()
        says(lab, "searching again")
        assert lab.records.next()["seq"] == 1
    assert asked[record["probes"] : still] == [record["codes"]] * (still - record["probes"])


@pytest.mark.parametrize(("chains", "banks", "dead"), [(1, None, 1), (2, None, 0), (2, [[0, 1], [2, 3]], 1)])
def test_the_search_chooses_the_antenna_with_few_moves(chains, banks, dead):
    paths, rng = paths_of(4) * [[1], [1], [1], [4]], np.random.default_rng(0)

    def read(codes, antennas):
        powers = 10 ** (levels_db(paths, codes) / 10) * (np.arange(4) != dead)
        total = powers[antennas].sum()
        return 10 * np.log10(total) + rng.normal(0, 0.2) if total else -100

    switch = {"banks": banks} if banks else {}
    with searching(read, antennas=4, chains=chains, switch=switch, csi={"search_antennas": True}) as lab:
        record = lab.records.next()
        assert lab.latched()["antennas"] == record["antennas"] and record["probes"] <= 128
        assert len(lab.bench.boards["switch"].history) <= 1 + 4 // chains + 1  # power-up, each, the best
    best_db = levels_db(paths, every_pattern())[:, 3].max()
    assert 3 in record["antennas"] and levels_db(paths, record["codes"])[3] > best_db - 0.5


def test_a_late_meter_is_found_out_though_the_first_port_is_dead():
    rng, late = np.random.default_rng(0), [-100]

    def read(codes, antennas):
        late.append((levels_db(PATHS, codes)[0] if antennas == [1] else -100) + rng.normal(0, 0.2))
        return late.pop(0)

    with searching(read, antennas=2, csi={"search_antennas": True}) as lab:
        assert "lag 1 reading" in says(lab, "meter check")
        record = lab.records.next()
    assert record["antennas"] == [1] and record["probes"] <= 128 and loss_db(record) < 2


def test_with_a_receiver_on_each_chain_the_goal_gets_the_best_antenna():
    paths = paths_of(4) * [[1], [1], [1], [4]]
    with searching(
        lambda codes, antennas: levels_db(paths, codes)[antennas],
        antennas=4,
        chains=2,
        csi={"search_antennas": True},
    ) as lab:
        assert lab.records.next()["antennas"][0] == 3


def test_a_codebook_is_never_cut_short(tmp_path):
    beams, asked, signal = every_pattern()[5::1640], set(), noisy()
    np.save(tmp_path / "beams.npy", beams)
    csi = {"search": "codebook", "codebook": str(tmp_path / "beams.npy"), "probes": len(beams)}
    with searching(lambda codes, _: asked.add(tuple(codes)) or signal(codes, _), csi=csi) as lab:
        record = lab.records.next()
    assert asked >= set(map(tuple, beams))
    assert levels_db(PATHS, record["codes"])[0] > levels_db(PATHS, beams)[:, 0].max() - 0.5
