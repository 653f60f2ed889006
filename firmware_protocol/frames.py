"""Frames on the wire: a zero, COBS of (header, payload, CRC-32), a zero."""

from __future__ import annotations

import struct
from typing import NamedTuple
from zlib import crc32

from cobs import cobs

DELIMITER = b"\0"
OVERHEAD = 12  # two delimiters, one COBS byte, the header and the CRC
MAX_PAYLOAD = 4096

_HEADER = struct.Struct("<BHH")
_CRC_SIZE = 4


class WireFrame(NamedTuple):
    """One command or reply of the native protocol: its header's fields, and its payload."""

    type: int
    connection: int
    sequence: int
    payload: bytes = b""


def wire_size(payload_size: int) -> int:
    """The most bytes that a frame with such a payload takes."""
    return OVERHEAD + payload_size + (_HEADER.size + payload_size + _CRC_SIZE) // 254


def encode(frame: WireFrame) -> bytes:
    body = _HEADER.pack(frame.type, frame.connection, frame.sequence) + frame.payload
    return b"\0%b\0" % cobs.encode(body + crc32(body).to_bytes(_CRC_SIZE, "little"))


def decode(stuffed: bytes) -> WireFrame | None:
    """The frame that lay between two delimiters, or None if it is damaged."""
    try:
        raw = cobs.decode(stuffed)
    except cobs.DecodeError:
        return None
    body, check = raw[:-_CRC_SIZE], raw[-_CRC_SIZE:]
    if len(body) < _HEADER.size or crc32(body) != int.from_bytes(check, "little"):
        return None
    frame_type, connection, sequence = _HEADER.unpack_from(body)
    return WireFrame(frame_type, connection, sequence, body[_HEADER.size :])


class Deframer:
    """Finds the intact frames in a stream, however it is cut up, in bounded memory."""

    _LONGEST = wire_size(MAX_PAYLOAD)

    def __init__(self) -> None:
        self.damaged = 0
        self._unfinished = b""

    def feed(self, data: bytes) -> list[WireFrame]:
        *finished, unfinished = (self._unfinished + data).split(DELIMITER)
        self._unfinished = unfinished[: self._LONGEST + 1]  # enough to know that it is too long
        frames = []
        for stuffed in finished:
            if not stuffed:
                continue
            frame = decode(stuffed) if len(stuffed) <= self._LONGEST else None
            if frame is None:
                self.damaged += 1
            else:
                frames.append(frame)
        return frames
