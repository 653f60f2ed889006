"""The SCPI instruments that risctl knows, and how a config's banks lie on their relays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from string import ascii_uppercase

from drivers.base import BoardSpec
from drivers.boards.wiring import (
    Chain,
    bad_option,
    banks_of,
    numbers_for_banks,
    read_options,
    size_needed,
    wire_chains,
)
from drivers.errors import MismatchError


@dataclass(frozen=True)
class Relay:
    """One multiway relay, as the SCPI channel numbers of its ports."""

    channels: tuple[int, ...]  # in port order
    #: An RF multiplexer's close releases the other channel, and it cannot be opened.
    self_releasing: bool = False
    #: It has a position sensor, which a read-back uses only while verification is on.
    sensed: bool = False


def _relays(
    firsts: Sequence[int], ports: int, self_releasing: bool = True, sensed: bool = False
) -> tuple[Relay, ...]:
    return tuple(Relay(tuple(range(first, first + ports)), self_releasing, sensed) for first in firsts)


@dataclass(frozen=True)
class Profile:
    """A model of SCPI instrument: how to recognise it, and which relays it can hold."""

    model: str
    identity: str  # a pattern for the model in the reply to *IDN?
    channel_numbers: range
    #: The relays of each kind of RF module, numbered within its slot. The roomiest comes first.
    modules: Mapping[str, tuple[Relay, ...]]
    #: What SYST:CTYP? calls each slot, and what the slot adds to its channels' numbers.
    slots: Mapping[int, int]
    #: The largest relay that each location of an S46 can hold.
    built_in: tuple[Relay, ...] = ()
    close: str = "ROUT:CLOS"
    open: str = "ROUT:OPEN"
    lists_closed: bool = False  # CLOS? takes no list, and names every closed channel
    xonxoff: bool = False

    def relays(self, fitted: Mapping[int, str], throws: Sequence[int] | None = None) -> list[Relay]:
        """The instrument's relays in order, given each slot's module and each location's number of ports."""
        located = [
            replace(relay, channels=relay.channels[: throws[place] if throws else None])
            for place, relay in enumerate(self.built_in)
        ]
        return located + [
            replace(relay, channels=tuple(self.slots[slot] + channel for channel in relay.channels))
            for slot, module in fitted.items()
            for relay in self.modules.get(module, ())
        ]

    def fully_fitted(self) -> dict[int, str]:
        return {slot: next(iter(self.modules)) for slot in self.slots}


_DUAL_SP4T, _QUAD_SP4T = _relays((11, 21), 4), _relays((101, 201, 301, 401), 4)
_34970A = Profile(
    "34970A",
    "3497[02]A",
    range(101, 400),
    modules={"34905A": _DUAL_SP4T, "34906A": _DUAL_SP4T},
    slots={slot: slot for slot in (100, 200, 300)},
    xonxoff=True,
)
PROFILES = (
    Profile(
        "S46",
        r"\bS(YSTEM)? ?46",
        range(1, 25),
        modules={},
        slots={},
        built_in=_relays((1, 7, 13, 19), 6, self_releasing=False),
        close=":close",
        open=":open",
        lists_closed=True,
    ),
    _34970A,
    replace(_34970A, model="34972A", identity="34972A", xonxoff=False),  # the same, with LAN for RS-232
    Profile(
        "34980A",
        "34980A",
        range(1001, 9000),
        modules={
            "34941A": _QUAD_SP4T,
            "34942A": _QUAD_SP4T,
            "34946A": _relays((101, 201), 2, sensed=True),
            "34947A": _relays((101, 201, 301), 2, sensed=True),
        },
        slots={slot: 1000 * slot for slot in range(1, 9)},
    ),
)


