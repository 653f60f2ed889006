import os
import socket
import threading
from pathlib import Path
from time import monotonic
from types import SimpleNamespace

import pytest

from drivers.errors import PortError
from drivers.link import Link
from sim.boards import EmulatedBoard
from tests.drivers.specs import RIS, both_transports, needs_pty


def open_link(port):
    return Link(str(port), 115200, write_timeout_s=0.05)


def test_a_missing_port(tmp_path):
    with pytest.raises(PortError, match=r"no such port.*list_ports"):
        open_link(tmp_path / "ttyUSB9")


@needs_pty
def test_a_file_is_no_port_and_a_forbidden_one_names_the_group(tmp_path, monkeypatch):
    path = tmp_path / "file"
    path.touch()
    with pytest.raises(PortError, match="names a serial port"):
        open_link(path)

    def deny(*arguments):  # file modes would not stop root
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(PortError, match="dialout"):
        patch.setattr(os, "open", deny)
        open_link(path)


@needs_pty
def test_a_busy_port(driver_for):
    with EmulatedBoard("native", RIS) as board:
        owner = driver_for(RIS, board.port)
        owner.connect()
        with pytest.raises(PortError, match=r"busy.*ModemManager"):
            open_link(board.port)
        assert owner.read() == (0, 0, 0, 0)


def test_bad_urls():
    with pytest.raises(PortError, match=r'write port = "socket://127.0.0.1:23"'):
        open_link("127.0.0.1:23")
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        for url in (f"socket://127.0.0.1:{not_listening.getsockname()[1]}", "socket://", "nonsense://x"):
            with pytest.raises(PortError, match="socket://host:port"):
                open_link(url)


@both_transports
def test_a_board_that_goes_away(driver_for, tcp):
    with EmulatedBoard("native", RIS, tcp=tcp) as board:
        driver = driver_for(RIS, board.port)
        driver.connect()
    for _ in range(2):
        with pytest.raises(PortError, match="went away"):
            driver.apply((1, 2, 3, 4))


@needs_pty
def test_a_write_that_nobody_takes_ends(cleanup):
    board_end, host_end = os.openpty()
    cleanup.callback(os.close, board_end)
    cleanup.callback(os.close, host_end)
    link = open_link(os.ttyname(host_end))
    cleanup.callback(link.close)
    with pytest.raises(PortError, match="takes no more bytes"):
        link.write(bytes(1_000_000))


def test_a_port_with_no_descriptor_as_on_windows(cleanup):
    link = open_link("loop://")
    cleanup.callback(link.close)
    assert link.read(monotonic() + 0.01) == b""
    link.write(b"abc")
    assert link.read(deadline=0.0) == b"abc"


@both_transports
@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="counts handles through /proc")
def test_closing_leaves_nothing_behind(driver_for, tcp):
    handles, threads = set(Path("/proc/self/fd").iterdir()), set(threading.enumerate())
    with EmulatedBoard("native", RIS, tcp=tcp) as board:
        driver = driver_for(RIS, board.port)
        for _ in range(5):
            driver.connect()
        driver.close()
    assert len(list(Path("/proc/self/fd").iterdir())) <= len(handles)
    assert set(threading.enumerate()) <= threads
    assert tcp or not Path(board.port).parent.exists()


@needs_pty
def test_a_usb_serial_number_is_looked_up_at_each_open(driver_for, monkeypatch):
    adapters = {"/dev/ttyS0": None, "/dev/ttyUSB7": "OTHER"}
    monkeypatch.setattr(
        "serial.tools.list_ports.comports",
        lambda: [SimpleNamespace(device=device, serial_number=its) for device, its in adapters.items()],
    )
    driver = driver_for(RIS, "usb:dk0a1")
    with pytest.raises(PortError, match=r"no adapter.*usb:OTHER"):
        driver.connect()
    for code in (1, 2):
        with EmulatedBoard("native", RIS) as board:
            adapters[board.port] = "DK0A1"
            driver.connect()
            driver.apply((code,) * 4)
            assert board.latched == (code,) * 4
            del adapters[board.port]
    adapters |= {"first": "DK0A1", "second": "DK0A1"}
    with pytest.raises(PortError, match="first and second share"):
        driver.connect()


@needs_pty
def test_low_latency_mode_is_asked_for(monkeypatch):
    asked = []
    monkeypatch.setattr("serial.Serial.set_low_latency_mode", lambda _, on: asked.append(on))
    with EmulatedBoard("native", RIS) as board:
        open_link(board.port).close()
    assert asked == [True]
