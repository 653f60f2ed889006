"""visa:// ports: real pyvisa-py on sockets and pseudo-terminals, and a strict stand-in for a GPIB bus."""

import socket
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from time import monotonic, sleep

import pytest
import pyvisa
from pyvisa.constants import InterfaceType, StatusCode

from drivers.boards.scpi import ScpiDriver
from drivers.errors import PortError
from drivers.lines import Lines
from drivers.link import Link
from sim.boards import EmulatedBoard
from sim.boards.scpi import ScpiDevice
from tests.drivers import vxi11
from tests.drivers.specs import as_visa, both_transports
from tests.drivers.switch_bench import switch_spec
from tests.support import ROOT

GPIB = "visa://GPIB0::7::INSTR"
BLOCK = b"#3256" + bytes(range(256)) + b"\n"


@pytest.fixture(autouse=True)
def python_backend(monkeypatch):
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")


def gather(link, expected):
    data, deadline = b"", monotonic() + 10
    while len(data) < len(expected) and monotonic() < deadline:
        data += link.read(min(deadline, monotonic() + 0.01))
    return data


@both_transports
@pytest.mark.parametrize(
    "spec", [switch_spec(6, 6), switch_spec(4, 4, model="34970A")], ids=["S46", "34970A"]
)
def test_a_switch_works_through_pyvisa_and_notices_a_pulled_cable(spec, tcp):
    with (
        EmulatedBoard("scpi", spec, tcp=tcp) as board,
        closing(ScpiDriver(replace(spec, port=as_visa(board.port)))) as driver,
    ):
        driver.connect()
        for state in [(1, 7), (3, 6)]:
            driver.apply(state)
            assert board.latched == driver.read() == state
        assert not driver.counters["retries"]
        board.unplug()
        with pytest.raises(PortError, match=r"visa://.* went away"):
            driver.read()


def test_a_socket_loses_no_byte_of_a_block_that_comes_in_pieces():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = f"visa://TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        with closing(Link(port, 9600, 1.0)) as link:
            with listener.accept()[0] as far:
                assert link._visa.connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
                for piece in (BLOCK[:3], BLOCK[3:100], BLOCK[100:]):
                    assert link.read(0.0) == link.read(monotonic() + 0.03) == b""
                    far.sendall(piece)
                    assert gather(link, piece) == piece
            with pytest.raises(PortError, match="hung up"):
                link.read(monotonic() + 10)
        with pytest.raises(PortError):
            link.write(b"*IDN?\n")


def test_a_resource_that_cannot_open_says_why(tmp_path):
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        for name, words in {
            f"TCPIP::127.0.0.1::{bound.getsockname()[1]}::SOCKET": "refused.*instrument is on",
            f"ASRL{tmp_path}/missing::INSTR": "No such file.*pyvisa-shell",
            "nonsense": "no VISA resource name",
            "": "no VISA resource name",
        }.items():
            with pytest.raises(PortError, match=words):
                Link(f"visa://{name}", 9600, 1.0)


def test_a_missing_library_says_how_to_install_it(monkeypatch):
    lacking = ValueError("Please install PyUSB to use this resource type.\nNo module named 'usb'")
    monkeypatch.setattr(pyvisa.ResourceManager, "open_resource", lambda *_, **__: fail(lacking))
    with pytest.raises(PortError, match=r"install PyUSB.*pyvisa-info"):
        Link(GPIB, 9600, 1.0)
    monkeypatch.setenv("PYVISA_LIBRARY", "@absent")
    with pytest.raises(PortError, match=r"no working backend.*pip install pyvisa pyvisa-py"):
        Link(GPIB, 9600, 1.0)
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    with pytest.raises(PortError, match=r"not installed.*pip install pyvisa pyvisa-py"):
        Link(GPIB, 9600, 1.0)


def test_other_ports_do_not_import_pyvisa():
    code = "import sys, risctl; risctl.Link('loop://', 9600, 1.0); sys.exit('pyvisa' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def fail(error):
    raise error


