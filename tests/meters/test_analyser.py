"""The spectrum analyser's driver."""

import itertools
import math

import pytest

from drivers.errors import BoardError, RefusedError
from drivers.meters.analyser import DIALECTS
from tests.meters.swept_bench import changed_by_a_reading, swept

each_family = pytest.mark.parametrize("family", DIALECTS)


@each_family
def test_the_trace_is_averaged_in_milliwatts(family):
    points = itertools.cycle([0.1] + [1e-6] * 100)
    with swept(family, lambda t: next(points)) as (meter, _):
        meter.connect()
        reading = meter.measure()
    assert reading.power_db == pytest.approx([-20 - 10 * math.log10(101)]) and reading.channel is None


@each_family
def test_the_frequency_the_bandwidth_and_the_points_are_left_alone(family):
    with swept(family) as (meter, analyser):
        assert not changed_by_a_reading(meter, analyser) & {"centre_hz", "bandwidth_hz", "points"}
        assert not analyser.settings["auto_attenuation"] and analyser.settings["detector"] in ("RMS", "AVER")


@each_family
def test_an_analyser_left_in_watts_gives_dbm(family):
    with swept(family) as (meter, analyser):
        analyser.settings["unit"] = "W"
        meter.connect()
        assert meter.measure().power_db == pytest.approx([-40])


@each_family
def test_no_number_is_no_reading(family):
    with swept(family, lambda t: math.nan) as (meter, _):
        meter.connect()
        with pytest.raises(BoardError, match="no measurement"):
            meter.measure()


def test_a_missing_command_is_named_and_stops_it_only_if_needed():
    with swept("fsv") as (meter, analyser):
        analyser.forget("FORM:BORD")
        assert meter.connect().endswith("It refuses FORM:BORD SWAP")
        assert meter.measure().power_db == pytest.approx([-40])
        analyser.forget("INIT:CONT")
        with pytest.raises(RefusedError, match="INIT:CONT OFF"):
            meter.connect()
