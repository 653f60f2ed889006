"""The released version, from git's history, for benchmarks that compare with it."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

COMMIT = "14c8d4c"
ROOT = Path(__file__).resolve().parents[1]


@contextmanager
def checked_out() -> Iterator[str]:
    """A temporary folder that holds it."""
    archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder
