"""The VNA's driver: its points, its traces, and what it leaves alone."""

import itertools
import struct
from contextlib import closing

import numpy as np
import pytest

from drivers.errors import BoardError, MismatchError
from drivers.lines import Lines
from drivers.link import Link
from drivers.meters.vna import DIALECTS, Vna
from risctl import MeterSpec
from tests.meters.swept_bench import GAIN, changed_by_a_reading, swept
from tests.support import WAIT_S

each_family = pytest.mark.parametrize("family", DIALECTS)


@each_family
def test_points_are_subcarriers_in_order(family):
    gains = GAIN * np.exp(1j * np.arange(5)) * np.arange(1, 6)
    points = itertools.cycle(gains)
    with swept(family, lambda t: next(points), frequency_hz=5.5e9, span_hz=20e6, points=5) as (meter, vna):
        meter.connect()
        reading = meter.measure()
    np.testing.assert_allclose(reading.channel, gains[:, None, None], rtol=1e-5)
    assert reading.power_db == pytest.approx([-40 + 10 * np.log10(11)], abs=1e-4)
    assert vna.settings["span_hz"] == 20e6


@each_family
def test_a_frequency_alone_is_one_subcarrier(family):
    with swept(family, frequency_hz=5.5e9) as (meter, vna):
        meter.connect()
        np.testing.assert_allclose(meter.measure().channel, np.array([[GAIN]]), rtol=1e-6, strict=True)
        assert vna.settings["span_hz"] == 0 and vna.settings["points"] <= 2


@each_family
def test_a_sweep_that_was_left_logarithmic_gives_evenly_spaced_subcarriers(family):
    with swept(family, frequency_hz=5.5e9, span_hz=20e6) as (meter, vna):
        vna.settings["sweep"] = "LOG"
        meter.connect()
        assert vna.settings["sweep"] == "LIN"


@each_family
def test_a_span_that_pushes_the_centre_aside_is_refused(family):
    with (
        swept(family, frequency_hz=5e6, span_hz=20e6) as (meter, _),
        pytest.raises(MismatchError, match=r"holds 1\.0009e\+07 .*`frequency_hz`"),
    ):
        meter.connect()


@each_family
def test_only_the_trigger_the_averaging_and_the_format_change(family):
    with swept(family, parameter="s12") as (meter, vna):
        traces = dict(vna.traces)
        assert changed_by_a_reading(meter, vna) <= {"continuous", "trigger", "averaging", "format", "order"}
        assert traces.items() <= vna.traces.items() and "S12" in vna.traces.values()
        traces = dict(vna.traces)
        meter.connect()
        assert vna.traces == traces and meter.measure().channel.shape == (21, 1, 1)


@each_family
def test_a_touch_on_the_screen_does_not_change_the_parameter(family):
    with swept(family) as (meter, vna):
        meter.connect()
        vna.selected = next(iter(vna.traces))
        assert meter.measure().power_db == pytest.approx([-40])


@each_family
def test_a_sweep_of_another_length_is_no_reading(family):
    with swept(family, points=5) as (meter, vna):
        meter.connect()
        vna.settings["points"] = 4
        with pytest.raises(BoardError, match="numbers in place of"):
            meter.measure()


@each_family
def test_a_port_that_the_vna_lacks_is_refused(family):
    with swept(family, parameter="S91") as (meter, _), pytest.raises(MismatchError, match="S91"):
        meter.connect()


def test_line_ends_and_flow_control_bytes_inside_a_block_are_data():
    (part,) = struct.unpack("<d", b"\n\r\x11\x13;#\x80\x3f")
    with swept("pna", lambda t: complex(part, part), points=3) as (meter, _):
        meter.connect()
        assert (meter.measure().channel == complex(part, part)).all()


def test_an_ena_that_cannot_count_its_traces_uses_the_first():
    with swept("ena") as (meter, vna):
        vna.forget("CALC1:PAR:COUN?")
        meter.connect()
        assert meter.measure().power_db == pytest.approx([-40]) and vna.traces == {"1": "S21"}


@pytest.mark.parametrize("left", [{"paused": True}, {"trace": "MAXHOLD"}, {"mode": "SA"}])
def test_a_librevna_trace_that_was_left_frozen_is_made_live(left):
    with swept("librevna") as (meter, vna):
        vna.settings.update(left)
        meter.connect()
        assert meter.measure().power_db == pytest.approx([-40])


@pytest.mark.parametrize("identity", ["LibreVNA-GUI", "LibreVNA,LibreVNA-GUI,0,1.5.1"])
def test_a_librevna_that_cannot_wait_for_a_sweep_is_refused(identity):
    with swept("librevna") as (meter, vna), pytest.raises(MismatchError, match=r"1\.6 or later"):
        vna.identity = identity
        meter.connect()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"parameter": "S21';*RST"}, "no S-parameter"),
        ({"model": "zna"}, "rohde-schwarz"),
        ({"points": 1, "span_hz": 1e6}, "one point has no span"),
    ],
)
def test_wrong_settings_are_refused_before_any_connection(settings, words):
    with pytest.raises(MismatchError, match=words):
        Vna(MeterSpec(port="sim", **settings))


@pytest.mark.parametrize(
    ("family", "careless", "finished"),
    [
        ("ena", "TRIG:SOUR BUS;:TRIG;*OPC?", "1"),
        ("librevna", "VNA:ACQ:SINGLE TRUE;:VNA:ACQ:FIN?", "TRUE"),
    ],
)
def test_the_emulator_tells_a_careless_client_too_early_that_it_has_finished(family, careless, finished):
    with swept(family, sweep_s=600) as (_, vna), closing(Lines(Link(vna.port, 9600, 1), 9600)) as lines:
        assert next(lines.ask(f"{careless}\n", 8, WAIT_S)) == finished
        assert vna.sweeps == 0 and not vna.errors
