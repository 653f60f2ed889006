"""The driver for switches that take SCPI channel lists, over RS-232 or TCP.

SCPI has no sequence numbers and no checksum. So each line writes a tag to the event enable
register and reads it back, and asks for the state twice. A reply counts only with the right tag
and two equal states.
"""

from __future__ import annotations

import re
import secrets
from collections.abc import Iterable
from contextlib import suppress

from drivers.base import BoardSpec, Driver, State
from drivers.errors import BoardError, MismatchError, NoReplyError, PortError, RefusedError
from drivers.lines import Lines
from drivers.link import Link
from drivers.scpi_profiles import Profile, Relay, ScpiSettings
from drivers.wiring import NO_PORT, Chain, ports_for

ATTEMPTS = 3
_TAGS = 256
_TEXT_SIZE = 80  # of an identity or an error
_CLOSED_LIST = re.compile(r"(\(@ *(\d{1,4}( *, *\d{1,4})*)? *\))?")


class ScpiDriver(Driver):
    def __init__(self, spec: BoardSpec) -> None:
        super().__init__(spec)
        self._settings = ScpiSettings(spec)
        self._name = f"The switch on {spec.port}"
        self._timeout_s = spec.timeout_ms / 1000
        self._lines: Lines | None = None
        self._tag = secrets.randbelow(_TAGS)
        self._in_step = False
        self._profile = self._settings.candidates[0]
        self._relays: list[Relay] = []
        self._chains: list[Chain] = []
        self._watched: list[int] = []
        self._state_query = ""
        self._closed_flag = "1"

    def connect(self) -> str:
        try:
            self._open(xonxoff=False)
            identity = self._text("*IDN?")
            profile = self._profile = self._recognise(identity)
            if profile.xonxoff and not self.spec.port.lower().startswith("socket://"):
                self._open(xonxoff=True)
            fitted = {slot: _model_in(self._text(f":SYST:CTYP? {slot}")) for slot in profile.slots}
            self._relays, self._chains = self._settings.place(profile, profile.relays(fitted))
        except BoardError:
            self.close()
            raise
        used = [self._relays[chain.relay] for chain in self._chains]
        self._watched = [channel for relay in used for channel in relay.channels]
        # On a matrix, a CLOS? that lost its question mark would close every channel in its list.
        asks_open = not profile.lists_closed and not any(relay.self_releasing for relay in used)
        self._closed_flag = "0" if asks_open else "1"
        self._state_query = f"{profile.route}:{'OPEN' if asks_open else 'CLOS'}?"
        if not profile.lists_closed:
            self._state_query += f" (@{','.join(map(_span, used))})"
        return f"scpi {profile.model}, {len(used)} relays in use: {identity}"

    def apply(self, state: State) -> None:
        self._connected()
        wanted = self._wanted(state)
        found = closed = self._closed()
        moved: set[Relay] = set()
        tries = 0
        while True:
            surplus = self._surplus(wanted, closed, found)
            missing = set().union(*wanted.values()) - closed
            if not surplus and not missing:
                return
            # Opening goes on after closing has been given up, so that a failure leaves no relay doubled.
            if tries >= (2 * ATTEMPTS if surplus else ATTEMPTS):
                raise BoardError(
                    f"{self._name} holds channels {sorted(closed)}, which is not {list(state)}, and reports "
                    f"{self._fault()}. Check its relays, and that [switch.options] matches the wiring."
                )
            # Nothing is closed until a read-back has shown that all that had to open is open.
            before = closed
            closed = self._set("OPEN", surplus) if surplus else self._set("CLOS", missing)
            now_moved = {relay for relay in self._relays if (before ^ closed).intersection(relay.channels)}
            self.counters["operations"] += len(now_moved - moved)
            moved |= now_moved
            if self._surplus(wanted, closed, found) or (not surplus and missing - closed):
                tries += 1
                self.counters["retries"] += 1

    def read(self) -> State:
        closed = self._closed()
        state = []
        for chain in self._chains:
            channels = self._relays[chain.relay].channels
            held = sorted(closed.intersection(channels))
            # A doubled relay gives no usable antenna. An error here would keep the loop from repairing it.
            self.counters["doubled_relays"] += len(held) > 1
            state.append(chain.antenna_on(channels.index(held[0]) + 1 if len(held) == 1 else NO_PORT))
        return tuple(state)

    def close(self) -> None:
        lines, self._lines = self._lines, None
        if lines is not None:
            lines.close()

    def _open(self, xonxoff: bool) -> None:
        self.close()
        self._lines = Lines(
            Link(self.spec.port, self.spec.baud, self._timeout_s, xonxoff=xonxoff), self.spec.baud
        )
        self._in_step = False

    def _connected(self) -> Lines:
        if self._lines is None:
            raise PortError(f"{self._name} is not connected. Connect to it first.")
        return self._lines

    def _recognise(self, identity: str) -> Profile:
        for profile in self._settings.named:
            if re.search(profile.identity, identity.upper()):
                return profile
        raise MismatchError(
            f"{self._name} calls itself {identity!r}, which is no "
            f"{' or '.join(each.model for each in self._settings.named)}. "
            "Correct `port`, `driver` or `model`."
        )

    def _wanted(self, state: State) -> dict[Relay, set[int]]:
        wanted = {}
        for chain, port in zip(self._chains, ports_for(self._chains, state, self._name), strict=True):
            relay = self._relays[chain.relay]
            if port == NO_PORT and relay.self_releasing:
                raise RefusedError(f"{self._name} cannot open an RF multiplexer. Give each chain an antenna.")
            wanted[relay] = set() if port == NO_PORT else {relay.channels[port - 1]}
        return wanted

    def _surplus(self, wanted: dict[Relay, set[int]], closed: set[int], found: set[int]) -> set[int]:
        """The channels to open, with any that a damaged command has closed on another's relay."""
        surplus: set[int] = set()
        for relay in self._relays:
            held = closed.intersection(relay.channels)
            if relay not in wanted:
                surplus |= held - found
            elif not relay.self_releasing or len(held) > 1:
                surplus |= held - wanted[relay]
        return surplus

    def _set(self, verb: str, channels: set[int]) -> set[int]:
        """Send the command once, and return what is closed after it. Only a fresh look justifies another."""
        command = f"{self._profile.route}:{verb} (@{_listed(sorted(channels))})"
        closed = self._look([command, "*OPC?"], patience_s=self._timeout_s * len(channels))
        # A close that may have gone astray is worth more patience, since only a look can lead to its repair.
        return self._closed(3 * ATTEMPTS if verb == "CLOS" else ATTEMPTS) if closed is None else closed

    def _closed(self, attempts: int = ATTEMPTS) -> set[int]:
        for attempt in range(attempts):
            self.counters["retries"] += bool(attempt)
            # After a time-out, a set may still be under way.
            closed = self._look([] if self._in_step else ["*OPC?"], self._timeout_s)
            if closed is not None:
                return closed
        raise self._no_reply()

    def _look(self, first: list[str], patience_s: float) -> set[int] | None:
        reply = self._twice(first, self._state_query, 2 * len(self._watched) + 8, patience_s)
        if reply is None:
            return None
        if self._profile.lists_closed:
            return set(map(int, re.findall(r"\d+", reply))) if _CLOSED_LIST.fullmatch(reply) else None
        flags = [flag.strip() for flag in reply.split(",")]
        if len(flags) != len(self._watched) or not set(flags) <= {"0", "1"}:
            return None
        return {
            channel for channel, flag in zip(self._watched, flags, strict=True) if flag == self._closed_flag
        }

    def _text(self, query: str) -> str:
        """Asks until two replies agree. The tag goes first, since no query may follow *IDN? in a line."""
        previous = None
        for _ in range(ATTEMPTS + 1):
            reply = self._exchange(f"{self._next_tag()};{query}", 0, _TEXT_SIZE, self._timeout_s)
            if reply is not None and reply == previous:
                return ";".join(reply)
            previous = reply or previous
        raise self._no_reply()

    def _twice(self, first: list[str], query: str, size: int, patience_s: float) -> str | None:
        line = ";".join([*first, query, query, self._next_tag()])
        fields = self._exchange(line, -1, 2 * size, patience_s)
        if fields is None or len(fields) != 2 + bool(first) or fields[-1] != fields[-2]:
            return None
        return fields[-1]

    def _next_tag(self) -> str:
        self._tag = (self._tag + 1) % _TAGS
        return f"*ESE {self._tag};*ESE?"

    def _exchange(self, line: str, tag_at: int, size: int, patience_s: float) -> list[str] | None:
        """The other fields of the reply that bears the current tag."""
        lines = self._connected()
        lines.discard()
        start = "" if self._in_step else "\n"  # ends any half of a line that the instrument holds
        self._in_step = False
        for reply in lines.ask(f"{start}{line}\n", size, patience_s):
            fields = [field.strip() for field in reply.split(";")]
            if fields.pop(tag_at).removeprefix("+") == str(self._tag):
                self._in_step = True
                return fields
            self.counters["stale_replies"] += 1
        return None

    def _fault(self) -> str:
        with suppress(PortError):
            line = f"{self._next_tag()};:SYST:ERR?;*CLS"
            if reply := self._exchange(line, 0, _TEXT_SIZE, self._timeout_s):
                return repr(";".join(reply))
        return "nothing"

    def _no_reply(self) -> NoReplyError:
        return NoReplyError(
            f"{self._name} gives no valid reply. Check its power and cable, that RS-232 is set to "
            f"{self.spec.baud} baud, and that any `channels` exist. If it is slow, raise `timeout_ms`."
        )


def _model_in(identity: str) -> str:
    return identity.partition(",")[2].partition(",")[0].strip().upper()


def _listed(channels: Iterable[int]) -> str:
    return ",".join(map(str, channels))


def _span(relay: Relay) -> str:
    channels = relay.channels
    return f"{channels[0]}:{channels[-1]}" if relay.self_releasing else _listed(channels)
