"""A vector network analyser of one of five families, as its SCPI port shows it."""

from __future__ import annotations

import math
import re
from functools import partial
from typing import Any

import numpy as np

from sim.meters.scpi import ILLEGAL, INIT_IGNORED, ScpiFault, boolean, choice, number
from sim.meters.swept import AVERAGES, SweptInstrument

_OLD_GAIN = 0.5 - 0.25j
_OTHER_GAIN = 0.3 + 0.1j  # of every parameter but the one that goes through the room
_FINISHED_LINGERS_S = 0.4
_NUMBERED_TRACES = 16
_IDENTITIES = {
    "pna": "Keysight Technologies,N5227B,MY00000000,A.13.95.09",
    "ena": "Agilent Technologies,E5071C,MY00000000,B.13.30",
    "copper-mountain": "CMT,M5180,00000000,21.3.1/2",
    "rohde-schwarz": "Rohde-Schwarz,ZNB8-4Port,1311601044000000,3.45",
    "librevna": "LibreVNA,LibreVNA-GUI,000000000000,1.6.1",
}


class EmulatedVna(SweptInstrument):
    """A four-port VNA that starts with S11 selected. The signal arrives as `spec.parameter`, or S21."""

    identities = _IDENTITIES

    def _learn(self) -> None:
        self._gains: np.ndarray = np.full(21, _OLD_GAIN)
        #: The parameter of each trace, by name or number.
        self.traces: dict[str, str] = {}
        self.selected = ""
        self._initiated = False
        self._triggered_at = -math.inf
        if self.model == "librevna":
            self._learn_librevna()
            return
        fewest = 2 if self.model in ("ena", "copper-mountain") else 1
        self._learn_frequency("[SENSe#:]FREQuency")
        self._setting("[SENSe#:]SWEep:POINts", "points", number(fewest, 20001, int), len(self._gains))
        self._setting("[SENSe#:]SWEep:TYPE", "sweep", choice("LINear", "LOGarithmic", "SEGMent"), "LIN")
        self._setting("[SENSe#:]AVERage[:STATe]", "averaging", boolean, True)
        self._setting("SOURce#:POWer", "power_dbm", number(-60, 10), 0.0)
        self._setting("FORMat:BORDer", "order", choice("NORMal", "SWAPped"), "NORM")
        for word in ("BANDwidth", "BWIDth"):
            self._command(f"[SENSe#:]{word}[:RESolution]?", self._bandwidth)
        if self.model != "copper-mountain":
            self._command("[SENSe#:]SWEep:TIME?", lambda _: str(self.sweep_s))
        self._command("ABORt", self._abort)
        {"pna": self._learn_pna, "rohde-schwarz": self._learn_rohde}.get(self.model, self._learn_ena)()

    def _learn_named_traces(self, first: str, quote: str, catalogue: str, define: str) -> None:
        self.traces, self.selected = {first: "S11"}, first
        self._setting("FORMat[:DATA]", "format", choice("ASCii[,0]", "REAL,32", "REAL,64"), "ASC")
        self._command(
            f"CALCulate#:PARameter:{catalogue}?",
            lambda _: quote + ",".join(f"{name},{its}" for name, its in self.traces.items()) + quote,
        )
        self._command(f"CALCulate#:PARameter{define}", self._add_trace)
        self._command("CALCulate#:PARameter:SELect", lambda argument: self._select(_words(argument)[0]))
        self._command("CALCulate#:PARameter:SELect?", lambda _: quote + self.selected + quote)
        self._command("CALCulate#:DATA?", self._named_data)

    def _learn_pna(self) -> None:
        self._learn_named_traces("CH1_S11_1", '"', "CATalog[:EXTended]", "[:DEFine]:EXTended")
        self._setting("TRIGger[:SEQuence]:SOURce", "trigger", choice("IMMediate", "MANual"), "IMM")
        self._command("[SENSe#:]SWEep:MODE", self._sweep_mode)
        self._command("[SENSe#:]SWEep:MODE?", lambda _: "CONT" if self.settings["continuous"] else "HOLD")
        self._command("[SENSe#:]SWEep:TIME", self._set_sweep_time)
        self._setting("[SENSe#:]AVERage:MODE", "average_mode", choice("SWEep"), "SWE")
        self._facts(
            {
                "SYSTem:ACTive:CHANnel?": "1",
                "SYSTem:CAPability:HARDware:PORTs:COUNt?": "4",
                "DISPlay:WINDow#:CATalog?": '"1"',
                "DISPlay:WINDow#:TRACe2:FEED": None,
            }
        )

    def _learn_rohde(self) -> None:
        self._learn_named_traces("Trc1", "'", "CATalog", ":SDEFine")
        self._setting("INITiate#:CONTinuous", "continuous", boolean, True)
        self._setting("[SENSe#:]SWEep:COUNt", "count", number(1, 999, int), 1)
        self._command("INITiate#[:IMMediate]", lambda _: None if self._running_free else self._start_sweep())
        self._command("STATus:QUEStionable:INTegrity:HARDware:CONDition?", lambda _: str(8 * self.overloaded))
        self._facts({"INSTrument:NSELect?": "1", "DISPlay[:WINDow#]:TRACe#:EFEed": None})

    def _learn_ena(self) -> None:
        self.traces, self.selected = {"1": "S11"}, "1"
        self._setting("FORMat:DATA", "format", choice("ASCii", "REAL", "REAL32"), "ASC")
        self._setting("INITiate#:CONTinuous", "continuous", boolean, True)
        self._setting("TRIGger[:SEQuence]:SOURce", "trigger", choice("INTernal", "BUS"), "INT")
        self._command("INITiate#[:IMMediate]", self._initiate)
        self._command("TRIGger[:SEQuence]:SINGle", lambda _: self._bus_trigger(awaited=True))
        self._command("TRIGger[:SEQuence][:IMMediate]", lambda _: self._bus_trigger(awaited=False))
        self._command("CALCulate#[:SELected]:DATA:SDATa?", lambda _: self._data(length_digits=6))
        self._command("CALCulate#:PARameter:COUNt?", lambda _: str(len(self.traces)))
        self._command("CALCulate#:PARameter:COUNt", self._count_traces)
        self._setting(
            "CALCulate#[:SELected][:TRACe#]:FORMat", "display", choice("MLOGarithmic", "POLar"), "MLOG"
        )
        self._command("CALCulate#[:SELected][:TRACe#]:DATA:FDATa?", self._displayed_data)
        self._facts({f"CALCulate{channel}:PARameter:COUNt?": "1" for channel in (2, 3, 4)})
        self._facts({f"SOURce{channel}:POWer:ATTenuation?": "0" for channel in ("#", 2, 3, 4)})
        self._facts({"CALCulate#:CORRection:EDELay:DISTance:UNITs": None})
        for name in map(str, range(1, 1 + _NUMBERED_TRACES)):
            path = f"CALCulate#:PARameter{'#' if name == '1' else name}"
            self._command(f"{path}:DEFine", partial(self._define, name))
            self._command(f"{path}:DEFine?", partial(self._parameter_of, name))
            self._command(f"{path}:SELect", partial(self._select, name))

    def _learn_librevna(self) -> None:
        self.joiner = b"\n"
        self.traces = {name: name for name in ("S11", "S12", "S21", "S22")}
        self.forget("SYST:ERR?")
        self._learn_frequency("VNA:FREQuency", start="START")
        self._setting("DEVice:MODE", "mode", choice("VNA", "SA", "GEN"), "VNA")
        self._setting("VNA:SWEEP", "swept", choice("FREQUENCY", "POWER"), "FREQUENCY")
        self._setting("VNA:SWEEPTYPE", "sweep", choice("LIN", "LOG"), "LIN")
        self._setting("VNA:ACQuisition:POINTS", "points", number(2, 4501, int), len(self._gains))
        self._setting("VNA:ACQuisition:AVG", "averaging", number(1, 99, int), AVERAGES)
        self._setting("VNA:STIMulus:LVL", "power_dbm", number(-40, 0), 0.0)
        self.settings.update(trace="OVERWRITE", paused=False)  # of all traces at once
        self._command("VNA:ACQuisition:IFBW?", self._bandwidth)
        self._command("VNA:ACQuisition:SINGLE", self._single)
        self._command("VNA:ACQuisition:FINished?", self._finished)
        self._command("DEVice:STAtus:ADCOVERload?", lambda _: self._shown(self.overloaded))
        self._command("VNA:TRACe:LIST?", lambda _: ",".join(self.traces))
        self._command("VNA:TRACe:NEW", lambda name: self.traces.update({name: "S11"}))
        self._command("VNA:TRACe:PARAMeter", lambda argument: self._define(*argument.partition(" ")[::2]))
        self._command("VNA:TRACe:PARAMeter?", self._parameter_of)
        self._command("VNA:TRACe:TYPE", lambda both: self.settings.update(trace=both.partition(" ")[2]))
        self._command("VNA:TRACe:TYPE?", lambda _: self.settings["trace"])
        self._command("VNA:TRACe:RESUME", lambda _: self.settings.update(paused=False))
        self._command("VNA:TRACe:PAUSED?", lambda _: self._shown(self.settings["paused"]))
        self._command("VNA:TRACe:DATA?", self._tuples)

    def _shown(self, value: Any) -> str:
        if self.model == "librevna" and isinstance(value, bool):
            return str(value).upper()
        return super()._shown(value)

    @property
    def _running_free(self) -> bool:
        return super()._running_free and self.settings.get("trigger") not in ("BUS", "MAN")

    def _store(self, gains: np.ndarray) -> None:
        settings, old = self.settings, np.resize(self._gains, len(gains))
        averages = settings["averaging"] if self.model == "librevna" else AVERAGES ** settings["averaging"]
        if settings.get("paused") or settings.get("mode", "VNA") != "VNA":
            gains = old
        elif settings.get("trace") == "MAXHOLD":
            gains = np.where(np.abs(old) > np.abs(gains), old, gains)
        self._gains = gains if averages == 1 else old + (gains - old) / averages
        if self.overloaded and self.model not in ("rohde-schwarz", "librevna"):
            self.errors.append('+221,"Receiver overload"')

    def _bandwidth(self, _: str) -> str:
        """The one that makes a sweep take `sweep_s`."""
        return str(self.settings["points"] / self.sweep_s if self.sweep_s else 1e6)

    def _set_sweep_time(self, argument: str) -> None:
        self.sweep_s = number(0, 86400)(argument)

    def _sweep_mode(self, argument: str) -> None:
        mode = choice("HOLD", "CONTinuous", "SINGle")(argument)
        self.settings["continuous"] = mode == "CONT"
        if mode == "SING" and self.settings["trigger"] == "IMM":
            self._start_sweep()

    def _initiate(self, _: str) -> None:
        if self._initiated or self._sweeping or self.settings["continuous"]:
            raise ScpiFault(INIT_IGNORED)
        self._initiated = self.settings["trigger"] == "BUS"
        if not self._initiated:
            self._start_sweep(awaited=False)

    def _bus_trigger(self, awaited: bool) -> None:
        ready = (self._initiated or self.settings["continuous"]) and not self._sweeping
        if self.settings["trigger"] != "BUS" or not ready:
            raise ScpiFault('-211,"Trigger ignored"')
        self._initiated = False
        self._start_sweep(awaited)

    def _abort(self, _: str = "") -> None:
        super()._abort()
        self._initiated = False

    def _single(self, argument: str) -> None:
        self.settings["continuous"] = not boolean(argument)
        self._triggered_at = self._now
        self._start_sweep()

    def _finished(self, _: str) -> str:
        return self._shown(not self._sweeping or self._now < self._triggered_at + _FINISHED_LINGERS_S)

    def _parameter_of(self, name: str, _: str = "") -> str:
        if name not in self.traces:
            raise ScpiFault(ILLEGAL)
        return self.traces[name]

    def _select(self, name: str, _: str = "") -> None:
        self._parameter_of(name)
        self.selected = name

    def _define(self, name: str, parameter: str) -> None:
        self._parameter_of(name)
        self.traces[name] = self._checked(parameter)

    def _add_trace(self, argument: str) -> None:
        name, parameter, *_ = *_words(argument), ""
        if name in self.traces:
            raise ScpiFault('+103,"Duplicate measurement name"')
        self.traces[name] = self._checked(parameter)

    def _count_traces(self, argument: str) -> None:
        names = map(str, range(1, 1 + number(1, _NUMBERED_TRACES, int)(argument)))
        self.traces, self.selected = {name: self.traces.get(name, "S11") for name in names}, "1"

    def _checked(self, parameter: str) -> str:
        if not re.fullmatch("S[12]{2}" if self.model == "librevna" else "S[1-4]{2}", parameter.upper()):
            raise ScpiFault(ILLEGAL)
        return parameter.upper()

    def _trace(self, name: str) -> np.ndarray:
        self._catch_up()
        through_the_room = self._parameter_of(name) == (self.spec.parameter or "S21").upper()
        return self._gains if through_the_room else np.full(len(self._gains), _OTHER_GAIN)

    def _data(self, length_digits: int = 0, in_db: bool = False) -> bytes:
        gains = self._trace(self.selected)
        if in_db:
            gains = _decibels(gains)
        pairs = np.column_stack([gains.real, gains.imag])
        return self._encoded(pairs, length_digits, text_only=self.model == "copper-mountain")

    def _displayed_data(self, _: str) -> bytes:
        return self._data(length_digits=6, in_db=self.settings["display"] == "MLOG")

    def _named_data(self, argument: str) -> bytes:
        if choice("SDATa", "FDATa")(argument) == "SDAT":
            return self._data()
        return self._encoded(_decibels(self._trace(self.selected)))

    def _tuples(self, name: str) -> bytes:
        gains = self._trace(name)
        axis = self.settings["centre_hz"] + self.settings["span_hz"] * np.linspace(-0.5, 0.5, len(gains))
        tuples = (f"[{f:.10g},{gain.real:.6g},{gain.imag:.6g}]" for f, gain in zip(axis, gains, strict=True))
        return self._spoilt(",".join(tuples).encode())


def _decibels(gains: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.abs(gains) + 1e-10)


def _words(argument: str) -> list[str]:
    return [word.strip(" '\"") for word in argument.split(",")]
