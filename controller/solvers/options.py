"""Settings of the solvers, as the config's tables give them."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class PddOptions(BaseModel):
    """The `[pdd]` table. A key left as None takes the value that the schedule gives it."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    ascent: bool = True
    schedule: Literal["steady", "paper"] = "steady"
    penalty: float | None = Field(default=None, ge=1e-6, le=1e6)  # ρ at the start
    phase_softness: float | None = Field(default=None, ge=1e-6, le=1e6)  # the phases' ρ over the selection's
    shrink: float | None = Field(default=None, ge=0.001, lt=1)  # χ
    inner_steps: int | None = Field(default=None, ge=1, le=1_000_000)
    inner_tolerance: float | None = Field(default=None, ge=0)
    max_rounds: int | None = Field(default=None, ge=1, le=1_000_000)
    snr_cap_db: float | None = Field(default=None, ge=-10, le=200)
    tolerance: float = Field(default=1e-4, gt=0)  # the violation below which PDD has converged
