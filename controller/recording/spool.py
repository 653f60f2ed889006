"""Append to a file from a thread, so that nobody waits for the disk."""

from __future__ import annotations

import itertools
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from pathlib import Path

from controller.errors import log
from controller.recording import layout

WRITE_EVERY_S = 0.1
SYNC_EVERY_S = 0.5
MAX_WAITING_BYTES = 64 << 20
BATCH_BYTES = 1 << 20
SLOW_S = 1.0
COMPLAIN_EVERY_S = 30.0
CLOSE_PATIENCE_S = 2.0
TOO_SLOW = "the disk is too slow"


class Spool:
    """Holds what the disk has not taken yet, up to a limit. One thread calls `put`."""

    def __init__(self, file: FileIO, path: Path) -> None:
        self.lost = 0
        self.warn: Callable[[str], None] = log.warning
        self._file, self._path = file, path
        self._waiting: deque[tuple[bytes, int, float]] = deque()  # bytes, the events in them, and since when
        self._put_bytes = self._done_bytes = 0  # each has one writer, so they need no lock
        self._end = file.tell()  # of the last whole chunk
        self._begun = 0  # bytes of the first waiting chunk that are in the file
        self._lost_on_disk = 0
        self._trouble: str | None = None
        self._complained: dict[str, float] = {}  # when, for each cause
        self._closing, self._written = threading.Event(), threading.Event()
        threading.Thread(target=self._write, name="recorder", daemon=True).start()
        self._syncer = threading.Thread(target=self._sync, name="recorder sync", daemon=True)
        self._syncer.start()

    def put(self, chunk: bytes, events: int = 1) -> bool:
        """False if there was no room. A chunk with no events always has room."""
        backlog, now = self._backlog, time.monotonic()
        if events and backlog and backlog + len(chunk) > MAX_WAITING_BYTES:
            self.lost += events
            self._complain(self._trouble or TOO_SLOW)
            return False
        self._put_bytes += len(chunk)
        self._waiting.append((chunk, events, now))
        with suppress(IndexError):  # the writer has just taken it
            if now - self._waiting[0][2] > SLOW_S:
                self._complain(self._trouble or TOO_SLOW)
        return True

    def close(self) -> None:
        """Waits for a slow disk as long as it takes something, and gives up on one that hangs."""
        self._closing.set()
        before = None
        while self._syncer.is_alive() and before != self._end + self._begun:
            if before is not None:
                log.info("%.1f MB of %s still wait for the disk", self._backlog / 1e6, self._path)
            before = self._end + self._begun
            self._syncer.join(CLOSE_PATIENCE_S)
        if lost := self.lost + self._unwritten():
            log.error(
                "the recording %s lacks %d events: %s. Next time, record to a disk with more room or speed.",
                *(self._path, lost, self._trouble or TOO_SLOW),
            )

    @property
    def _backlog(self) -> int:
        return self._put_bytes - self._done_bytes

    def _unwritten(self) -> int:
        return sum(events for _, events, _ in self._waiting.copy())

    def _write(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(WRITE_EVERY_S)
            try:
                self._note_losses(self.lost)
                while self._waiting:
                    self._write_batch()
                if self._trouble:
                    self._trouble = None
                    log.info("recording to %s again; %d events are lost so far", self._path, self.lost)
            except OSError as error:
                self._trouble = error.strerror or str(error)
                self._complain(self._trouble)
        with suppress(OSError):
            self._note_losses(self.lost + self._unwritten())
        self._written.set()

    def _sync(self) -> None:
        """Against a power cut. Not on the writer's thread: a kill during a slow sync would lose more."""
        written = warned = False
        with suppress(OSError), self._file:
            while not written:
                written = self._written.wait(SYNC_EVERY_S)
                try:
                    os.fsync(self._file.fileno())
                except OSError as error:
                    if not warned:
                        log.error(
                            "part of %s may not be on the disk: %s. Check the disk and its free space.",
                            *(self._path, error.strerror),
                            extra={"kind": "recording"},
                        )
                    warned = True

    def _write_batch(self) -> None:
        """A write that stops part of the way is taken up at that very byte, so the file has no holes."""
        batch, size = [], 0
        for chunk, _, _ in itertools.islice(self._waiting.copy(), 1024):
            batch.append(chunk)
            if (size := size + len(chunk)) > BATCH_BYTES:
                break
        self._file.seek(self._end + self._begun)
        self._begun += self._file.write(memoryview(b"".join(batch))[self._begun :])
        while self._waiting and self._begun >= (size := len(self._waiting[0][0])):
            self._waiting.popleft()
            self._begun -= size
            self._end += size
            self._done_bytes += size

    def _note_losses(self, lost: int) -> None:
        """In place, which most disks allow even when they are full."""
        if lost != self._lost_on_disk:
            self._file.seek(0)
            self._file.write(layout.preamble(lost))
            self._lost_on_disk = lost

    def _complain(self, cause: str) -> None:
        if time.monotonic() - self._complained.get(cause, -math.inf) > COMPLAIN_EVERY_S:
            self._complained[cause] = time.monotonic()
            self.warn(
                f"the recording {self._path} is behind: {cause}. The loop goes on; "
                f"{self._backlog / 1e6:.1f} MB wait in memory and {self.lost} events are lost. "
                "Free some space, or record to a faster disk."
            )
