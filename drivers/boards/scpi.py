"""The driver for switches that take SCPI channel lists, over RS-232 or TCP."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from drivers.base import BoardSpec, Driver, State
from drivers.boards.scpi_profiles import Profile, Relay, ScpiSettings
from drivers.boards.wiring import NO_PORT, Chain, ports_for
from drivers.errors import BoardError, MismatchError, NoReplyError, PortError, RefusedError
from drivers.lines import Lines
from drivers.link import Link
from drivers.scpi_dialogue import ATTEMPTS, Dialogue

_CLOSED_LIST = r"(\(@ *(\d{1,4}( *, *\d{1,4})*)? *\))?"
_THROWS = r"(\(@)? *[0-6]( *, *[0-6]){3,11} *\)?"  # of an S46's relays A to D, and then of its SPDTs
_log = logging.getLogger("risctl")


class _Query(NamedTuple):
    """A way to ask which channels are closed."""

    text: str
    channels: Sequence[int]
    closed_flag: str | None  # None where the reply lists the closed channels

    def ask(self, dialogue: Dialogue, command: str = "", moves: int = 1) -> set[int] | None:
        count = len(self.channels)
        form = rf"[01]( *, *[01]){{{count - 1}}}" if self.closed_flag else _CLOSED_LIST
        if (reply := dialogue.state(self.text, form, 2 * count + 8, command, moves)) is None:
            return None
        numbers = re.findall(r"\d+", reply)
        if not self.closed_flag:
            return set(map(int, numbers))
        return {each for each, flag in zip(self.channels, numbers, strict=True) if flag == self.closed_flag}


class ScpiDriver(Driver):
    """Sets and reads the relays of a SCPI switch, by opening and closing channels."""

    _dialogue: Dialogue
    _query: _Query

    def __init__(self, spec: BoardSpec) -> None:
        super().__init__(spec)
        self._settings = ScpiSettings(spec)
        self._name = f"The switch on {spec.port}"
        self._lines: Lines | None = None
        self._profile = self._settings.candidates[0]
        self._relays: list[Relay] = []
        self._chains: list[Chain] = []
        self._sensors: _Query | None = None  # asks on which channels verification is on
        self._warned: set[str] = set()

    def connect(self) -> str:
        try:
            self._open(xonxoff=False)
            identity = self._dialogue.fact("*IDN?")
            profile = self._profile = self._recognise(identity)
            if profile.xonxoff and not self.spec.port.lower().startswith("socket://"):
                self._open(xonxoff=True)
            relays = profile.relays(self._modules(), self._throws())
            self._relays, self._chains = self._settings.place(profile, relays)
            for doubt in self._settings.doubts(profile, relays):
                self._warn(doubt)
            self._dialogue.try_tags()
            self._query = self._working_query()
            self._find_sensors()
            self._dialogue.last_error()  # so that a refused probe is not blamed for a later fault
        except BoardError:
            self.close()
            raise
        return f"scpi {profile.model}, {len(self._chains)} relays in use: {identity or 'it gives no name'}"

    def apply(self, state: State) -> None:
        self._check_connected()
        wanted = self._wanted(state)
        self._keep_sensing()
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
                raise self._stuck(surplus, missing)
            # Nothing is closed until a read-back has shown that all that had to open is open.
            before = closed
            closed = self._set(surplus or missing, opening=bool(surplus))
            now_moved = {relay for relay in self._relays if (before ^ closed).intersection(relay.channels)}
            self.counters["operations"] += len(now_moved - moved)
            moved |= now_moved
            if self._surplus(wanted, closed, found) or (not surplus and missing - closed):
                tries += 1
                self.counters["retries"] += 1

    def read(self) -> State:
        self._check_connected()
        self._keep_sensing()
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
        spec = self.spec
        self._lines = Lines(Link(spec.port, spec.baud, spec.timeout_ms / 1000, xonxoff=xonxoff), spec.baud)
        self._dialogue = Dialogue(self._lines, spec, self.counters)

    def _check_connected(self) -> None:
        if self._lines is None:
            raise PortError(f"{self._name} is not connected. Connect to it first.")

    def _recognise(self, identity: str | None) -> Profile:
        if identity is None:  # the models' channels differ, so a wrong guess fails at the first read
            return self._settings.candidates[0]
        for profile in reversed(self._settings.named):  # a 34972A also passes for a 34970A
            if re.search(profile.identity, identity.upper()):
                return profile
        raise MismatchError(
            f"{self._name} calls itself {identity!r}, which is no "
            f"{' or '.join(each.model for each in self._settings.named)}. "
            "Correct `port`, `driver` or `model`."
        )

    def _modules(self) -> dict[int, str]:
        """The model in each slot, as far as the instrument says."""
        fitted = {}
        for slot in self._profile.slots:
            if identity := self._dialogue.fact(f"SYST:CTYP? {slot}"):
                fitted[slot] = identity.split(",")[1].strip().upper().partition("-")[0]  # less any option
            elif self._settings.channels:
                break
            else:
                raise MismatchError(
                    f"{self._name} does not say which module is in slot {slot}. Give each antenna's channel "
                    "as `channels` in [switch.options]. If it is only slow, raise `timeout_ms`."
                )
        return fitted

    def _throws(self) -> list[int] | None:
        """The number of ports in each location of an S46, if it says. An empty one has 0."""
        reply = self._dialogue.fact(":CONF:CPOL?", _THROWS) if self._profile.built_in else None
        return list(map(int, re.findall(r"\d", reply))) if reply else None

    def _find_sensors(self) -> None:
        used = (self._relays[chain.relay] for chain in self._chains)
        channels = [channel for relay in used if relay.sensed for channel in relay.channels]
        query = _Query(f"ROUT:CHAN:VER? (@{_listed(channels)})", channels, "1")
        known = channels and self._dialogue.probe(partial(query.ask, self._dialogue)) is not None
        self._sensors, self.verifies = query if known else None, bool(known or not channels)
        if not self.verifies:
            self._warn("does not know ROUT:CHAN:VER, so a stuck relay goes unseen. Update its firmware.")
        self._keep_sensing()

    def _keep_sensing(self) -> None:
        """Turn verification on wherever it is off, as it may be again after a reset."""
        if (query := self._sensors) is None:
            return
        turn_on, on = f"ROUT:CHAN:VER ON,(@{_listed(query.channels)})", None
        for command in ("", *[turn_on] * ATTEMPTS):
            if (on := query.ask(self._dialogue, command)) == set(query.channels):
                return
        if on is None:
            raise self._dialogue.no_reply()
        raise BoardError(
            f"{self._name} does not obey {turn_on!r}, and reports {self._fault()}. Check the module, and "
            "that no other program is using it."
        )

    def _warn(self, text: str) -> None:
        if text not in self._warned:  # not again at each reconnection
            self._warned.add(text)
            _log.warning("%s %s", self._name, text)

    def _working_query(self) -> _Query:
        queries = _queries(self._profile, [self._relays[chain.relay] for chain in self._chains])
        for query in queries:
            if self._dialogue.probe(partial(query.ask, self._dialogue)) is not None:
                return query
        raise NoReplyError(
            f"{self._name} gives no valid reply to {queries[-1].text!r}, and reports {self._fault()}. Check "
            "`model` and `channels` in [switch.options]. If it is slow, raise `timeout_ms`."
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

    def _set(self, channels: set[int], opening: bool) -> set[int]:
        """Send the command once, and return what is closed after it. Only a fresh look justifies another."""
        command = f"{self._profile.open if opening else self._profile.close} (@{_listed(sorted(channels))})"
        closed = self._query.ask(self._dialogue, command, len(channels))
        # Worth more patience: relays can be slow, and only a look can repair a close that has gone astray.
        return self._closed(3 * ATTEMPTS) if closed is None else closed

    def _closed(self, attempts: int = ATTEMPTS) -> set[int]:
        for attempt in range(attempts):
            self.counters["retries"] += bool(attempt)
            if (closed := self._query.ask(self._dialogue)) is not None:
                return closed
        raise self._dialogue.no_reply()

    def _stuck(self, surplus: set[int], missing: set[int]) -> BoardError:
        fix = "Check its relays, and that [switch.options] matches the wiring."
        if surplus and self._profile.slots:
            fix += " If they are RF multiplexers, which cannot open, set `self_releasing = true` there."
        return BoardError(
            f"{self._name} does not {'open' if surplus else 'close'} channels {sorted(surplus or missing)}, "
            f"and reports {self._fault()}. {fix}"
        )

    def _fault(self) -> str:
        error = self._dialogue.last_error()
        return repr(error) if error else "no error"


def _queries(profile: Profile, used: Sequence[Relay]) -> list[_Query]:
    """The ways to ask which channels are closed: the better one, then the one that all instruments know."""
    channels = [channel for relay in used for channel in relay.channels]
    if profile.lists_closed:
        return [_Query(":CLOS?", channels, None)]
    spans = ",".join(map(_span, used))
    if any(relay.self_releasing for relay in used):
        better = _Query(f"ROUT:CLOS? (@{spans})", channels, "1")
    else:  # on a matrix, a CLOS? that lost its question mark would close every channel in its list
        better = _Query(f"ROUT:OPEN? (@{spans})", channels, "0")
    return [better, _Query(f"ROUT:CLOS? (@{_listed(channels)})", channels, "1")]


def _listed(channels: Iterable[int]) -> str:
    return ",".join(map(str, channels))


def _span(relay: Relay) -> str:
    first, last = relay.channels[0], relay.channels[-1]
    in_a_row = relay.self_releasing and relay.channels == tuple(range(first, last + 1))
    return f"{first}:{last}" if in_a_row else _listed(relay.channels)
