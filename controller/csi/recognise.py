"""Tell which format a message is in, when it is not the configured one."""

from __future__ import annotations

import json
from typing import Any

from controller import message
from controller.config.csi import CsiTable
from controller.csi import gnuradio
from controller.csi.decoders import SAMPLE, Parts

PDU_STARTS = (b"\x07\x06\x0a", b"\x07\x09\x07", b"\x07\x07\x07")  # a damaged PDU is no stream


def other_format(parts: Parts, table: CsiTable) -> str | None:
    """What the message looks like and the keys to set, or None if no other setting would read it."""
    if not (found := _recognise(parts)):
        return None
    name, settings = found
    changes = [
        f"csi.{key} = {json.dumps(value)}" for key, value in settings.items() if getattr(table, key) != value
    ]
    if not changes:
        return None
    if settings["format"] != "risctl" and not table.arrays:
        changes.append('csi.arrays to what a vector holds, such as ["G", "H"]')
    return f"the sender's messages look like {name}. Set {' and '.join(changes)}."


def _recognise(parts: Parts) -> tuple[str, dict[str, Any]] | None:
    body = parts[-1]
    if len(parts) >= 3 and parts[0] == message.TOPIC:
        return "risctl's own", {"format": "risctl"}
    if len(parts) == 1 and gnuradio.is_pdu(body):
        return "GNU Radio PDUs", {"format": "gnuradio-pdu"}
    key = parts[0].decode(errors="replace") if len(parts) == 2 else ""
    if len(parts) > 2 or len(key) > 64 or not key.isprintable():
        return None
    stream = {"format": "gnuradio-stream", "key": key}
    if gnuradio.is_tagged(body):
        return "a GNU Radio stream with tags", {**stream, "tags": True}
    if len(body) % SAMPLE.itemsize == 0 and not body.isascii() and not body.startswith(PDU_STARTS):
        return "a GNU Radio stream without tags", {**stream, "tags": False}
    return None
