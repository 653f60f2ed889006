"""stdout and stderr, such that a reader that has stalled or gone cannot keep a run from ending."""

from __future__ import annotations

import sys
import threading
from concurrent import futures
from typing import Any

from risctl.cli import signals

PATIENCE_S = 2.0


class Stream:
    """Writes wait for the reader, but once the run is to stop, only for a moment."""

    def __init__(self, name: str) -> None:
        self.abandoned = False
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(getattr(sys, self._name), attribute)

    def write(self, text: str) -> int:
        if self.abandoned or not text:
            return len(text)
        written: futures.Future[None] = futures.Future()
        threading.Thread(target=self._write, args=(text, written), name=self._name, daemon=True).start()
        while True:
            stopping = signals.STOP.is_set()
            if futures.wait([written], PATIENCE_S if stopping else 0.2).done:
                break
            if stopping or self.abandoned:
                self.abandoned = True
                return len(text)
        if error := written.exception():
            self.abandoned = True
            if self._name == "stdout" and not isinstance(error, BrokenPipeError):
                raise error
        return len(text)

    def flush(self) -> None:
        """Each write has been flushed."""

    def _write(self, text: str, written: futures.Future[None]) -> None:
        try:
            stream = getattr(sys, self._name)
            stream.write(text)
            stream.flush()
            written.set_result(None)
        except Exception as error:
            written.set_exception(error)


OUT, ERR = Stream("stdout"), Stream("stderr")
