"""What holds for every dialect of VNA and analyser, beyond the contract."""

import pytest

from drivers.errors import BoardError, MismatchError, NoReplyError
from drivers.meters import analyser, vna
from tests.meters.stalls import with_a_short_time_out
from tests.meters.swept_bench import GAIN, swept

each_family = pytest.mark.parametrize("family", [*vna.DIALECTS, *analyser.DIALECTS])


@each_family
def test_it_is_recognised_and_each_reading_is_one_sweep(family):
    with swept(family, frequency_hz=5.5e9) as (meter, instrument):
        about = meter.connect()
        assert about.startswith(f"{family}, ") and "refuses" not in about
        assert [meter.measure().power_db[0] for _ in range(3)] == pytest.approx([-40] * 3)
        assert (instrument.sweeps, instrument.settings["centre_hz"]) == (3, 5.5e9) and not instrument.errors


@each_family
@with_a_short_time_out
def test_a_sweep_may_outlast_the_time_out(family):
    with swept(family, sweep_s=0.4, timeout_ms=300) as (meter, instrument):
        assert " in 0.4 s" in meter.connect()
        assert meter.measure().power_db == pytest.approx([-40]) and instrument.sweeps == 1


@with_a_short_time_out
def test_a_sweep_that_outlasts_its_stated_time_is_given_longer():
    with swept("pna", sweep_s=0.001, timeout_ms=400) as (meter, instrument):
        meter.connect()
        instrument.sweep_s = 600
        with pytest.raises(NoReplyError, match="external trigger"):
            meter.measure()
        instrument._abort()
        instrument.sweep_s = 0.001  # what it states
        meter.connect()
        instrument.sweep_s = 0.65
        assert meter.measure().power_db == pytest.approx([-40])


@with_a_short_time_out
def test_a_sweep_that_was_given_up_is_waited_out_and_shortens_no_later_wait():
    with swept("fsv", sweep_s=0.4, timeout_ms=200) as (meter, instrument):
        instrument.forget("SWE:TIME?")
        meter.connect()
        meter.stop.set()  # as Ctrl-C does in a notebook
        with pytest.raises(NoReplyError):
            meter.measure()
        meter.stop.clear()
        meter.connect()
        assert meter.measure().power_db == pytest.approx([-40]) and instrument.sweeps == 2


@each_family
@pytest.mark.parametrize("how", ["noise", "short"])
@with_a_short_time_out
def test_garbled_data_is_named_and_is_no_reading(family, how):
    with swept(family, timeout_ms=300) as (meter, instrument):
        meter.connect()
        instrument.garble(how)
        with pytest.raises(BoardError, match=instrument.port):
            meter.measure()
        meter.connect()
        assert meter.measure().power_db == pytest.approx([-40])


@each_family
def test_an_error_on_the_instrument_spoils_the_reading_but_an_old_one_does_not(family):
    with swept(family) as (meter, instrument):
        instrument.errors.append('-113,"Undefined header"')
        meter.connect()
        meter.measure()
        instrument.errors.append('-211,"Trigger ignored"')
        with pytest.raises(BoardError, match=r"reports (-211|\*ESR)"):
            meter.measure()


@each_family
def test_overload_is_a_warning(family):
    gains = [100.0]
    with swept(family, gain=lambda t: gains[-1]) as (meter, _):
        meter.connect()
        assert "overloaded" in meter.measure().warning
        gains.append(GAIN)
        assert meter.measure().warning is None and meter.counters["overloads"] == 1


@each_family
def test_a_frequency_that_is_clipped_in_silence_is_refused(family):
    with swept(family, frequency_hz=5.5) as (meter, _), pytest.raises(MismatchError, match="`frequency_hz`"):
        meter.connect()


@pytest.mark.parametrize("family", ["pna", "fsv"])
def test_a_stranger_gets_no_command_until_its_model_is_named(family):
    for model in (None, family):
        with swept(family, model=model) as (meter, instrument):
            instrument.identity = "Acme,Sweeper,1,1.0"
            if model:
                meter.connect()
                assert meter.measure().power_db == pytest.approx([-40])
            else:
                with pytest.raises(MismatchError, match=f"Acme.*`model`.*{family}"):
                    meter.connect()
                assert set(instrument.heard) == {"*IDN?"}
