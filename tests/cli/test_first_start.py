"""What compiles, and what the user sees meanwhile."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import RISCTL, WAIT_S, Process, free_endpoint, risctl, write_lab

pytestmark = pytest.mark.long


@pytest.mark.parametrize(
    ("command", "imports_numba"),
    [
        ("demo --source power --intervals 1", False),
        ("set --codes 1", False),
        ("doctor --listen 0", False),
        ("demo --intervals 1", True),
    ],
)
def test_only_a_command_that_solves_imports_the_compiler(tmp_path, monkeypatch, command, imports_numba):
    write_lab(tmp_path)
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    done = risctl(*command.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr[-1000:]
    assert bool(re.search(r"\| +numba$", done.stderr, re.MULTILINE)) == imports_numba


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))


@pytest.mark.usefixtures("empty_cache")
def test_a_log_gets_a_line_for_each_quarter(tmp_path):
    lab = write_lab(tmp_path, csi={"connect": free_endpoint()}, publish={"bind": free_endpoint()})
    with Process("run", "-c", lab, "--solver", "random", "--log-json") as run:
        run.says("ready")
        assert run.finish(signal.SIGTERM) == 0
    messages = [json.loads(line)["message"] for line in run.err.seen]
    notice, *progress = (message for message in messages if message.lower().startswith("compil"))
    assert notice.startswith("Compiling the random solver") and not run.out.seen
    assert progress == [f"compiled {share}%" for share in (25, 50, 75, 100)]


@pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs /proc and two cores"
)
@pytest.mark.usefixtures("empty_cache")
def test_a_terminal_gets_a_bar_and_a_signal_ends_both_processes():
    import pty
    import select

    screen, terminal = pty.openpty()
    with subprocess.Popen([*RISCTL, "demo"], stdout=subprocess.PIPE, stderr=terminal) as demo:
        try:
            shown = b""
            while b"\r[#." not in shown:
                assert select.select([screen], [], [], WAIT_S)[0], shown
                shown += os.read(screen, 1000)
            (child,) = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
            second = os.pidfd_open(int(child))
        finally:
            demo.terminate()
        assert demo.stdout.read() == b"" and demo.wait() == 0
    assert select.select([second], [], [], WAIT_S)[0], "the second process lives on"
    for descriptor in (screen, terminal, second):
        os.close(descriptor)
