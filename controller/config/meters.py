"""The `[[meters]]` tables."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from controller.config.boards import Port
from controller.config.table import ANY_CASE, Count, Milliseconds, Number, Period, Table
from controller.model import MAX_SUBCARRIERS
from drivers.meters.base import MeterSpec

ZEROMQ = "zeromq"
Hertz = Annotated[Number, Field(gt=0, le=1e13)]

_SCPI = ("baud", "model", "frequency_hz")
KEYS_OF_DRIVER = {
    "vna": (*_SCPI, "span_hz", "points", "parameter"),
    "analyser": _SCPI,
    "iq": ("sample_rate_hz", "tone_hz", "delay_ms"),
    ZEROMQ: (),
}


class MeterTable(Table):
    """One instrument that measures through the surface. A plug-in may take any of these keys."""

    driver: Annotated[str, ANY_CASE]
    port: Port
    timeout_ms: Period = 2000
    baud: Count = 115200
    model: Annotated[str, ANY_CASE] | None = None
    frequency_hz: Hertz | None = None
    span_hz: Hertz | None = None
    points: Annotated[Count, Field(le=MAX_SUBCARRIERS)] | None = None
    parameter: str | None = None
    sample_rate_hz: Hertz | None = None
    tone_hz: Number | None = None
    delay_ms: Milliseconds | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (own := KEYS_OF_DRIVER.get(self.driver)) is not None and (
            idle := sorted(self.model_fields_set - {"driver", "port", "timeout_ms", *own})
        ):
            raise ValueError(f'{idle[0]} has no effect with driver = "{self.driver}". Remove it')
        return self

    def spec(self) -> MeterSpec:
        return MeterSpec(**self.model_dump(exclude={"driver"}))
