"""The `[ris]` and `[switch]` tables."""

from __future__ import annotations

import math
from typing import Annotated, Any, Self

import numpy as np
import scipy  # which loads a submodule at its first use, so that only banks pay for it
from pydantic import AfterValidator, Field, model_validator

from controller.config.states import DEFAULT_UNITS, Units, check_magnitudes, coefficients, doubts
from controller.config.table import ANY_CASE, Count, Index, Milliseconds, Number, Period, Table
from controller.config.wiring import Mounting, Wiring, check_coverage
from controller.errors import log
from controller.model import Complex, ideal_states

SIM_PORT = "sim"
NO_SWITCH = "none"


Port = Annotated[
    str,
    Field(min_length=1),
    AfterValidator(lambda port: SIM_PORT if port.strip().lower() == SIM_PORT else port.strip()),
]


class BoardTable(Table):
    """The keys that every board has: its driver, port and timing."""

    driver: Annotated[str, ANY_CASE] = "native"
    port: Port | None = None
    baud: Count = 115200
    settle_ms: Milliseconds = 0
    timeout_ms: Period = 100
    read_back: bool = True
    options: dict[str, Any] = Field(default_factory=dict)


class PanelTable(BoardTable, Mounting):
    """One `[[ris.panels]]` table: a board that drives part of the surface. Defaults come from `[ris]`."""

    elements: Count | None = None
    at: tuple[Index, Index] | None = None  # the row and column of its top left corner


class RisTable(BoardTable, Mounting):
    """`[ris]`: the surface's elements and states, and the board or panels that drive them."""

    elements: Annotated[Count, Field(le=65536)]
    bits: Annotated[Count, Field(le=8)]
    states: tuple[tuple[Number, Number], ...] | None = None
    states_units: Units = DEFAULT_UNITS
    group: tuple[Count, Count] | None = None
    panels: tuple[PanelTable, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shape and self.shape[0] * self.shape[1] != self.elements:
            raise ValueError(
                f"shape {list(self.shape)} does not make {self.elements} elements. Give [rows, columns]"
            )
        if self.states is not None and len(self.states) != 2**self.bits:
            raise ValueError(
                f"states has {len(self.states)} entries, but bits = {self.bits} makes {2**self.bits} codes. "
                f"Give one [magnitude, {self.states_units[1]}] for each code"
            )
        check_magnitudes(self.states or (), self.states_units)
        if self.panels and (
            self.rotate or self.mirror or self.element_map or self.port not in (None, SIM_PORT)
        ):
            raise ValueError("there are panels, so port, rotate, mirror and element_map belong in each panel")
        if self.group and self.group[0] > 1 and not self.shape:
            raise ValueError("group spans rows, so the surface needs shape = [rows, columns]")
        check_coverage(self.wirings(), self.elements)
        return self

    def wirings(self) -> list[Wiring]:
        """The wiring of each panel. Without `at`, a panel takes the next elements in order."""
        flat = np.arange(self.elements)
        surface = flat.reshape(self.shape or -1)
        if not self.panels:
            return [self.wire(surface, "the surface")]
        wirings, taken = [], 0
        for index, panel in enumerate(self.panels):
            key, even_share = f"panels[{index}]", max(1, self.elements // len(self.panels))
            size = math.prod(panel.shape) if panel.shape else panel.elements or even_share
            if panel.at is None:
                places = flat[taken : taken + size]
            elif self.shape and panel.shape:
                places = surface[panel.at[0] :, panel.at[1] :][: panel.shape[0], : panel.shape[1]]
            else:
                raise ValueError(f"{key} has `at`, so it and [ris] both need shape = [rows, columns]")
            if places.size != size or panel.elements not in (None, size):
                raise ValueError(f"{key} does not fit on the surface. Check its shape, elements and `at`")
            if panel.at is None and panel.shape and self.shape and panel.shape[1] != self.shape[1]:
                raise ValueError(f"{key} is not as wide as the surface. Place it with at = [row, column]")
            wirings.append(panel.wire(places.reshape(panel.shape or -1), key))
            taken += size
        return wirings

    def panel_board(self, panel: PanelTable) -> BoardTable:
        sources = {key: panel if key in panel.model_fields_set else self for key in BoardTable.model_fields}
        return BoardTable(**{key: getattr(source, key) for key, source in sources.items()})

    def coefficients(self) -> Complex:
        return coefficients(self.states, self.states_units) if self.states else ideal_states(self.bits)

    def warn_of_units(self) -> None:
        """Say so if `states` look like other units. For a config that a user has just given."""
        if self.states:
            for doubt in doubts(self.states, self.states_units, "states_units" in self.model_fields_set):
                log.warning("%s", doubt)


class SwitchTable(BoardTable):
    """`[switch]`: the antenna switch, its banks, and when a relay may move."""

    banks: tuple[tuple[Index, ...], ...] | None = None
    min_gain: Annotated[Number, Field(ge=0)] = 0  # bit/s/Hz that justify moving a relay
    min_hold_ms: Milliseconds = 0  # between two such moves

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
    if (
        scipy.sparse.csgraph.maximum_bipartite_matching(
            scipy.sparse.csr_array(reach), perm_type="column"
        ).min()
        < 0
    ):
        raise ValueError("switch.banks cannot give each chain an antenna of its own. Add antennas to a bank")
