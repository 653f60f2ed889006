"""The CSI message: `csi`, a JSON header, and one part for each array."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from controller.errors import FrameError
from controller.frames import Estimate

TOPIC = b"csi"
MAX_HEADER_BYTES = 65536
DTYPES: dict[str, np.dtype] = {"complex64": np.dtype("<c8"), "complex128": np.dtype("<c16")}
Int64 = Annotated[int, Field(ge=-(2**63), lt=2**63)]


class ArrayHeader(BaseModel):
    name: Annotated[str, Field(max_length=64)]
    dtype: Literal["complex64", "complex128"]
    shape: Annotated[list[Annotated[int, Field(ge=1)]], Field(max_length=4)]
    order: Literal["C", "F"] = "C"


class Header(BaseModel):
    """Other keys are passed over, so that a sender can add its own."""

    v: Literal[1]
    arrays: Annotated[list[ArrayHeader], Field(max_length=4)]
    seq: Int64 | None = None
    noise_dbm: float | None = None
    t_ns: Int64 | float | None = None


def pack_arrays(estimate: Estimate) -> tuple[list[dict[str, Any]], list[bytes]]:
    """The header's list of arrays, and their bytes. Recordings hold them in the same form."""
    described, payloads = [], []
    for name, raw in estimate.arrays.items():
        array = np.asarray(raw)
        dtype = "complex64" if array.dtype.type is np.complex64 else "complex128"
        described.append({"name": name, "dtype": dtype, "shape": array.shape})
        payloads.append(array.astype(DTYPES[dtype], copy=False).tobytes())
    return described, payloads


def encode(estimate: Estimate, **extra: Any) -> list[bytes]:
    described, payloads = pack_arrays(estimate)
    header = {"v": 1, "seq": estimate.seq, "noise_dbm": estimate.noise_dbm, "t_ns": estimate.t_ns, **extra}
    given = {key: value for key, value in header.items() if value is not None}
    return [TOPIC, json.dumps({**given, "arrays": described}).encode(), *payloads]


def decode(parts: Sequence[bytes], default_seq: int = 0) -> Estimate:
    if len(parts) < 3 or parts[0] != TOPIC:
        raise FrameError(
            f"a message of {len(parts)} part(s) begins {parts[0][:16]!r}. "
            "Send 'csi', the JSON header and each array as the parts of one multipart message."
        )
    header = _parse_header(parts[1])
    if len(header.arrays) != len(parts) - 2:
        raise FrameError(
            f"the header lists {len(header.arrays)} array(s), but {len(parts) - 2} part(s) follow it. "
            "Send one part for each array."
        )
    arrays = {about.name: _array(about, part) for about, part in zip(header.arrays, parts[2:], strict=True)}
    if len(arrays) < len(header.arrays):
        raise FrameError("the header names an array twice. Send each array once.")
    if header.t_ns is not None and not 0 <= header.t_ns < 2**63:
        raise FrameError(f"t_ns is {header.t_ns}. Give Unix time in nanoseconds, or leave it out.")
    seq = default_seq if header.seq is None else header.seq
    return Estimate(seq, arrays, header.noise_dbm, None if header.t_ns is None else int(header.t_ns))


def _parse_header(text: bytes) -> Header:
    if len(text) > MAX_HEADER_BYTES:
        raise FrameError(f"the header has {len(text)} bytes, over {MAX_HEADER_BYTES}. Keep arrays out of it.")
    try:
        return Header.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "text"
        found = "" if first["type"] in ("missing", "json_invalid") else f" is {first['input']!r:.60}"
        raise FrameError(
            f"the header's {where}{found}: {first['msg']}. Send UTF-8 JSON like "
            '{"v": 1, "seq": 7, "arrays": [{"name": "G", "dtype": "complex64", "shape": [16, 32]}, ...]}.'
        ) from None


def _array(about: ArrayHeader, part: bytes) -> np.ndarray:
    dtype = DTYPES[about.dtype]
    expected = math.prod(about.shape) * dtype.itemsize
    if len(part) != expected:
        raise FrameError(
            f"{about.name!r} has {len(part)} bytes, but {about.dtype} of shape {about.shape} takes "
            f"{expected}. Make the header's dtype and shape match the array that is sent."
        )
    return np.frombuffer(part, dtype).reshape(about.shape, order=about.order)
