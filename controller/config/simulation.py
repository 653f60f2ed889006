"""The `[sim]` table, which only the emulators and the simulated radio read."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from controller.config.table import ANY_CASE, Decibels, Index, Number, Table


class SimTable(Table):
    channel: Annotated[Literal["rayleigh", "rician"], ANY_CASE] = "rayleigh"
    rician_k_db: Decibels = 10
    path_loss_db: Decibels = 120
    direct_loss_db: Decibels | None = None
    doppler_hz: Annotated[Number, Field(ge=0)] = 0.5
    error_db: Decibels | None = None
    probe_snr_db: Decibels = 20
    phase_drift_deg: Number = 0
    power_error_db: Annotated[Number, Field(ge=0, le=100)] = 0.5
    seed: Index = 0
    ports: tuple[str, ...] = ()  # ports that `risctl sim` serves, so that records can say "emulated"

    def mean_gain(self, elements: int) -> float:
        """The mean power gain from one antenna to another, through random phases."""
        direct = 0 if self.direct_loss_db is None else 10 ** (-self.direct_loss_db / 10)
        return elements * 10 ** (-self.path_loss_db / 10) + direct
