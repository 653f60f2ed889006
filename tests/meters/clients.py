"""Reads one sweep with another project's driver: `python clients.py MODEL RESOURCE`.

It runs in .venv-instruments, without risctl. The last line printed is JSON: the real and imaginary parts of
S21, or of an analyser's levels in dBm.
"""

import json
import sys

import numpy as np

ENDS = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}


def scikit_rf(vna, hold):
    vna.timeout = 10_000
    vna.ch1.sweep_mode = hold
    vna.ch1.averaging_on = False
    vna.ch1.npoints = 7
    vna.ch1.create_measurement("through", "S21")
    return vna.ch1.get_measurement("through").s.ravel()


def pna(resource):
    from skrf.vi.vna.keysight.pna import PNA, SweepMode

    return scikit_rf(PNA(resource), SweepMode.HOLD)


def rohde_schwarz(resource):
    from skrf.vi.vna.rohde_schwarz import ZVA, SweepMode

    return scikit_rf(ZVA(resource), SweepMode.SINGLE)


def ena(resource):
    from pymeasure.instruments.agilent import AgilentE5062A

    vna = AgilentE5062A(resource, **ENDS)
    channel = vna.channels[1]
    channel.traces[1].parameter = "S21"
    channel.averaging_enabled = channel.trigger_continuous = False
    channel.scan_points, channel.trace_format, vna.trigger_source = 7, "POL", "BUS"
    channel.trigger_initiate()
    vna.trigger_single()
    vna.wait_for_complete()
    real, imaginary = channel.data
    return real + 1j * imaginary


def copper_mountain(resource):
    from qcodes.instrument_drivers.CopperMountain import CopperMountainM5180

    vna = CopperMountainM5180("vna", resource, visalib="@py")
    vna.write("INIT:CONT OFF;:SENS:AVER OFF")
    vna.number_of_points(7)
    level_db, phase = vna.s21()
    return 10 ** (level_db / 20) * np.exp(1j * phase)


def fsv(resource):
    from pymeasure.instruments.rohdeschwarz.fsseries import FSL

    analyser = FSL(resource, **ENDS)
    analyser.continuous_sweep_enabled, analyser.freq_span, analyser.trace_mode = False, 0, "WRIT"
    analyser.write("AVER OFF")
    analyser.single_sweep()
    return analyser.read_trace()[1]


def x_series(resource):
    from qcodes.instrument_drivers.Keysight.Keysight_N9030B import KeysightN9030B

    analyser = KeysightN9030B("analyser", resource, visalib="@py")
    analyser.write("FREQ:SPAN 0;:AVER OFF;:TRAC1:TYPE WRIT")
    return analyser.sa.trace()


if __name__ == "__main__":
    values = globals()[sys.argv[1].replace("-", "_")](sys.argv[2])
    print(json.dumps([values.real.tolist(), values.imag.tolist()]))
