"""Settings of the solvers, as the config's tables give them."""

from __future__ import annotations

from pydantic import BaseModel, ConfigDict


class PddOptions(BaseModel):
    """The `[pdd]` table."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    ascent: bool = True
