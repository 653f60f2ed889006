"""The `risctl` command."""

from __future__ import annotations

import gc
import os
import sys
import threading

from risctl import packages
from risctl.cli import signals, streams

# Python's default of 5 ms is how long drawing the live view could keep a board waiting.
SWITCH_INTERVAL_S = 0.0002


def main() -> None:
    signals.exit_at_once()
    # Our matrices are small, and idle BLAS threads spin on the cores that the loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    gc.disable()  # imports leave no garbage, and looking for it takes a fifth of the start
    try:
        packages.require("sim")
    except ImportError as error:
        sys.exit(f"error: {error}")
    from controller.events.observers import THREAD_NAME
    from risctl.cli.app import run_app

    gc.freeze()
    gc.enable()
    try:
        run_app()
    except SystemExit as ending:
        signals.ignore()
        # Python's last flush would hang or fail; so would its clean-up of a file that an observer hangs on.
        hung = any(thread.name == THREAD_NAME for thread in threading.enumerate())
        if streams.OUT.abandoned or streams.ERR.abandoned or hung:
            os._exit(ending.code if isinstance(ending.code, int) else int(ending.code is not None))
        raise


if __name__ == "__main__":
    main()
