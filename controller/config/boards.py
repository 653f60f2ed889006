"""The `[ris]` and `[switch]` tables."""

from __future__ import annotations

from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from controller.config.table import ANY_CASE, Count, Index, Milliseconds, Number, Period, Table
from controller.model import Complex, ideal_states

SIM_PORT = "sim"
NO_SWITCH = "none"


Port = Annotated[
    str,
    Field(min_length=1),
    AfterValidator(lambda port: SIM_PORT if port.strip().lower() == SIM_PORT else port.strip()),
]


class BoardTable(Table):
    driver: Annotated[str, ANY_CASE] = "native"
    port: Port | None = None
    baud: Count = 115200
    settle_ms: Milliseconds = 0
    timeout_ms: Period = 100
    options: dict[str, Any] = Field(default_factory=dict)


class RisTable(BoardTable):
    elements: Annotated[Count, Field(le=65536)]
    bits: Annotated[Count, Field(le=8)]
    shape: tuple[Count, Count] | None = None
    states: tuple[tuple[Annotated[Number, Field(ge=0, le=1000)], Number], ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shape and self.shape[0] * self.shape[1] != self.elements:
            raise ValueError(
                f"shape {list(self.shape)} does not make {self.elements} elements. Give [rows, columns]"
            )
        if self.states is not None and len(self.states) != 2**self.bits:
            raise ValueError(
                f"states has {len(self.states)} entries, but bits = {self.bits} makes {2**self.bits} codes. "
                "Give one [magnitude, degrees] for each code"
            )
        return self

    def coefficients(self) -> Complex:
        if self.states is None:
            return ideal_states(self.bits)
        magnitude, degrees = np.array(self.states).T
        return magnitude * np.exp(1j * np.radians(degrees))


class SwitchTable(BoardTable):
    banks: tuple[tuple[Index, ...], ...] | None = None

    def check_sizes(self, antennas: int, rf_chains: int) -> None:
        if self.driver == NO_SWITCH and (rf_chains != antennas or self.banks):
            raise ValueError(
                'switch.driver = "none" wires antenna t to chain t, so it needs rf_chains = antennas and no '
                f"banks, but there are {rf_chains} chains and {antennas} antennas. Name the switch's driver"
            )
        if self.banks is not None:
            check_banks(self.banks, antennas, rf_chains)


def check_banks(banks: tuple[tuple[int, ...], ...], antennas: int, rf_chains: int) -> None:
    if len(banks) != rf_chains:
        raise ValueError(f"switch.banks has {len(banks)} lists for {rf_chains} chains. Give one for each")
    reach = np.zeros((rf_chains, antennas), dtype=np.int8)
    for chain, bank in enumerate(banks):
        if not bank or max(bank) >= antennas or len(set(bank)) < len(bank):
            raise ValueError(
                f"switch.banks[{chain}] is {list(bank)}. List different antennas from 0 to {antennas - 1}"
            )
        reach[chain, list(bank)] = 1
    if maximum_bipartite_matching(csr_array(reach), perm_type="column").min() < 0:
        raise ValueError("switch.banks cannot give each chain an antenna of its own. Add antennas to a bank")
