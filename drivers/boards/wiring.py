"""Which relay serves each chain, and which of its ports each antenna is on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from string import ascii_uppercase
from typing import Any

from drivers.base import UNCONNECTED, BoardSpec, State
from drivers.errors import MismatchError, RefusedError

NO_PORT = 0  # ports count from 1, as on the front panel
_LETTERS = {letter: number for number, letter in enumerate(ascii_uppercase)}


@dataclass(frozen=True)
class Chain:
    """How one RF chain is wired: its relay, and the port of each antenna that it can reach."""

    relay: int  # from 0, in the instrument's own order
    ports: dict[int, int]  # of each antenna

    def antenna_on(self, port: int) -> int:
        return next((antenna for antenna, its in self.ports.items() if its == port), UNCONNECTED)


def read_options(spec: BoardSpec, driver: str, known: Sequence[str]) -> dict[str, Any]:
    options = {str(key).lower(): value for key, value in spec.options.items()}
    for key in options:
        if key not in known:
            nearest = get_close_matches(key, known, 1, cutoff=0)[0]
            raise MismatchError(
                f"The {driver} driver has no option {key!r}. Did you mean {nearest!r}? "
                f"[switch.options] takes: {', '.join(known)}."
            )
    return options


def bad_option(key: str, fix: str) -> MismatchError:
    return MismatchError(f"`{key}` in [switch.options] is not valid. {fix}")


def banks_of(spec: BoardSpec) -> tuple[tuple[int, ...], ...]:
    if spec.kind != "switch":
        raise MismatchError("This driver serves a switch, not a RIS. Name it under [switch].")
    if spec.banks is None and spec.rf_chains == 1:
        return (tuple(range(spec.antennas)),)
    if not spec.banks or len(spec.banks) != spec.rf_chains or not all(spec.banks):
        raise MismatchError(
            "A relay reaches only the antennas wired to it, and `banks` does not say which for each chain. "
            "Under [switch], list them in port order, like banks = [[0, 1, 2, 3], [4, 5, 6, 7]]."
        )
    return spec.banks


def numbers_for_banks(key: str, value: object, banks: Sequence[Sequence[int]]) -> list[list[int]]:
    """An option that gives a number for each antenna of each bank."""
    if (
        isinstance(value, list | tuple)
        and len(value) == len(banks)
        and all(_are_distinct(row, len(bank), 1) for row, bank in zip(value, banks, strict=True))
    ):
        return [list(row) for row in value]
    raise bad_option(key, "Shape it like `banks`, with a different whole number from 1 up for each antenna.")


def wire_chains(spec: BoardSpec, options: dict[str, Any]) -> list[Chain]:
    banks = banks_of(spec)
    relays = options.get("relays", list(range(len(banks))))
    if isinstance(relays, list | tuple):
        relays = [_LETTERS.get(each.upper()) if isinstance(each, str) else each for each in relays]
    if not _are_distinct(relays, len(banks), 0):
        raise bad_option("relays", 'Give each chain a relay of its own, like ["B", "A"] or [1, 0].')
    in_order = [list(range(1, len(bank) + 1)) for bank in banks]
    ports = numbers_for_banks("ports", options.get("ports", in_order), banks)
    return [
        Chain(relay, dict(zip(bank, row, strict=True)))
        for relay, bank, row in zip(relays, banks, ports, strict=True)
    ]


def size_needed(chains: Sequence[Chain]) -> tuple[int, int]:
    """The fewest relays, and ports on each, of an instrument that serves these chains."""
    return max(chain.relay for chain in chains) + 1, max(max(chain.ports.values()) for chain in chains)


def ports_for(chains: Sequence[Chain], state: State, name: str) -> list[int]:
    """The port that each chain's relay must be on."""
    antennas = [antenna for antenna in state if antenna != UNCONNECTED]
    if (
        len(state) != len(chains)
        or len(set(antennas)) != len(antennas)
        or any(each != UNCONNECTED and each not in c.ports for c, each in zip(chains, state, strict=True))
    ):
        raise RefusedError(
            f"{name} cannot select {list(state)}. Give each chain a different antenna from its bank: "
            f"{[list(chain.ports) for chain in chains]}."
        )
    return [chain.ports.get(antenna, NO_PORT) for chain, antenna in zip(chains, state, strict=True)]


def _are_distinct(numbers: object, count: int, least: int) -> bool:
    return (
        isinstance(numbers, list | tuple)
        and all(type(number) is int and number >= least for number in numbers)
        and len(set(numbers)) == len(numbers) == count
    )
