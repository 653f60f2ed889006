"""Stand-ins for what Windows does differently. None of this has run on Windows."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from drivers.boards.opensourceris import OpenSourceRisDriver
from sim.boards.opensourceris import OpenSourceRisDevice
from tests.drivers.specs import OPEN_SOURCE_RIS
from tests.support import ROOT, WAIT_S, random_csi, write_lab


class ComPort:
    """As pyserial's on Windows, it has no descriptor, and a read of more than has come waits to its end."""

    def __init__(self, device):
        self.device, self.now, self.unread, self.waits = device, 0.0, b"", 0

    @property
    def in_waiting(self):
        return len(self.unread)

    def write(self, data):
        self.now += 1
        self.unread += self.device.advance(self.now) + self.device.receive(data)

    def read(self, size):
        self.waits += size > len(self.unread)
        data, self.unread = self.unread[:size], self.unread[size:]
        return data


def test_an_update_never_waits_for_bytes_that_are_not_owed(monkeypatch):
    port = ComPort(OpenSourceRisDevice(OPEN_SOURCE_RIS))
    monkeypatch.setattr("serial.serial_for_url", lambda *_, **__: port)
    driver = OpenSourceRisDriver(replace(OPEN_SOURCE_RIS, port="COM3"))
    driver.connect()
    driver.apply((1,) * 256)
    assert (port.device.latched, port.waits) == ((1,) * 256, 0)


# risctl, with a stdout whose every write fails as one to a closed pipe does on Windows.
FAILING_STDOUT = """
import errno, io, os, sys

def write(descriptor, data, write=os.write):
    if descriptor == 1:
        raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
    return write(descriptor, data)

class Raw(io.FileIO):
    def write(self, data):
        return write(1, data)

os.write, sys.stdout = write, io.TextIOWrapper(io.BufferedWriter(Raw(1, "w", closefd=False)), "utf-8")
from risctl.__main__ import main
main()
"""


def run(*arguments, stdout=subprocess.PIPE):
    command = [sys.executable, "-c", FAILING_STDOUT, *map(str, arguments)]
    return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True, cwd=ROOT, timeout=WAIT_S)


@pytest.mark.parametrize(("command", "status"), [("init", 0), ("replay", 0), ("--help", 1)])
def test_a_closed_pipe_ends_a_command_as_on_linux(tmp_path, command, status):
    np.savez(tmp_path / "csi.npz", **random_csi(frames=(3,)))
    arguments = {
        "init": [tmp_path / "new.toml"],
        "replay": [tmp_path / "csi.npz", "-c", write_lab(tmp_path), "--jsonl", "--solver", "random"],
    }
    ran = run(command, *arguments.get(command, ()))
    assert ran.returncode == status and "Invalid argument" not in ran.stderr, ran.stderr


def test_the_same_error_from_a_file_is_a_failure(tmp_path):
    with (tmp_path / "out.txt").open("w") as file:
        ran = run("init", tmp_path / "new.toml", stdout=file)
    assert ran.returncode == 1 and "Invalid argument" in ran.stderr
