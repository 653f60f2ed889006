"""A VNA's or an analyser's driver on its emulator."""

from contextlib import closing, contextmanager
from dataclasses import replace

from drivers.meters import analyser, vna
from risctl import MeterSpec, Signal
from sim.meters.analyser import EmulatedAnalyser
from sim.meters.vna import EmulatedVna

GAIN = 0.006 - 0.008j  # -40 dB


@contextmanager
def swept(family, gain=lambda t: GAIN, sweep_s=0.0, **settings):
    """The driver, not yet connected, and the emulator. The driver is not told the family."""
    driver, emulator = (
        (vna.Vna, EmulatedVna) if family in vna.DIALECTS else (analyser.Analyser, EmulatedAnalyser)
    )
    spec = MeterSpec(port="sim", **settings)
    with (
        emulator(replace(spec, model=family), Signal(gain), sweep_s) as instrument,
        closing(driver(replace(spec, port=instrument.port))) as meter,
    ):
        yield meter, instrument


def changed_by_a_reading(meter, instrument):
    before = dict(instrument.settings)
    meter.connect()
    meter.measure()
    return {key for key, value in instrument.settings.items() if value != before[key]}
