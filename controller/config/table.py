"""What all of the config's tables share."""

from __future__ import annotations

import re
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Table(BaseModel):
    """The base of every config table. It is frozen, and refuses unknown keys, infinity and NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _not_a_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


def _check_endpoint(endpoint: str) -> str:
    match = re.fullmatch(r"tcp://\S+:(\d{1,5}|\*)|ipc://.+", endpoint)
    if not match or (match[1] not in (None, "*") and int(match[1]) > 65535):
        raise ValueError(f'{endpoint!r} is no ZeroMQ address. Write it like "tcp://127.0.0.1:5555"')
    return endpoint


# For a word from a fixed list.
ANY_CASE = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)

Whole = Annotated[int, BeforeValidator(_not_a_truth_value)]
Number = Annotated[float, BeforeValidator(_not_a_truth_value)]
Count = Annotated[Whole, Field(ge=1)]
Index = Annotated[Whole, Field(ge=0)]
Decibels = Annotated[Number, Field(ge=-400, le=400)]
Milliseconds = Annotated[Number, Field(ge=0, le=1e9)]
Period = Annotated[Number, Field(gt=0, le=1e9)]
Endpoint = Annotated[str, AfterValidator(_check_endpoint)]
