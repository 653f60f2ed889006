"""Messages go to stderr, so that stdout can carry records alone."""

from __future__ import annotations

import json
import logging
import os
import threading
from collections.abc import Callable
from typing import IO, cast

from pydantic_core import to_json
from rich.console import Console
from rich.text import Text

from controller.errors import log
from controller.events.observers import RecordObserver
from controller.events.types import Event, Served
from controller.text import printable
from risctl.cli import streams

stderr, stdout = (
    Console(file=cast(IO[str], stream), highlight=False, markup=False, emoji=False, soft_wrap=True)
    for stream in (streams.ERR, streams.OUT)
)

BAR_CELLS = 30
LABELS = {logging.WARNING: ("warning: ", "yellow"), logging.ERROR: ("error: ", "bold red")}


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        stderr.print(Text.assemble(LABELS.get(record.levelno, ""), printable(self.format(record))))


class _AsJson(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        extras = {key: value for key, value in vars(record).items() if key in ("kind", "counts")}
        entry = {"t_ns": int(record.created * 1e9), "level": record.levelname.lower(), **extras}
        return json.dumps(entry | {"message": super().format(record)})


def logs_json() -> bool:
    return any(isinstance(handler.formatter, _AsJson) for handler in log.handlers)


def log_to_stderr(as_json: bool = False) -> None:
    log.handlers = [logging.StreamHandler(streams.ERR) if as_json else _ToStderr()]
    log.handlers[0].setFormatter(_AsJson() if as_json else None)
    log.setLevel(logging.INFO)
    log.propagate = False


def compile_bar() -> Callable[[float], None] | None:
    """What draws a share from 0 to 1 as a bar on stderr, if a person is reading that. 1 wipes it."""

    def draw(share: float) -> None:
        # Not rich's bar, which hides the cursor: Ctrl-C at this stage exits without cleaning up.
        bar = f"[{'#' * int(share * BAR_CELLS):.<{BAR_CELLS}}] {share:4.0%}"
        streams.ERR.write(f"\r{bar}" if share < 1 else f"\r{' ' * len(bar)}\r")

    return draw if os.isatty(2) and not logs_json() else None


class JsonLines(RecordObserver):
    """Writes each record to stdout. The run ends when the reader has gone."""

    name = "the reader of stdout"

    def __init__(self, stop: threading.Event) -> None:
        self.failure: str | None = None
        self._stop = stop

    def on_event(self, event: Event) -> None:
        if not isinstance(event, Served):
            return
        line = memoryview(to_json(event.record.json(), inf_nan_mode="null") + b"\n")
        try:
            # Unbuffered, so that a reader that has stalled cannot hold a lock that exit needs.
            while line:
                line = line[os.write(streams.OUT.fileno(), line) :]
        except OSError as error:
            if not streams.reader_has_gone(error):
                self.failure = f"cannot write records to stdout: {error.strerror}. Send them elsewhere."
            elif not self._stop.is_set():
                log.info("the reader of the records has gone, so the run ends")
            self._stop.set()
