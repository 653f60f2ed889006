"""The bytes of a recording, as docs/recording.md gives them."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any
from zlib import crc32

import numpy as np
from pydantic_core import to_json

from controller.frames import Estimate
from controller.message import DTYPES, pack_arrays

MAGIC = b"\x89RISREC\n"
VERSION = 1
PREAMBLE = struct.Struct("<8sQQ")  # magic, version, events lost
ENTRY = struct.Struct("<4sqIII")  # kind, Unix ns, bytes of JSON, bytes of data, CRC-32 of those two
CHECK = struct.Struct("<I")  # CRC-32 of ENTRY, so that a damaged length is not taken for a cut
HEAD_SIZE = ENTRY.size + CHECK.size

START, CSI, RECORD, STATE, FAULT, END = b"STRT", b"CSI ", b"RCRD", b"STAT", b"FALT", b"END "
READING = b"READ"


def preamble(lost: int) -> bytes:
    return PREAMBLE.pack(MAGIC, VERSION, lost)


def entry(kind: bytes, t_ns: int, fields: dict[str, Any], data: Sequence[bytes] = ()) -> bytes:
    text = to_json(fields, inf_nan_mode="null")
    body = b"".join((text, *data))
    head = ENTRY.pack(kind, t_ns, len(text), len(body) - len(text), crc32(body))
    return b"".join((head, CHECK.pack(crc32(head)), body))


def csi_entry(estimate: Estimate, t_ns: int, n: int | None, arrived_s: float, time_s: float) -> bytes:
    described, data = pack_arrays(estimate)
    fields = {
        "n": n,
        "seq": estimate.seq,
        "noise_dbm": estimate.noise_dbm,
        "t_ns": estimate.t_ns,
        "arrived_s": arrived_s,
        "time_s": time_s,
        "arrays": described,
    }
    return entry(CSI, t_ns, fields, data)


def estimate_of(fields: dict[str, Any], data: bytes) -> Estimate:
    arrays, offset = {}, 0
    for array in fields["arrays"]:
        values = np.ndarray(array["shape"], DTYPES[array["dtype"]], data, offset)
        arrays[array["name"]] = values.copy()
        offset += values.nbytes
    return Estimate(fields["seq"], arrays, fields["noise_dbm"], fields["t_ns"])
