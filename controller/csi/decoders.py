"""One decoder for each format: the parts of a message in, estimates out, and no I/O."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from controller import message
from controller.config.csi import CsiTable
from controller.csi import gnuradio
from controller.errors import FrameError
from controller.frames import Estimate
from controller.model import System

Parts = Sequence[bytes]
SAMPLE = np.dtype("<c8")


class VectorLayout:
    """Where the arrays lie in a vector that carries no shape."""

    def __init__(self, table: CsiTable, system: System) -> None:
        leading = (table.subcarriers,) if table.subcarriers else ()
        self._shapes: dict[str, tuple[int, ...]] = {
            name: (*leading, *system.shapes[name]) for name in table.arrays
        }
        self._order = table.order
        self.size = sum(map(math.prod, self._shapes.values()))

    def __str__(self) -> str:
        return f"{self.size} ({' + '.join(f'{name} {shape}' for name, shape in self._shapes.items())})"

    def estimate(self, vector: np.ndarray, metadata: Mapping[str, Any], default_seq: int) -> Estimate:
        arrays, start = {}, 0
        for name, shape in self._shapes.items():
            end = start + math.prod(shape)
            arrays[name] = vector[start:end].reshape(shape, order=self._order)
            start = end
        seq, noise_dbm, t_ns = (_number(metadata, key) for key in ("seq", "noise_dbm", "t_ns"))
        if seq is not None and seq != int(seq):
            raise FrameError(f"seq is {seq}. Give a whole number, or leave it out.")
        if t_ns is not None and t_ns < 0:
            raise FrameError(f"t_ns is {t_ns}. Give Unix time in nanoseconds, or leave it out.")
        return Estimate(
            default_seq if seq is None else int(seq), arrays, noise_dbm, None if t_ns is None else int(t_ns)
        )


def _number(metadata: Mapping[str, Any], key: str) -> float | None:
    value = metadata.get(key)
    if value is None or (type(value) in (int, float) and abs(value) < 2**63):
        return value
    raise FrameError(f"{key} is {value!r:.60}. Give one real number below 2^63, or leave it out.")


class Decoder:
    """Turns the ZeroMQ messages of one format into channel estimates."""

    def claims(self, parts: Parts) -> bool:
        """Whether the message is meant as CSI. A publisher may have other topics too."""
        raise NotImplementedError

    def decode(self, parts: Parts, default_seq: int) -> list[Estimate]:
        """The estimates in a message, oldest first. Raises FrameError."""
        raise NotImplementedError

    def restart(self) -> None:
        """Forget the last sender's messages. Called when a sender connects."""


class NativeDecoder(Decoder):
    """Decodes risctl's own CSI messages."""

    def claims(self, parts: Parts) -> bool:
        return parts[0] == message.TOPIC

    def decode(self, parts: Parts, default_seq: int) -> list[Estimate]:
        return [message.decode(parts, default_seq)]


class PduDecoder(Decoder):
    """Decodes GNU Radio PDUs, each of which holds one frame."""

    def __init__(self, layout: VectorLayout) -> None:
        self._layout = layout

    def claims(self, parts: Parts) -> bool:
        return len(parts) == 1

    def decode(self, parts: Parts, default_seq: int) -> list[Estimate]:
        if not self.claims(parts):
            raise FrameError(f"the message has {len(parts)} parts, and a PDU has one. Check csi.format.")
        metadata, samples = gnuradio.read_pdu(parts[0])
        if samples.dtype.kind != "c":
            raise FrameError(f"the PDU holds {samples.dtype.name}. Set its type to complex.")
        if len(samples) != self._layout.size:
            raise FrameError(
                f"the PDU has {len(samples)} samples, but a frame takes {self._layout}. "
                "Send one frame in each PDU, and check csi.arrays and csi.subcarriers."
            )
        return [self._layout.estimate(samples, metadata, default_seq)]


class StreamDecoder(Decoder):
    """Decodes a GNU Radio stream of vectors, one for each frame, with or without tags."""

    def __init__(self, layout: VectorLayout, tags: bool, key: str) -> None:
        self._layout = layout
        self._tags = tags
        self._envelope = [key.encode()] if key else []
        self.restart()

    def claims(self, parts: Parts) -> bool:
        return list(parts[:-1]) == self._envelope

    def restart(self) -> None:
        self._misfit: str | None = None
        self._last_items = range(0)

    def decode(self, parts: Parts, default_seq: int) -> list[Estimate]:
        part = parts[-1]
        if not self.claims(parts):
            raise FrameError(f"the message has {len(parts)} part(s). Check csi.format and csi.key.")
        if self._tags:
            first, tags, samples = gnuradio.read_tagged(part)
        elif gnuradio.is_tagged(part) or gnuradio.is_pdu(part):
            raise FrameError("the message holds more than samples. Check csi.format and csi.tags.")
        else:
            first, tags, samples = default_seq, {}, part
        count, rest = divmod(len(samples), self._layout.size * SAMPLE.itemsize)
        if rest or not count:
            self._misfit = f"a message of {len(samples) / SAMPLE.itemsize:.10g} complex samples"
        elif self._tags and first in self._last_items[1:]:  # so the last message held fewer than it seemed to
            self._misfit = "vectors as long as several frames"
        self._last_items = range(first, first + count)
        # After one split vector, a message of the right length may still begin in the middle of another.
        if self._misfit:
            raise FrameError(
                f"this sender sent {self._misfit}, but a frame takes {self._layout}. Set the sink's type to "
                f"complex and its Vector Length to {self._layout.size}, or correct csi.arrays and "
                "csi.subcarriers. Then restart the flowgraph."
            )
        vectors = np.frombuffer(samples, SAMPLE).reshape(-1, self._layout.size)
        return [self._layout.estimate(v, tags.get(item, {}), item) for item, v in enumerate(vectors, first)]


def create_decoder(table: CsiTable, system: System) -> Decoder:
    if table.format == "risctl":
        return NativeDecoder()
    layout = VectorLayout(table, system)
    return (
        PduDecoder(layout) if table.format == "gnuradio-pdu" else StreamDecoder(layout, table.tags, table.key)
    )
