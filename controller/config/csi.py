"""The `[csi]` table."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import model_validator

from controller.config.table import ANY_CASE, Endpoint, Table


class CsiTable(Table):
    source: Annotated[Literal["stream"], ANY_CASE] = "stream"
    connect: Endpoint | None = None
    bind: Endpoint | None = None
    socket: Annotated[Literal["sub", "pull"], ANY_CASE] = "sub"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.connect and self.bind:
            raise ValueError("connect and bind are both set. Keep connect if the sender binds, else bind")
        return self

    @property
    def endpoint(self) -> str:
        return self.bind or self.connect or "tcp://127.0.0.1:5555"
