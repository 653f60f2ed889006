"""Spectrum analysers in zero span, as power meters."""

from __future__ import annotations

import math

import numpy as np

from drivers.meters.base import Measurement
from drivers.meters.swept import Dialect, Setting, SweptMeter

_LARGEST_DBM = 400.0  # an X-series fills an empty trace with -1000

DIALECTS = {
    "fsv": Dialect(
        identity=r"(Rohde|R&S)[^,]*, *(FS[VWLPQU]|FPS|FPL)",
        setup=("INIT:CONT OFF", "FREQ:SPAN 0", "DET RMS", "SWE:COUN 1", "FORM REAL,32"),
        wishes=(
            "ABOR",
            "FORM:BORD SWAP",
            "AVER OFF",
            "DISP:TRAC:MODE WRIT",
            "INP:ATT:AUTO OFF",
            "UNIT:POW DBM",
        ),
        trigger=("INIT;*WAI",),
        awaited=False,
        data="TRAC:DATA? TRACE1",
        number="<f4",
        columns=1,
        frequency="FREQ",
        points="SWE:POIN",
        sweep_time="SWE:TIME?",
        overload=("STAT:QUES:POW:COND?", 0b1101),  # the mixer, the IF path, the connector
    ),
    "x-series": Dialect(
        identity=r"(Keysight|Agilent)[^,]*, *N90[0-4]\d",
        setup=("INIT:CONT OFF", "FREQ:SPAN 0", "FORM REAL,64", "FORM:BORD SWAP"),
        wishes=(
            "AVER OFF",
            "TRAC1:TYPE WRIT",
            "DET:TRAC AVER",
            "AVER:TYPE RMS",
            "POW:ATT:AUTO OFF",
            "UNIT:POW DBM",
        ),
        trigger=(),
        awaited=False,
        restarts=True,
        data="READ:SAN1?",
        number="<f8",
        columns=2,
        frequency="FREQ",
        points="SWE:POIN",
        sweep_time="SWE:TIME?",
        overload=("STAT:QUES:INT:COND?", 0b110000),  # input overload, over range
    ),
}


class Analyser(SweptMeter[Dialect]):
    """The mean power of one zero-span sweep, in dBm."""

    kind = "analyser"
    dialects = DIALECTS
    overload_fix = "Raise its attenuation or reference level, or lower the transmitter's power."

    def _tune(self) -> None:
        self._set(Setting("frequency_hz", f"{self._dialect.frequency}:CENT", self.spec.frequency_hz))

    def _interpret(self, rows: np.ndarray) -> Measurement:
        power_mw = np.mean(10 ** (self._plausible(rows[:, -1], _LARGEST_DBM) / 10))
        return Measurement((10 * math.log10(power_mw),))
