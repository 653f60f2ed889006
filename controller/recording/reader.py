"""Read a recording, in constant memory."""

from __future__ import annotations

import json
import os
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self
from zlib import crc32

from controller.errors import InputError
from controller.frames import Estimate
from controller.recording import layout

Fields = dict[str, Any]


class Entry(NamedTuple):
    kind: bytes
    t_ns: int
    fields: Fields
    estimate: Estimate | None


class RecordedFrame(NamedTuple):
    estimate: Estimate
    arrived_s: float
    record: Fields  # empty if the file ends before it


class _Head(NamedTuple):
    at: int
    kind: bytes
    t_ns: int
    text_size: int
    data_size: int
    crc: int

    @property
    def end(self) -> int:
        return self.at + layout.HEAD_SIZE + self.text_size + self.data_size


def is_recording(path: Path) -> bool:
    """By its content, whatever its name."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(layout.MAGIC)) == layout.MAGIC
    return False


class Recording:
    """The file as it stood when opened; a run may still be adding to it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._file = path.open("rb")
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
        try:
            self._size = os.fstat(self._file.fileno()).st_size
            self.lost = self._read_preamble()
            self.frames, self.record_count, self.complete = 0, 0, False
            for head in self._heads():
                self.frames += head.kind == layout.CSI
                self.record_count += head.kind == layout.RECORD
                self.complete = head.kind == layout.END
            start = next(self.entries({layout.START}), None)
            if not start or not all(isinstance(start.fields.get(k), dict) for k in ("config", "versions")):
                raise InputError(f"{path} ends or is damaged before its config. Copy the file again.")
        except BaseException:
            self._file.close()
            raise
        self.started_t_ns = start.t_ns
        self.config: Fields = start.fields["config"]
        self.versions: dict[str, str] = start.fields["versions"]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def records(self) -> Iterator[Fields]:
        return (entry.fields for entry in self.entries({layout.RECORD}))

    def readings(self) -> Iterator[Fields]:
        return (entry.fields for entry in self.entries({layout.READING}))

    def states(self) -> Iterator[Fields]:
        return (entry.fields for entry in self.entries({layout.STATE}))

    def faults(self) -> Iterator[Fields]:
        return (entry.fields for entry in self.entries({layout.FAULT}))

    def estimates(self) -> Iterator[Estimate]:
        return (frame.estimate for frame in self.arrivals())

    def arrivals(self) -> Iterator[RecordedFrame]:
        """In order of arrival. In the file, a superseded frame overtakes the one on its way to the boards."""
        early: deque[RecordedFrame] = deque()
        for entry, after in pairwise(chain(self.entries({layout.CSI, layout.RECORD}), [None])):
            if not entry or not entry.estimate:
                continue
            frame = RecordedFrame(entry.estimate, entry.fields["arrived_s"], after.fields if after else {})
            if frame.record.get("status") == "superseded":
                early.append(frame)
                continue
            while early and early[0].arrived_s < frame.arrived_s:
                yield early.popleft()
            yield frame
        yield from early

    def entries(self, kinds: Collection[bytes]) -> Iterator[Entry]:
        for head in self._heads():
            if head.kind not in kinds:
                continue
            body = self._read(head.at + layout.HEAD_SIZE, head.text_size + head.data_size)
            if crc32(body) != head.crc:
                if self._only_zeros(head.end - 1):
                    return
                raise self._damaged(head.at, "a checksum does not match")
            try:
                fields = dict(json.loads(body[: head.text_size]))
                is_csi = head.kind == layout.CSI
                estimate = layout.estimate_of(fields, body[head.text_size :]) if is_csi else None
            except (ValueError, TypeError, KeyError, RecursionError):
                raise self._damaged(head.at, "an entry makes no sense") from None
            yield Entry(head.kind, head.t_ns, fields, estimate)

    def shortcomings(self) -> list[str]:
        """What a reader of its results should know."""
        cut = [] if self.complete else ["was cut short, or is still being written"]
        return cut + [f"lacks {self.lost} events that could not be written"] * bool(self.lost)

    def _read_preamble(self) -> int:
        preamble = self._read(0, layout.PREAMBLE.size)
        if not preamble.startswith(layout.MAGIC):
            raise InputError(f"{self.path} is not a risctl recording. Make one with --record.")
        if len(preamble) < layout.PREAMBLE.size:
            raise InputError(f"{self.path} ends before its config. Copy the file again.")
        _, version, lost = layout.PREAMBLE.unpack(preamble)
        if version > layout.VERSION:
            raise InputError(
                f"{self.path} is a recording of version {version}, and this risctl reads {layout.VERSION}. "
                "Upgrade risctl."
            )
        return int(lost)

    def _heads(self) -> Iterator[_Head]:
        at = layout.PREAMBLE.size
        while at + layout.HEAD_SIZE <= self._size:
            raw = self._read(at, layout.HEAD_SIZE)
            if raw[layout.ENTRY.size :] != layout.CHECK.pack(crc32(raw[: layout.ENTRY.size])):
                if self._only_zeros(at + layout.HEAD_SIZE - 1):
                    return
                raise self._damaged(at, "a checksum does not match")
            head = _Head(at, *layout.ENTRY.unpack_from(raw))
            if (at := head.end) > self._size:
                return
            yield head

    def _only_zeros(self, start: int) -> bool:
        """A power cut can leave a file longer than what reached the disk."""
        return not any(self._read(at, 1 << 16).strip(b"\0") for at in range(start, self._size, 1 << 16))

    def _read(self, at: int, size: int) -> bytes:
        self._file.seek(at)  # every time, so that iterators can run side by side
        return self._file.read(size)

    def _damaged(self, at: int, cause: str) -> InputError:
        return InputError(
            f"{self.path} is damaged at byte {at}: {cause}. "
            f"Copy it again; or copy its first {at} bytes, which open as a recording that was cut short."
        )
