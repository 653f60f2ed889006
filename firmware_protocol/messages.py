"""Commands, refusals, and the payloads that are not a state."""

from __future__ import annotations

import struct
from enum import IntEnum, IntFlag
from typing import NamedTuple
from zlib import crc32

VERSION = 1

# Values of a frame's type byte.
HELLO = 0x01
OPEN = 0x02
UPDATE = 0x03
READ = 0x04
COMMIT = 0x05
STAGED = 0x40  # a flag on UPDATE
REPLY = 0x80  # a flag on the command that is answered
REFUSAL = 0xFF

NO_CONNECTION = 0
LAST_CONNECTION = LAST_SEQUENCE = 0xFFFF
NONCE_SIZE = 4
PROOF_SIZE = 4


class BoardKind(IntEnum):
    """What a board says that it is, in its reply to HELLO."""

    RIS = 1
    SWITCH = 2


class Capability(IntFlag):
    """The optional features that a board announces in its reply to HELLO."""

    STAGING = 1
    TRIGGER_PIN = 2


class Reason(IntEnum):
    """Why a board refused a command: the first byte of its refusal."""

    UNKNOWN_COMMAND = 1
    NOT_CONNECTED = 2
    OLD_SEQUENCE = 3
    BAD_LENGTH = 4
    IMPOSSIBLE_STATE = 5
    NOT_STAGED = 6
    HARDWARE_FAULT = 7


_IDENTITY = struct.Struct("<BBHHHIH")
IDENTITY_SIZE = _IDENTITY.size


class Identity(NamedTuple):
    """A board's description of itself, which follows the nonce in its reply to HELLO."""

    version: int
    kind: int
    size: int  # elements, or antennas
    width: int  # bits, or RF chains
    capabilities: int
    boot_id: int
    connection: int

    def pack(self) -> bytes:
        return _IDENTITY.pack(*self)

    @classmethod
    def unpack(cls, payload: bytes) -> Identity:
        """Ignores bytes past the known fields, which later firmware may add."""
        if len(payload) < IDENTITY_SIZE:
            raise ValueError(f"an identity takes {IDENTITY_SIZE} bytes, not {len(payload)}")
        return cls(*_IDENTITY.unpack_from(payload))


def proof(packed_state: bytes) -> bytes:
    """A digest of a state: the CRC-32 of its bytes, last byte first.

    Taken forwards, it would miss exactly the damage that the frame's own CRC misses.
    """
    return crc32(packed_state[::-1]).to_bytes(PROOF_SIZE, "little")
