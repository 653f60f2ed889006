"""A second process that compiles part of `anytime` into the disk cache, on another core.

It only saves time: whatever it fails to leave in the cache, the first process compiles itself.
"""

from __future__ import annotations

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def compiling(on_kernel: Callable[[], None]) -> Iterator[None]:
    """Run it during the block, and wait for it at the end. A thread calls `on_kernel` for each kernel."""
    if (process := _start()) is None:
        yield
        return

    def count() -> None:
        for _ in process.stdout or ():
            on_kernel()

    counter = threading.Thread(target=count, name="compiling", daemon=True)
    with process:
        counter.start()
        try:
            yield
        except BaseException:
            process.kill()
            raise
        finally:
            counter.join()


def _start() -> subprocess.Popen[bytes] | None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Where another program embeds Python, sys.executable can be that program.
    if cores > 1 and Path(sys.executable or "").name.lower().startswith("python"):
        with suppress(OSError):
            return subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
    return None


def _exit_with_parent() -> None:
    os.read(0, 1)  # nothing is ever sent, so this returns when the pipe closes
    os._exit(0)


if __name__ == "__main__":
    from controller.solvers import warming

    # After NumPy has loaded: on Windows, loading it can hang while a thread reads stdin.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    warming.second_half(lambda: print(flush=True))
    os._exit(0)  # the first process is waiting, and freeing the compiler's objects takes a second
