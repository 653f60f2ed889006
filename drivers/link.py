"""A byte pipe to one device: a serial port, "usb:SERIAL", "visa://RESOURCE", or a URL of pyserial's."""

from __future__ import annotations

import errno
import os
import re
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from select import select
from time import monotonic

import serial
from serial.tools import list_ports

from drivers.errors import PortError
from drivers.visa import VisaPipe, open_visa

if sys.platform == "win32":
    _PORT_FAULTS: tuple[type[Exception], ...] = (OSError, ValueError)
else:
    import termios

    # SerialException is an OSError, but termios.error is not.
    _PORT_FAULTS = (OSError, ValueError, termios.error)

_OPEN_FAULTS: tuple[type[Exception], ...] = (*_PORT_FAULTS, OverflowError, NotImplementedError)

BITS_PER_BYTE = 10  # 8N1
_CHUNK = 8192
_USB = "usb:"
_VISA = "visa://"
_RFC2217 = "rfc2217://"
# Setting pyserial's time-out reconfigures the port, so it is set once and deadlines are met in steps of it.
_POLL_S = 0.005
_LOST_AFTER_S = 7  # a device on the network that acknowledges nothing for this long has vanished
_TCP_OPTIONS = {
    "TCP_NODELAY": 1,
    "TCP_KEEPIDLE": 2,
    "TCP_KEEPALIVE": 2,  # macOS's name for the same
    "TCP_KEEPINTVL": 1,
    "TCP_KEEPCNT": _LOST_AFTER_S - 2,
    "TCP_USER_TIMEOUT": 1000 * _LOST_AFTER_S,
}


