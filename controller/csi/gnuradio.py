"""The bytes that GNU Radio's ZeroMQ sinks send, taken apart."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from controller.csi import pmt
from controller.errors import FrameError

TAG_HEADER = b"\xf0\x5f\x01"


class Tagged(NamedTuple):
    first_item: int
    tags: dict[int, dict[str, Any]]  # by item
    samples: bytes | memoryview


def read_tagged(part: bytes) -> Tagged:
    if not part.startswith(TAG_HEADER):
        raise FrameError("the message has no tag header. Turn Pass Tags on, or set csi.tags = false.")
    reader = pmt.Reader(part)
    first_item, count = reader.unpack("<3xQQ")
    tags: dict[int, dict[str, Any]] = {}
    for _ in range(count):
        (item,) = reader.unpack("<Q")
        key, value, _source = reader.value(), reader.value(), reader.value()
        if isinstance(key, str):
            tags.setdefault(item, {})[key] = value
    return Tagged(first_item, tags, reader.rest())


def read_pdu(part: bytes) -> tuple[dict[str, Any], np.ndarray]:
    reader = pmt.Reader(part)
    match reader.value():
        case pmt.Chain([metadata], np.ndarray() as samples) if not reader.rest():
            return pmt.as_dict(metadata), samples
    raise FrameError("the message is no PDU. Send a pair of a dict and a complex vector.")


def is_tagged(part: bytes) -> bool:
    try:
        return part.startswith(TAG_HEADER) and bool(read_tagged(part))
    except FrameError:
        return False


def is_pdu(part: bytes) -> bool:
    try:
        return part[:1] == bytes([pmt.PAIR]) and bool(read_pdu(part))
    except FrameError:
        return False