class Bus:
    """A resource that keeps the message rules of IEEE 488.2, and lists each breach in `errors`."""

    resource_class, interface_type = "INSTR", InterfaceType.gpib
    transfer_ms = 500  # a read with a shorter time-out aborts the reply

    def __init__(self, answer, has_status):
        self.answer, self.has_status = answer, has_status
        self.read_termination, self.timeout = "\n", 2000
        self.messages, self.errors = [], []
        self.reply, self.ready_at, self.thinks_s = b"", 0.0, 0.0

    def write_raw(self, message):
        if self.reply:
            self.errors.append("Query INTERRUPTED")
        if message.count(b"\n") != 1 or not message.strip():
            self.errors.append("not one line")
        self.messages.append(message)
        self.reply, self.ready_at = self.answer(message), monotonic() + self.thinks_s

    def read_stb(self):
        if not self.has_status:
            raise pyvisa.VisaIOError(StatusCode.error_nonsupported_operation)
        return 0x04 | (0x10 if self.reply and monotonic() >= self.ready_at else 0)

    def read_raw(self, size):
        reply, self.reply = self.reply, b""
        wait_s = max(0.0, self.ready_at - monotonic())
        if not reply or self.timeout < 1000 * wait_s + self.transfer_ms:
            self.errors.append("aborted" if reply else "Query UNTERMINATED")
            raise pyvisa.VisaIOError(StatusCode.error_timeout)
        sleep(wait_s)
        return b"".join(reply.partition(b"\n")[:2]) if self.read_termination else reply

    def clear(self):
        self.reply = b""

    def close(self):
        pass


@pytest.fixture(params=["status byte", "no status byte", "VXI-11"])
def bus(request, monkeypatch, cleanup):
    replies = {b"A?\n": b"a\n", b"B?\n": b"b", b"DATA?\n": BLOCK}
    bus = Bus(lambda message: replies.get(message, b""), request.param != "no status byte")
    if request.param == "VXI-11":
        bus.port = cleanup.enter_context(vxi11.serving(bus))
    else:
        bus.port = GPIB
        monkeypatch.setattr(pyvisa.ResourceManager, "open_resource", lambda *_, **__: bus)
    return bus


@pytest.fixture
def link(bus, cleanup):
    return cleanup.enter_context(closing(Link(bus.port, 9600, 0.01)))


def test_a_switch_on_gpib_breaks_no_rule(bus):
    spec = replace(switch_spec(6, 6), port=bus.port)
    device = ScpiDevice(spec)
    bus.answer, bus.reply = device.receive, b"left by another program\n"
    with closing(ScpiDriver(spec)) as driver:
        driver.connect()
        for state in [(1, 7), (3, 6)]:
            driver.apply(state)
            assert device.latched == driver.read() == state
    assert bus.errors == []


def test_each_line_is_a_message_and_no_reply_is_lost(bus, link):
    bus.thinks_s = 0.02
    link.write(b"\nSET\nA?\nB")
    link.write(b"?\nDATA?\n")
    assert gather(link, b"a\nb\n" + BLOCK) == b"a\nb\n" + BLOCK
    assert (bus.messages, bus.errors) == ([b"SET\n", b"A?\n", b"B?\n", b"DATA?\n"], [])


def test_only_a_query_is_read_and_short_waits_abort_no_reply(bus, link):
    link.write(b"TITLE 'why?'\n")
    assert link.read(monotonic() + 0.01) == b""
    bus.thinks_s = 0.3
    link.write(b"A?\n")
    assert not Lines(link, 9600).discard()  # had it waited, it would have found the reply
    assert gather(link, b"a\n") == b"a\n"
    assert (link.read(monotonic() + 0.01), bus.errors) == (b"", [])


def test_an_unanswered_query_does_not_hold_up_the_next(bus, link):
    link.write(b"UNKNOWN?\n")
    assert link.read(monotonic() + 0.01) == b""
    link.write(b"A?\n")
    assert gather(link, b"a\n") == b"a\n"
    assert bus.errors == ([] if bus.has_status else ["Query UNTERMINATED"])


@pytest.mark.parametrize("bus", ["status byte", "no status byte"], indirect=True)
def test_any_fault_of_the_backend_is_a_port_error(bus, link):
    link.write(b"A?\n")
    bus.read_raw = bus.write_raw = lambda _: fail(Exception("no listeners"))
    for call in (lambda: link.read(monotonic() + 1), lambda: link.write(b"SET\n")):
        with pytest.raises(PortError, match=r"no listeners.*Check the cable"):
            call()
