"""The `[sim]` table, which only the emulators and the simulated radio read."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field

from controller.config.table import ANY_CASE, Decibels, Index, Number, Period, Table

Chance = Annotated[Number, Field(ge=0, le=1)]

#: For `sim.faults`: every kind within 10 s.
DEMO_FAULTS: dict[str, Any] = {
    "lose": 0.01,
    "change": 0.01,
    "insert": 0.01,
    "late": 0.02,
    "repeat": 0.02,
    "silence_every_s": 5.5,
    "reboot_every_s": 4,
    "unplug_every_s": 5.5,
}


class FaultsTable(Table):
    """`[sim.faults]`: how often the emulated boards lose bytes, reply late, reboot or vanish."""

    boards: tuple[Annotated[str, ANY_CASE], ...] | None = None  # by default, every emulated board
    seed: Index | None = None  # by default, sim.seed
    lose: Chance = 0  # these three are for each command and each reply, and touch one byte
    change: Chance = 0
    insert: Chance = 0
    late: Chance = 0  # these two are for each reply
    repeat: Chance = 0
    late_ms: Period = 150
    silence_every_s: Period | None = None
    silence_ms: Period = 500
    reboot_every_s: Period | None = None
    unplug_every_s: Period | None = None
    unplug_ms: Period = 500
    bootloader: bool = False  # native boards start as an Arduino Mega 2560 does


class SimTable(Table):
    """`[sim]`: the simulated channel and radio."""

    channel: Annotated[Literal["rayleigh", "rician", "room"], ANY_CASE] = "rayleigh"
    rician_k_db: Decibels = 10
    frequency_ghz: Period = 5.5  # this and the next shape a room
    pitch_mm: tuple[Period, Period] = (20, 13)  # across, and down
    path_loss_db: Decibels = 120
    direct_loss_db: Decibels | None = None
    doppler_hz: Annotated[Number, Field(ge=0)] = 0.5
    doppler_g_hz: Annotated[Number, Field(ge=0)] | None = None  # of G alone; by default, doppler_hz
    error_db: Decibels | None = None
    ambiguous: bool = False  # each estimate has a new phase for each user, and a new scale for each element
    probe_snr_db: Decibels = 20
    phase_drift_deg: Number = 0
    power_error_db: Annotated[Number, Field(ge=0, le=100)] = 0.5
    seed: Index = 0
    faults: FaultsTable | None = None
    ports: tuple[str, ...] = ()  # ports that `risctl sim` serves, so that records can say "emulated"

    def doppler_of(self, array: str) -> float:
        return self.doppler_g_hz if array == "G" and self.doppler_g_hz is not None else self.doppler_hz

    def surface_gain(self, elements: int) -> float:
        """The mean power gain from one antenna to another, through random phases on the surface."""
        return elements * 10 ** (-self.path_loss_db / 10)

    def direct_gain(self, elements: int) -> float:
        """The direct path's mean power gain. By default it equals the surface's in a room, else is 0."""
        if self.direct_loss_db is not None:
            return 10 ** (-self.direct_loss_db / 10)
        return self.surface_gain(elements) if self.channel == "room" else 0.0

    def mean_gain(self, elements: int) -> float:
        return self.surface_gain(elements) + self.direct_gain(elements)
