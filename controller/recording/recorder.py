"""Turn a run's events into a recording."""

from __future__ import annotations

import os
import platform
import time
from contextlib import suppress
from functools import partial
from importlib import metadata
from io import FileIO
from pathlib import Path
from typing import Any

from controller.config import Config
from controller.errors import InputError
from controller.events.observers import Observer, Warn
from controller.events.types import BenchState, Event, Notice, Reading, Served
from controller.files.replacing import draft_beside
from controller.recording import layout
from controller.recording.secrets import without_secrets
from controller.recording.spool import Spool
from controller.solvers import SOLVERS


class Recorder(Observer):
    """Writes every event of a run to a new file. A run that fails before it is ready leaves none."""

    needs_frames = finishes_backlog = True

    def __init__(self, path: Path, config: Config) -> None:
        if os.path.lexists(path):
            raise _taken(path)
        if not path.parent.is_dir():
            raise InputError(f"cannot record to {path}: there is no folder {path.parent}. Create it.")
        self._path, self._config = path, config
        self._started = False
        self._next_n: int | None = None
        self._lost_told = self._jumped = 0

    def start(self, warn: Warn) -> None:
        self._since = time.perf_counter()
        fields = {"config": _stored(self._config), "versions": _versions()}
        beginning = layout.preamble(0) + layout.entry(layout.START, time.time_ns(), fields)
        try:
            self._spool = Spool(_create(self._path, beginning), self._path)
        except FileExistsError:
            raise _taken(self._path) from None
        except OSError as error:
            raise InputError(
                f"cannot record to {self._path}: {error.strerror}. Choose another place."
            ) from None
        self._spool.warn = partial(warn, "recording")

    def on_event(self, event: Event) -> None:
        if isinstance(event, Served):
            chunk = self._served(event)
        elif isinstance(event, BenchState):
            chunk = _state(event)
        elif isinstance(event, Reading):
            self._started = True
            chunk = layout.entry(layout.READING, event.t_ns, event.json())
        else:
            self._started |= event.kind == "ready"
            chunk = _fault(event)
        if self._spool.put(self._gap() + chunk):
            self._lost_told = self._spool.lost

    def close(self, missed: int, failed: bool) -> None:
        self._spool.lost += max(0, missed - self._jumped)
        self._spool.put(self._gap() + layout.entry(layout.END, time.time_ns(), {}), events=0)
        self._spool.close()
        if failed and not self._started:
            with suppress(OSError):
                self._path.unlink()

    def _served(self, event: Served) -> bytes:
        self._started = True
        now, n = time.time_ns(), event.record.stamp and event.record.stamp.n
        if n is not None:
            if self._next_n is not None:  # a jump is what the journal had no room for
                self._jumped += (jump := max(0, n - self._next_n))
                self._spool.lost += jump
            self._next_n = n + 1
        record = layout.entry(layout.RECORD, now, event.record.json())
        if (frame := event.frame) is None:
            return record
        arrived_ns = now - round((time.perf_counter() - frame.arrived) * 1e9)
        arrived_s = frame.arrived - self._since
        return layout.csi_entry(frame.estimate, arrived_ns, n, arrived_s, frame.time_s) + record

    def _gap(self) -> bytes:
        if missing := self._spool.lost - self._lost_told:
            return _fault(Notice("recording", f"{missing} events before this one could not be recorded"))
        return b""


def _state(state: BenchState) -> bytes:
    fields = state.json()
    for devices in fields.keys() & {"boards", "meters"}:  # a trouble may quote its port
        fields[devices] = without_secrets(fields[devices])
    return layout.entry(layout.STATE, state.t_ns, fields)


def _fault(notice: Notice) -> bytes:
    message = notice.message.encode(errors="backslashreplace").decode()  # paths can hold lone surrogates
    fields = {"t_ns": notice.t_ns, "kind": notice.kind, "message": without_secrets(message)}
    return layout.entry(layout.FAULT, notice.t_ns, fields | {"level": notice.level})


def _taken(path: Path) -> InputError:
    return InputError(f"{path} exists, and a recording never replaces a file. Name another.")


def _create(path: Path, beginning: bytes) -> FileIO:
    """The name appears with the beginning already in it, so that a kill never leaves half of one."""
    draft = draft_beside(path)
    try:
        draft.write_bytes(beginning)
        try:
            os.link(draft, path)
        except OSError:  # FAT has no links; a name that is taken fails here too
            path.touch(exist_ok=False)
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    file = FileIO(path, "r+")
    file.seek(0, os.SEEK_END)
    return file


def _stored(config: Config) -> dict[str, Any]:
    """Without a plug-in solver's name, which the records have: the file must open where that is missing."""
    tables = without_secrets(config.tables())
    if config.loop.solver not in SOLVERS:
        del tables["loop"]["solver"]
    return tables


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("risctl", "numpy", "numba"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions
