"""Boards behind a serial server: pyserial's own PortManager, on loopback."""

import socket
import threading
from contextlib import closing, suppress
from dataclasses import replace
from select import select
from types import SimpleNamespace

import pytest
import serial
from serial.rfc2217 import PortManager

from drivers.errors import PortError
from drivers.link import Link
from drivers.registry import create_driver
from sim.boards import EmulatedBoard
from tests.drivers.specs import RIS
from tests.drivers.switch_bench import switch_spec

pytestmark = pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")  # in pyserial


class Server:
    """Offers a socket:// port as an rfc2217:// one. `line` holds the settings that the client has made."""

    def __init__(self, board_port):
        self.line = serial.serial_for_url(board_port, timeout=0)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = f"rfc2217://127.0.0.1:{self._listener.getsockname()[1]}"
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        while not self._closing.is_set():
            if select([self._listener], (), (), 0.01)[0]:
                with suppress(OSError), self._listener.accept()[0] as client:
                    self._carry(client)

    def _carry(self, client):
        manager = PortManager(self.line, SimpleNamespace(write=client.sendall))
        while not self._closing.is_set():
            ready = select([client, self.line], (), (), 0.01)[0]
            if client in ready:
                if not (data := client.recv(4096)):
                    return
                self.line.write(b"".join(manager.filter(data)))
            if self.line in ready:
                client.sendall(b"".join(manager.escape(self.line.read(4096))))

    def close(self):
        self._closing.set()
        self._thread.join()
        self._listener.close()
        self.line.close()


@pytest.mark.parametrize(
    ("name", "spec", "state"),
    [("native", RIS, (15, 15, 0, 1)), ("scpi", switch_spec(4, model="34970A"), (2,))],
    ids=["a byte that Telnet escapes", "XON/XOFF"],
)
def test_a_board_is_set_at_its_baud_rate_until_the_server_goes(cleanup, name, spec, state):
    board = cleanup.enter_context(EmulatedBoard(name, spec, tcp=True))
    with closing(Server(board.port)) as server:
        driver = cleanup.enter_context(closing(create_driver(name, replace(spec, port=server.port))))
        driver.connect()
        driver.apply(state)
        assert board.latched == driver.read() == state
        assert (server.line.baudrate, server.line.xonxoff) == (spec.baud, name == "scpi")
    with pytest.raises(PortError, match="went away"):
        driver.read()


def test_a_server_of_plain_tcp_is_named_as_such():
    with socket.create_server(("127.0.0.1", 0)) as mute, pytest.raises(PortError, match="speaks RFC 2217"):
        Link(f"rfc2217://127.0.0.1:{mute.getsockname()[1]}?timeout=0.1", 115200, 1.0)