class Link:
    """Open from construction until `close`. Every fault is a PortError."""

    def __init__(self, port: str, baud: int, write_timeout_s: float, xonxoff: bool = False) -> None:
        self._name = port
        self._visa: VisaPipe | None = None
        if port.lower().startswith(_VISA):
            self._visa = open_visa(port[len(_VISA) :].strip(), baud, write_timeout_s, xonxoff)
            if self._visa.connection:
                _tune(self._visa.connection)
            return
        if port.lower().startswith(_USB):
            port = _find_usb(port[len(_USB) :].strip())
        remote = port.lower().startswith(_RFC2217)
        try:
            self._port = serial.serial_for_url(
                port,
                baudrate=baud,
                timeout=_POLL_S,
                write_timeout=None if remote else write_timeout_s,  # refused, but its socket has one of 5 s
                exclusive=True,
                xonxoff=xonxoff,
            )
        except _OPEN_FAULTS as error:
            raise PortError(f"Cannot open {port}: {_explain_open_failure(port, baud, error)}") from error

        # Sockets and POSIX ports are read directly: one wait and one read take all that has come.
        self._descriptor: int | None = None
        self._socket: socket.socket | None = None
        self._receive: Callable[[int], bytes]
        self._send: Callable[[bytes], int]
        if port.lower().startswith("socket://"):
            connection = self._socket = vars(self._port)["_socket"]  # pyserial has no accessor
            self._descriptor, self._receive, self._send = (
                connection.fileno(),
                connection.recv,
                connection.send,
            )
            _tune(connection)
        elif remote:
            _tune(vars(self._port)["_socket"])
        elif sys.platform != "win32" and type(self._port) is serial.Serial:
            descriptor = self._descriptor = self._port.fileno()
            self._receive, self._send = partial(os.read, descriptor), partial(os.write, descriptor)
            # FTDI adapters otherwise hold a short reply for 16 ms. Many ports have no such mode.
            with suppress(*_PORT_FAULTS, NotImplementedError, AttributeError):
                self._port.set_low_latency_mode(True)

    def write(self, data: bytes) -> None:
        """Hand the bytes to the system. Never drains the port, since that can hang."""
        if self._visa:
            with self._visa_faults():
                return self._visa.write(data)
        try:
            try:
                sent = 0 if self._descriptor is None else self._send(data)
            except BlockingIOError:
                sent = 0
            if sent < len(data):
                self._port.write(data[sent:])
        except serial.SerialTimeoutException as error:
            raise PortError(
                f"{self._name} takes no more bytes. Reset the board, or plug its cable in again."
            ) from error
        except _PORT_FAULTS as error:
            raise self._lost(error) from error

    def read(self, deadline: float) -> bytes:
        """The bytes that have come, waiting for the first until `deadline` on the monotonic clock.

        Looks once even if the deadline has passed. Empty means that nothing came.
        """
        if self._visa:
            with self._visa_faults():
                return self._visa.read(deadline)
        try:
            if self._descriptor is None:
                return self._read_by_polling(deadline)
            while select((self._descriptor,), (), (), max(0.0, deadline - monotonic()))[0]:
                try:
                    data = self._receive(_CHUNK)
                except BlockingIOError:
                    continue
                if not data:
                    raise ConnectionError("the other end hung up, or another program reads the port")
                return data
        except _PORT_FAULTS as error:
            raise self._lost(error) from error
        return b""

    def close(self) -> None:
        if self._visa:
            return self._visa.close()
        self._descriptor = None  # the system may give its number to another file
        if self._socket is not None:
            # pyserial's own close sleeps for 0.3 s, and leaves a broken socket open.
            self._port.is_open = False
            with suppress(OSError):
                self._socket.close()
            return
        with suppress(*_PORT_FAULTS, AttributeError):
            if self._port.out_waiting:  # closing would wait for a stuck port to drain
                self._port.reset_output_buffer()
        with suppress(*_PORT_FAULTS):
            self._port.close()

    def _read_by_polling(self, deadline: float) -> bytes:
        """Asking for a byte that has not come takes a whole step, so that is done only with time left."""
        first = b""
        while not first and monotonic() < deadline:
            first = self._port.read(1)
        waiting = self._port.in_waiting
        return first + self._port.read(waiting) if waiting else first

    @contextmanager
    def _visa_faults(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # pyvisa's backends raise every kind, even plain ones
            raise self._lost(error) from error

    def _lost(self, error: Exception) -> PortError:
        fix = "Check the cable and the board's power."
        if self._name.startswith("/dev/tty"):
            fix += " It can come back under another name, so use `usb:SERIAL` or a /dev/serial/by-id/ path."
        return PortError(f"{self._name} went away ({error}). {fix}")


def has_baud(port: str) -> bool:
    """Whether the port is a serial line, here or on a server, whose rate the config's `baud` sets."""
    return "://" not in port or port.lower().startswith((_RFC2217, f"{_VISA}asrl"))


def arrivals(link: Link, deadline: float) -> Iterator[bytes]:
    """What comes by `deadline`. The last look is after it, so that a stall on the host costs no reply."""
    while monotonic() < deadline:
        yield link.read(deadline)
    yield link.read(deadline)


def _tune(connection: socket.socket) -> None:
    """Send at once, and notice a device that has lost power, with the options that this system has."""
    with suppress(OSError):  # a connection that is already lost shows at the first read
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _TCP_OPTIONS.items():
        with suppress(AttributeError, OSError):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def _find_usb(serial_number: str) -> str:
    """Looked up at each open, since an adapter can come back under another name."""
    try:
        present = {port.device: port.serial_number for port in list_ports.comports() if port.serial_number}
    except (*_PORT_FAULTS, TypeError) as error:  # an adapter unplugged while it is being listed
        raise PortError(f"Cannot list the USB ports ({error}). Check the cables and try again.") from error
    found = sorted(device for device, its in present.items() if its.upper() == serial_number.upper())
    if len(found) == 1:
        return found[0]
    if found:
        raise PortError(
            f"Cannot open usb:{serial_number}: {' and '.join(found)} share that serial number. "
            "Set `port` to the right one's name, or its path under /dev/serial/by-path/."
        )
    others = ", ".join(f"usb:{its}" for its in sorted(set(present.values()))) or "none"
    raise PortError(
        f"Cannot open usb:{serial_number}: no adapter has that serial number (present: {others}). "
        "Plug the board in, or correct `port` in the config."
    )


def _explain_open_failure(port: str, baud: int, error: Exception) -> str:
    code = getattr(error, "errno", None)
    text = str(error)  # on Windows, pyserial keeps the cause only as text
    if port.lower().startswith(_RFC2217):
        return (
            f"{error.__context__ or error}. Check that `port` has the form rfc2217://host:port, and that the "
            f"server is on, speaks RFC 2217 and allows {baud} baud. For plain TCP, write socket://host:port."
        )
    if "://" in port:
        return (
            f"{error.__context__ or error}. Check that the device is on, and that `port` has the form "
            "socket://host:port with its address."
        )
    if re.fullmatch(r"[\w.-]+:\d+", port):
        return f'it is no serial port. For a network address, write port = "socket://{port}".'
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return (
            "there is no such port. Plug the board in, or correct `port` in the config; "
            "`python -m serial.tools.list_ports` lists the ports."
        )
    if code in (errno.EACCES, errno.EPERM):
        return (
            "permission denied. Join the group that owns the port (`sudo usermod -aG dialout $USER` on "
            "Debian and Ubuntu), then log in again."
        )
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return (
            "the port is busy. Close the program that holds it (another risctl, a serial monitor, "
            "ModemManager or brltty), and give each board a port of its own."
        )
    if not isinstance(error, OSError):
        return f"{error}. Check that the adapter supports {baud} baud, or change `baud` in the config."
    return f"{error}. Check that `port` in the config names a serial port."
