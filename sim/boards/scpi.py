"""A Keithley S46, or a Keysight 34970A, 34972A or 34980A with its modules, as its SCPI port shows it."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Mapping, Sequence

from drivers.base import UNCONNECTED, BoardSpec, State
from drivers.boards.scpi_profiles import Profile, ScpiSettings

XON, XOFF = b"\x11", b"\x13"
_BUSY_LINE = 100  # a longer line makes the 34970A pause the host
_MAKERS = {
    "S46": "KEITHLEY INSTRUMENTS INC.",
    "34970A": "HEWLETT-PACKARD",
}
_MATRICES = {"34970A": "34904A", "34972A": "34904A", "34980A": "34932A"}
_LONG_FORMS = {"ROUTE": "ROUT", "CLOSE": "CLOS", "SYSTEM": "SYST", "ERROR": "ERR", "CTYPE": "CTYP"}
_LONG_FORMS |= {"CHANNEL": "CHAN", "VERIFY": "VER", "ENABLE": "ENAB", "CONFIGURE": "CONF", "CPOLE": "CPOL"}
_COMMAND_ERROR, _EXECUTION_ERROR = 32, 16  # bits of the event register
_UNDEFINED = '-113,"Undefined header"'
_SYNTAX = '-102,"Syntax error"'
_OUT_OF_RANGE = '-222,"Data out of range"'


class _Fault(Exception):
    """A SCPI error. It goes to the error queue, and the rest of the line is dropped."""


class ScpiDevice:
    """An emulated SCPI switch, with its relays and error queue.

    `modules` names the module in each slot; by default they suit the config. `throws` is the number of ports
    that an S46 reports for each of its relays A to D.
    """

    terminator = b"\n"
    _partial: bytes
    _output: bytes

    def __init__(
        self, spec: BoardSpec, modules: Mapping[int, str] | None = None, throws: Sequence[int] = (6, 6, 6, 6)
    ) -> None:
        settings = ScpiSettings(spec)
        self.profile = profile = settings.candidates[0]
        self._fitted = modules or _fit_modules(profile, settings.channels)
        self._throws = throws
        self._relays, self._chains = settings.place(profile, profile.relays(self._fitted, throws))
        self._relay_of = {channel: relay for relay in self._relays for channel in relay.channels}
        #: The channels whose relay does not move when they are closed.
        self.jammed: set[int] = set()
        #: The latest set commands.
        self.sets: deque[str] = deque(maxlen=1024)
        #: The channels of one relay that were closed together, for the latest such closes.
        self.double_closes: deque[set[int]] = deque(maxlen=1024)
        self.reboot()

    @property
    def latched(self) -> State:
        """The antenna of each chain. A relay with two channels closed gives no usable antenna."""
        state = []
        for chain in self._chains:
            channels = self._relays[chain.relay].channels
            ports = [port for port, channel in enumerate(channels, 1) if channel in self.closed]
            state.append(chain.antenna_on(ports[0]) if len(ports) == 1 else UNCONNECTED)
        return tuple(state)

    def receive(self, data: bytes) -> bytes:
        if self.profile.xonxoff and (XON in data or XOFF in data):
            self._paused = data.rfind(XOFF) > data.rfind(XON)
            data = data.translate(None, XON + XOFF)
        *lines, self._partial = (self._partial + data).split(b"\n")
        for line in lines:
            if self.profile.xonxoff and len(line) > _BUSY_LINE:
                self._output += XOFF + XON
            if replies := self._run_line(line.decode("ascii", "replace").upper()):
                self._output += ";".join(replies).encode() + (b"\r\n" if self.profile.xonxoff else b"\n")
        if self._paused:
            return b""
        sent, self._output = self._output, b""
        return sent

    def reboot(self) -> None:
        # An RF multiplexer always has one channel on its common port.
        self.closed: set[int] = {relay.channels[0] for relay in self._relays if relay.self_releasing}
        self._verified: set[int] = set()
        self._believed: dict[int, bool] = {}  # what a jammed relay's channels were told to be
        self._errors: deque[str] = deque(maxlen=10)
        self._event_enable = 0
        self._events: int = 0
        self._partial = b""
        self._output = b""
        self._paused = False

    def _run_line(self, line: str) -> list[str]:
        replies = []
        path: list[str] = []  # a header with no leading colon goes on from the one before
        try:
            for command in filter(None, map(str.strip, line.split(";"))):
                header, _, argument = command.partition(" ")
                if not header.startswith("*"):
                    words = re.sub("[A-Z]+", lambda word: _LONG_FORMS.get(word[0], word[0]), header).split(
                        ":"
                    )
                    words = path + words if words[0] else words[1:]
                    header, path = ":".join(words), words[:-1]
                if (reply := self._run(header, argument.strip())) is not None:
                    replies.append(reply)
        except _Fault as fault:
            self._errors.append(str(fault))
            self._events |= _COMMAND_ERROR if str(fault).startswith("-1") else _EXECUTION_ERROR
        return replies

    def _run(self, header: str, argument: str) -> str | None:
        profile = self.profile
        maker, sign = _MAKERS.get(profile.model, "Agilent Technologies"), "+" if profile.slots else ""
        if profile.built_in and header in ("CLOS", "CLOS?", "OPEN", "CONF:CPOL?"):
            header = f"ROUT:{header}"
        match header, argument:
            case "*IDN?", "":
                return f"{maker},{profile.model if profile.slots else 'MODEL SYSTEM 46'},0,1.0"
            case "*OPC?", "":
                return "1"
            case "*CLS", "":
                self._errors.clear()
                self._events = 0
            case "*ESE", _ if re.fullmatch(r"\d{1,3}", argument) and int(argument) < 256:
                self._event_enable = int(argument)
            case "*ESE?", "":
                return f"{sign}{self._event_enable}"
            case "*ESR?", "":
                events, self._events = self._events, 0
                return f"{sign}{events}"
            case "ROUT:CONF:CPOL?", "" if profile.built_in:
                return ",".join(map(str, [*self._throws, *[0] * 8]))  # the optional SPDTs come last
            case "ROUT:CHAN:VER" | "ROUT:CHAN:VER:ENAB", _ if re.match("(ON|1|OFF|0),", argument):
                mode, _, listed = argument.partition(",")
                change = self._verified.update if mode in ("ON", "1") else self._verified.difference_update
                change(self._sensed(listed.strip()))
            case "ROUT:CHAN:VER?" | "ROUT:CHAN:VER:ENAB?", _:
                return ",".join(str(int(channel in self._verified)) for channel in self._sensed(argument))
            case "SYST:ERR?", "":
                return self._errors.popleft() if self._errors else f'{sign}0,"No error"'
            case "SYST:CTYP?", _ if argument in map(str, profile.slots):
                return f"{maker},{self._fitted.get(int(argument), 0)},0,1.0"
            case "ROUT:CLOS?", "" if profile.lists_closed:
                return f"(@{','.join(map(str, filter(self._reads_closed, sorted(self._relay_of))))})"
            case "ROUT:CLOS?", _ if not profile.lists_closed:
                return ",".join(str(int(self._reads_closed(each))) for each in self._channels(argument))
            case "ROUT:OPEN?", _ if not profile.lists_closed:
                return ",".join(str(int(not self._reads_closed(each))) for each in self._channels(argument))
            case "ROUT:CLOS", _:
                self.sets.append(f"CLOS {argument}")
                self._close(self._channels(argument))
            case "ROUT:OPEN", _:
                self.sets.append(f"OPEN {argument}")
                self._open(self._channels(argument))
            case _:
                raise _Fault(_UNDEFINED)
        return None

    def _channels(self, argument: str) -> list[int]:
        if not re.fullmatch(r"\(@\d{1,4}(:\d{1,4})?(, ?\d{1,4}(:\d{1,4})?)*\)", argument):
            raise _Fault(_SYNTAX)
        spans = [span.split(":") for span in argument[2:-1].split(",")]
        channels = [channel for span in spans for channel in range(int(span[0]), int(span[-1]) + 1)]
        if not channels or not self._relay_of.keys() >= set(channels):
            raise _Fault(_OUT_OF_RANGE)
        return channels

    def _sensed(self, argument: str) -> list[int]:
        channels = self._channels(argument)
        if not all(self._relay_of[channel].sensed for channel in channels):
            raise _Fault(_OUT_OF_RANGE)
        return channels

    def _reads_closed(self, channel: int) -> bool:
        """Without verification, the instrument reports what it has ordered."""
        closed = channel in self.closed
        return closed if channel in self._verified else self._believed.get(channel, closed)

    def _close(self, channels: list[int]) -> None:
        for channel in reversed(channels):  # the order within a list is not guaranteed
            relay = self._relay_of[channel]
            if channel in self.jammed:
                self._believed |= {each: each == channel for each in relay.channels}
                if channel in self._verified:
                    self._errors.append('-240,"Hardware error"')
                continue
            self._forget(relay.channels)
            others = self.closed.intersection(relay.channels) - {channel}
            if relay.self_releasing:
                self.closed -= others
            elif others:
                self.double_closes.append(others | {channel})
            self.closed.add(channel)

    def _open(self, channels: list[int]) -> None:
        if any(self._relay_of[channel].self_releasing for channel in channels):
            raise _Fault('-221,"Settings conflict"')
        self._forget(channels)
        self.closed.difference_update(channels)

    def _forget(self, channels: Sequence[int]) -> None:
        for channel in channels:
            self._believed.pop(channel, None)


def _fit_modules(profile: Profile, rows: list[list[int]] | None) -> dict[int, str]:
    """RF multiplexers, but a matrix in each slot where the config's channels fit no multiplexer."""
    fitted = profile.fully_fitted()
    free = profile.relays(fitted)
    for row in rows or ():
        relay = next((relay for relay in free if set(row) <= set(relay.channels)), None)
        if relay is not None:
            free.remove(relay)
            continue
        for slot, base in profile.slots.items():
            if any(0 <= channel - base < min(profile.slots.values()) for channel in row):
                fitted[slot] = _MATRICES[profile.model]
    return fitted
