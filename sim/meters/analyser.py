"""An R&S FSV or a Keysight X-series spectrum analyser, as its SCPI port shows it."""

from __future__ import annotations

import numpy as np

from sim.meters.scpi import INIT_IGNORED, ScpiFault, boolean, choice, number
from sim.meters.swept import AVERAGES, Reply, SweptInstrument

_FLOOR_DBM = -200.0
_OLD_DBM = -7.0
_IDENTITIES = {
    "fsv": "Rohde&Schwarz,FSV-7,1321.3008K07/000000,3.40",
    "x-series": "Keysight Technologies,N9030B,MY00000000,A.25.08",
}


class EmulatedAnalyser(SweptInstrument):
    """Starts with a span, in which only the middle point sees the signal, and with max-hold on."""

    identities = _IDENTITIES

    def _learn(self) -> None:
        self._trace_dbm: np.ndarray = np.full(101, _OLD_DBM)
        self._reading = False
        self._learn_frequency("[SENSe:]FREQuency")
        self._setting("[SENSe:]SWEep:POINts", "points", number(101, 32001, int), len(self._trace_dbm))
        self._setting("[SENSe:]AVERage[:STATe]", "averaging", boolean, True)
        self._setting("[SENSe:]BANDwidth[:RESolution]", "bandwidth_hz", number(1, 1e7), 1e5)
        self._setting("INITiate:CONTinuous", "continuous", boolean, True)
        self._setting("FORMat[:TRACe][:DATA]", "format", choice("ASCii", "REAL,32", "REAL,64"), "ASC")
        self._setting("UNIT:POWer", "unit", choice("DBM", "W"), "DBM")
        self._command("[SENSe:]SWEep:TIME?", lambda _: str(self.sweep_s))
        self._command("INITiate[:IMMediate]", self._initiate)
        self._command("ABORt", self._abort)
        modes = choice("WRITe", "MAXHold", "AVERage")
        if self.model == "fsv":
            self._setting("FORMat:BORDer", "order", choice("NORMal", "SWAPped"), "SWAP")
            self._setting("DISPlay[:WINDow#]:TRACe#:MODE", "trace", modes, "MAXH")
            self._setting("[SENSe:]DETector[:FUNCtion]", "detector", choice("APEak", "RMS"), "APE")
            self._setting("[SENSe:]SWEep:COUNt", "count", number(0, 32767, int), 0)
            self._setting("INPut:ATTenuation:AUTO", "auto_attenuation", boolean, True)
            self._command("TRACe#[:DATA]?", self._trace)
            self._command("TRACe#[:DATA]:X?", lambda _: self._encoded(self._axis()))
            self._command("STATus:QUEStionable:POWer:CONDition?", lambda _: str(4 * self.overloaded))
        else:
            self._setting("FORMat:BORDer", "order", choice("NORMal", "SWAPped"), "NORM")
            self._setting("TRACe#:TYPE", "trace", modes, "MAXH")
            self._setting("[SENSe:]DETector:TRACe#", "detector", choice("NORMal", "AVERage"), "NORM")
            self._setting("[SENSe:]AVERage:TYPE", "average_type", choice("LOG", "RMS"), "LOG")
            self._setting("[SENSe:]POWer[:RF]:ATTenuation:AUTO", "auto_attenuation", boolean, True)
            self._command("READ:SANalyzer#?", self._read)
            self._command("FETCh:SANalyzer#?", self._pairs)
            self._command("STATus:QUEStionable:INTegrity:CONDition?", lambda _: str(16 * self.overloaded))
            self._facts({"INSTrument:CATalog?": '"SA 1"', "CONFigure?": "SAN", "*OPT?": '"526"'})

    def _store(self, gains: np.ndarray) -> None:
        levels = np.maximum(20 * np.log10(np.abs(gains) + 1e-30), _FLOOR_DBM)
        if self.settings["span_hz"]:
            levels[np.arange(len(levels)) != len(levels) // 2] = _FLOOR_DBM
        old = np.resize(self._trace_dbm, len(levels))
        if self.settings["trace"] == "MAXH":
            levels = np.maximum(old, levels)
        elif self.settings["averaging"] or self.settings["trace"] == "AVER":
            levels = old + (levels - old) / AVERAGES
        self._trace_dbm = levels

    def _initiate(self, _: str) -> None:
        if self._sweeping and self.model == "fsv":
            raise ScpiFault(INIT_IGNORED)
        if not self._running_free:
            self._start_sweep()

    def _levels(self) -> np.ndarray:
        self._catch_up()
        return self._trace_dbm if self.settings["unit"] == "DBM" else 10 ** (self._trace_dbm / 10 - 3)

    def _axis(self) -> np.ndarray:
        """Frequencies, or times in zero span."""
        across, span_hz = np.linspace(0, 1, len(self._trace_dbm)), self.settings["span_hz"]
        return self.settings["centre_hz"] + span_hz * (across - 0.5) if span_hz else across * self.sweep_s

    def _trace(self, argument: str) -> bytes:
        choice("TRACE1")(argument)
        return self._encoded(self._levels())

    def _pairs(self, _: str) -> bytes:
        levels = self._levels()
        return self._encoded(np.column_stack([self._axis(), levels]))

    def _read(self, argument: str) -> Reply:
        if not self._reading:  # it is run again once the sweep has ended
            self._reading = True
            self._start_sweep()
        self._once_done(None)
        self._reading = False
        return self._pairs(argument)
