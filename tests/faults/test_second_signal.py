"""A second Ctrl-C ends a command at once, and nothing else passes for one."""

import os
import signal
import subprocess
import termios
import time

import pytest

from sim.bench import emulate
from tests.support import RISCTL, WAIT_S, Process, free_endpoint, lab_config, random_csi, write_lab

AT_ONCE_S = 10  # against 30 s of settling


@pytest.fixture
def bench():
    with emulate(lab_config()) as emulated:
        yield emulated


@pytest.fixture
def slow_lab(bench, sender, tmp_path):
    def write(settle_ms=30000):
        ris, switch = ({"port": bench.boards[key].port} for key in ("ris", "switch"))
        sockets = {"csi": {"connect": sender.endpoint}, "publish": {"bind": free_endpoint()}}
        return write_lab(tmp_path, ris=ris | {"settle_ms": settle_ms}, switch=switch, **sockets)

    return write


def wait_until_settling(bench, poke=lambda: None):
    until = time.monotonic() + WAIT_S
    while not any(bench.boards["ris"].latched):
        assert time.monotonic() < until
        poke()
        time.sleep(0.02)


def hear_hang_ups():
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests may run under nohup


@pytest.mark.parametrize(
    ("command", "number"), [(["run"], signal.SIGINT), (["set", "--codes", "3"], signal.SIGTERM)]
)
def test_a_second_signal_forces_an_exit(bench, slow_lab, sender, command, number):
    with Process(*command, "-c", slow_lab()) as process:
        wait_until_settling(bench, lambda: sender.send(0, random_csi()))
        process.popen.send_signal(number)
        process.says("Another Ctrl-C exits at once")
        process.popen.send_signal(number)
        assert process.popen.wait(AT_ONCE_S) == 130
        process.says("may be mid-update")


@pytest.mark.parametrize("stalled", [False, True])
def test_a_forced_exit_shows_the_cursor_but_does_not_wait_for_the_terminal(bench, slow_lab, sender, stalled):
    ours, theirs = os.openpty()
    command, env = [*RISCTL, "run", "-c", slow_lab()], {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=env) as run:
        try:
            screen = b""
            while b"waiting for CSI" not in screen:
                screen += os.read(ours, 4096)
            wait_until_settling(bench, lambda: sender.send(0, random_csi()))
            if stalled:
                termios.tcflow(theirs, termios.TCOOFF)  # Ctrl-S
            run.send_signal(signal.SIGINT)
            while not stalled and b"still stopping" not in screen:
                screen += os.read(ours, 4096)
            run.send_signal(signal.SIGINT)
            # A stalled terminal cannot show that the first was heard, and two at once count as one.
            until = time.monotonic() + AT_ONCE_S
            while stalled and run.poll() is None and time.monotonic() < until:
                time.sleep(0.3)
                run.send_signal(signal.SIGINT)
            while not stalled and screen.rfind(b"\x1b[?25h") < screen.rfind(b"\x1b[?25l"):
                screen += os.read(ours, 4096)
            assert run.wait(AT_ONCE_S) == 130
        finally:
            run.kill()
            os.close(ours)
            os.close(theirs)


def test_neither_a_duplicate_nor_a_hang_up_is_a_second_signal(bench, slow_lab, sender):
    with Process("run", "-c", slow_lab(2500), preexec_fn=hear_hang_ups) as run:
        wait_until_settling(bench, lambda: sender.send(0, random_csi()))
        run.popen.send_signal(signal.SIGSTOP)  # so that the two arrive together
        os.waitpid(run.popen.pid, os.WUNTRACED)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGCONT):
            run.popen.send_signal(number)
        run.says("still stopping")
        assert run.finish(signal.SIGHUP) == 0