class ScpiSettings:
    """The checked options. `candidates` are the instruments that could serve them."""

    def __init__(self, spec: BoardSpec) -> None:
        options = read_options(spec, "scpi", ("model", "relays", "ports", "channels", "self_releasing"))
        self._chains = wire_chains(spec, options)
        self._ports_stated = bool(options.keys() & {"ports", "channels"})
        self.channels: list[list[int]] | None = None
        if "channels" in options:
            self.channels = numbers_for_banks("channels", options["channels"], banks_of(spec))
            if options.keys() & {"relays", "ports"}:
                raise bad_option("channels", "It replaces `relays` and `ports`, so remove those.")
            if len(set().union(*self.channels)) < sum(map(len, self.channels)):
                raise bad_option("channels", "Name each channel once.")
        self._self_releasing = options.get("self_releasing", False)
        if not isinstance(self._self_releasing, bool) or (self._self_releasing and not self.channels):
            raise bad_option("self_releasing", "Set it to true or false, and give `channels` with it.")
        self.named = [
            each for each in PROFILES if str(options.get("model", each.model)).upper() == each.model
        ]
        if not self.named:
            raise bad_option("model", 'Set it to "S46", "34970A", "34972A" or "34980A", or leave it out.')
        self.candidates = [each for each in self.named if self._could_serve(each)]
        if not self.candidates:
            raise MismatchError(
                f"No {' or '.join(each.model for each in self.named)} can serve {self._needs()}. The S46 has "
                "4 relays of 6 ports (channels 1-6, 7-12, 13-18, 19-24), the 34970A up to 6 of 4, and the "
                "34980A up to 32 of 4. Correct `banks`, or give a matrix module's `channels` in "
                "[switch.options]."
            )

    def place(self, profile: Profile, relays: Sequence[Relay]) -> tuple[list[Relay], list[Chain]]:
        """The relays to watch, and the chains on them, for an instrument that has `relays`."""
        relays, chains = list(relays), self._chains
        if self.channels is not None:
            chains = [
                _by_channel(profile, relays, chain, Relay(tuple(row), self._self_releasing))
                for chain, row in zip(chains, self.channels, strict=True)
            ]
        if len({chain.relay for chain in chains}) < len(chains):
            raise bad_option("channels", "Give each chain a relay of its own.")
        for chain in chains:
            if chain.relay >= len(relays) or max(chain.ports.values()) > len(relays[chain.relay].channels):
                raise MismatchError(
                    f"The config asks for {self._needs()}, but this {profile.model} has {len(relays)} RF "
                    f"relays, with {[len(relay.channels) for relay in relays]} ports. Correct `banks`, or "
                    "say where they are wired with `relays` or `channels` in [switch.options]."
                )
        return relays, chains

    def doubts(self, profile: Profile, relays: Sequence[Relay]) -> list[str]:
        """A warning for each way in which an S46's relays may differ from what the config assumes.

        It counts a terminated SP4T as six ports, and a dual SPDT or a transfer switch as three.
        """
        if self._ports_stated or not profile.built_in:
            return []
        hidden = {
            6: "a terminated SP4T, whose ports are 2, 3, 5 and 6",
            3: "a dual SPDT or a transfer switch, which selects no port",
        }
        unsure: dict[int, list[str]] = {}
        for chain in self._chains:
            throws = len(relays[chain.relay].channels)
            if throws in hidden and len(chain.ports) <= 4:  # more antennas fit only an SP6T
                unsure.setdefault(throws, []).append(ascii_uppercase[chain.relay])
        assumed = [list(chain.ports.values()) for chain in self._chains]
        return [
            f"cannot tell whether relay {' or '.join(letters)} is an SP{throws}T or {hidden[throws]}. "
            f"Assuming ports = {assumed}, which may select no antenna. "
            "State the real `ports` in [switch.options]."
            for throws, letters in unsure.items()
        ]

    def _could_serve(self, profile: Profile) -> bool:
        if self.channels is not None and profile.slots:  # any module may be fitted
            return all(channel in profile.channel_numbers for row in self.channels for channel in row)
        try:
            self.place(profile, profile.relays(profile.fully_fitted()))
        except MismatchError:
            return False
        return True

    def _needs(self) -> str:
        if self.channels is not None:
            return f"`channels` {self.channels}"
        relays, ports = size_needed(self._chains)
        return f"{relays} relays of up to {ports} ports"


def _by_channel(profile: Profile, relays: list[Relay], chain: Chain, given: Relay) -> Chain:
    """Channels on no known relay, such as a matrix's, join `relays` as a relay of their own."""
    channels = list(given.channels)
    found = next((relay for relay in relays if set(relay.channels) & set(channels)), given)
    if found is given and not profile.built_in:
        relays.append(given)
    known = set(found.channels) if found in relays else set()
    if not all(channel in known and channel in profile.channel_numbers for channel in channels):
        raise bad_option("channels", f"Give channels of one relay of the {profile.model}, not {channels}.")
    ports = (found.channels.index(channel) + 1 for channel in channels)
    return Chain(relays.index(found), dict(zip(chain.ports, ports, strict=True)))
