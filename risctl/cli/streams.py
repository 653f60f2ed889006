"""stdout and stderr, such that a reader that has stalled or gone cannot keep a run from ending."""

from __future__ import annotations

import errno
import os
import stat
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
        self.pinned: Any = None

    @property
    def _stream(self) -> Any:
        return self.pinned or getattr(sys, self._name)

    def __getattr__(self, attribute: str) -> Any:
        return getattr(self._stream, attribute)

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
            if self._name == "stdout" and not reader_has_gone(error):
                raise error
        return len(text)

    def flush(self) -> None:
        """Each write has been flushed."""

    def _write(self, text: str, written: futures.Future[None]) -> None:
        try:
            self._stream.write(text)
            self._stream.flush()
            written.set_result(None)
        except Exception as error:
            written.set_exception(error)


OUT, ERR = Stream("stdout"), Stream("stderr")


def reader_has_gone(error: BaseException) -> bool:
    """Whether a write to stdout failed only because its pipe is closed. Windows calls that EINVAL."""
    if isinstance(error, OSError) and error.errno == errno.EINVAL:
        try:
            return not stat.S_ISREG(os.fstat(OUT.fileno()).st_mode)
        except (OSError, ValueError, AttributeError):
            return True
    return isinstance(error, BrokenPipeError)


def stdout_is_closed() -> bool:
    """Whether text that was printed directly is stuck before a closed pipe. If so, stdout is given up."""
    try:
        sys.stdout.flush()
    except OSError as error:
        OUT.abandoned = True
        return reader_has_gone(error)
    return False


def divert_prints() -> None:
    """Send what a user's own code prints to stderr, where it cannot break a stream of records."""
    OUT.pinned, sys.stdout = OUT.pinned or sys.stdout, sys.stderr
