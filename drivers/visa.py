"""What is behind a "visa://RESOURCE" port: a pyvisa resource, made to act as a byte pipe.

Any exception may come from here, since pyvisa passes on those of its backends. Link makes each a PortError.
"""

from __future__ import annotations

import re
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from select import select
from time import monotonic, sleep
from typing import Any

from drivers.errors import PortError

_CHUNK = 1 << 16
_MESSAGE_AVAILABLE = 0x10  # in the status byte of IEEE 488.2
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.0005, 0.02
_LEAST_PATIENCE_S = 2.0
_QUOTED = re.compile(rb"\"[^\"]*\"|'[^']*'")
_INSTALL = 'Run `pip install pyvisa pyvisa-py`, which are the extra "visa".'
_MANAGER_LOCK = threading.Lock()  # meters connect side by side, and pyvisa makes its one manager unguarded


class VisaPipe:
    """An open resource. `write` takes bytes, and `read` gives those that come by a deadline."""

    #: The connection, where pyvisa-py has a plain TCP socket.
    connection: socket.socket | None = None

    def __init__(self, resource: Any) -> None:
        self._resource = resource

    def write(self, data: bytes) -> None:
        self._resource.write_raw(data)

    def read(self, deadline: float) -> bytes:
        raise NotImplementedError

    def close(self) -> None:
        """The resource manager stays open, since the user's own code may share it."""
        with suppress(Exception):
            self._resource.close()


class _Serial(VisaPipe):
    """Reads only bytes that have come, since a VISA read that times out drops those that it has."""

    def __init__(self, resource: Any, baud: int, xonxoff: bool) -> None:
        from pyvisa.constants import ControlFlow, SerialTermination

        super().__init__(resource)
        resource.baud_rate = baud
        resource.flow_control = ControlFlow.xon_xoff if xonxoff else ControlFlow.none
        resource.end_input = SerialTermination.none

    def read(self, deadline: float) -> bytes:
        count = _poll(lambda: self._resource.bytes_in_buffer, deadline)
        return self._resource.read_bytes(count) if count else b""


class _Socket(VisaPipe):
    """A VISA read ends at a line feed or a pause, so that one that times out has no bytes to drop."""

    def __init__(self, resource: Any) -> None:
        from pyvisa.constants import ResourceAttribute

        super().__init__(resource)
        resource.read_termination = "\n"
        resource.set_visa_attribute(ResourceAttribute.suppress_end_enabled, False)
        # pyvisa-py cannot set TCP_NODELAY, and notices neither a refusal nor a hang-up.
        with suppress(AttributeError, KeyError):
            self.connection = resource.visalib.sessions[resource.session].interface
        self._check_connection()

    def read(self, deadline: float) -> bytes:
        patience_ms = self._resource.timeout
        self._resource.timeout = 1000 * _LONGEST_PAUSE_S if monotonic() < deadline else 0
        try:
            while True:
                data = _unless_timed_out(lambda: self._resource.read_bytes(_CHUNK, break_on_termchar=True))
                if not data:
                    self._check_connection()
                if data or monotonic() >= deadline:
                    return data
        finally:
            self._resource.timeout = patience_ms

    def _check_connection(self) -> None:
        connection = self.connection
        if connection and select([connection], (), (), 0)[0] and not connection.recv(1, socket.MSG_PEEK):
            raise ConnectionError("the other end hung up")


class _Messages(VisaPipe):
    """GPIB, USBTMC, VXI-11 and HiSLIP, which carry whole messages and follow IEEE 488.2.

    Each line is sent as one message. Only a query is followed by a read, or the instrument would log
    "Query UNTERMINATED". The read starts once the status byte shows a reply, so no deadline cuts it short.
    """

    def __init__(self, resource: Any, patience_s: float) -> None:
        super().__init__(resource)
        self._patience_s = patience_s
        self._partial = self._unread = b""
        self._reply_owed = self._waited = False
        resource.read_termination = None  # only END ends a reply, since a block may hold line feeds
        _supported(resource.clear)  # drops a reply that was owed to an earlier connection
        self._has_status = _supported(resource.read_stb)

    def write(self, data: bytes) -> None:
        *lines, self._partial = (self._partial + data).split(b"\n")
        for line in filter(bytes.strip, lines):
            # A message destroys an unread reply. A caller who has waited for it in vain has given it up.
            self._unread += self._reply(0.0 if self._waited else monotonic() + self._patience_s)
            self._resource.write_raw(line + b"\n")
            self._reply_owed, self._waited = b"?" in _QUOTED.sub(b"", line), False

    def read(self, deadline: float) -> bytes:
        data, self._unread = self._unread or self._reply(deadline), b""
        if not data:
            sleep(max(0.0, deadline - monotonic()))
        return data

    def _reply(self, deadline: float) -> bytes:
        if not self._reply_owed:
            return b""
        self._waited = True
        if self._has_status:
            if not _poll(lambda: self._resource.read_stb() & _MESSAGE_AVAILABLE, deadline):
                return b""
            reply = self._resource.read_raw(_CHUNK)
        elif not (reply := self._read_blind(deadline)):
            return b""
        self._reply_owed = False
        return reply if reply.endswith(b"\n") else reply + b"\n"

    def _read_blind(self, deadline: float) -> bytes:
        """With no status byte, the read itself waits. It outlasts a near deadline, to abort no reply."""
        if (left_s := deadline - monotonic()) <= 0:
            return b""
        self._resource.timeout = 1000 * max(left_s, self._patience_s)
        try:
            return _unless_timed_out(lambda: self._resource.read_raw(_CHUNK))
        finally:
            self._resource.timeout = 1000 * self._patience_s


def open_visa(name: str, baud: int, write_timeout_s: float, xonxoff: bool) -> VisaPipe:
    """Open the resource `name`, or raise PortError. `baud` and `xonxoff` matter only to a serial one."""
    manager, resource = _manager(name), None
    patience_s = max(write_timeout_s, _LEAST_PATIENCE_S)
    try:
        resource = manager.open_resource(name, open_timeout=round(1000 * patience_s))
        resource.timeout = 1000 * patience_s
        if resource.resource_class == "SOCKET":
            return _Socket(resource)
        if resource.interface_type.name == "asrl":
            return _Serial(resource, baud, xonxoff)
        return _Messages(resource, patience_s)
    except Exception as error:
        VisaPipe(resource).close()
        raise PortError(f"Cannot open visa://{name}: {_explain(error)}") from error


def _manager(name: str) -> Any:
    try:
        import pyvisa
    except ImportError as error:
        raise PortError(f"Cannot open visa://{name}: pyvisa is not installed. {_INSTALL}") from error
    try:
        with _MANAGER_LOCK:
            return pyvisa.ResourceManager()
    except Exception as error:
        raise PortError(
            f"Cannot open visa://{name}: pyvisa has no working backend ({_one_line(error)}). {_INSTALL} "
            "Or install your adapter's VISA library. If PYVISA_LIBRARY is set, check it."
        ) from error


def _explain(error: Exception) -> str:
    cause = _one_line(error)
    if "INV_RSRC_NAME" in cause:
        return "that is no VISA resource name. Write one like visa://GPIB0::7::INSTR."
    if "install" in cause.lower():  # pyvisa-py names the package that it lacks
        return f"{cause}. Or install your adapter's VISA library. `pyvisa-info` shows what is missing."
    return (
        f"{cause}. Check that the instrument is on and that no other program holds it. "
        "`list` in `pyvisa-shell` shows the resources."
    )


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__


def _poll(look: Callable[[], int], deadline: float) -> int:
    """The first result that is not 0, or 0 after `deadline`. The pauses grow with the wait."""
    start = monotonic()
    while not (found := look()) and (now := monotonic()) < deadline:
        sleep(min(max((now - start) / 10, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S, deadline - now))
    return found


def _unless_timed_out(read: Callable[[], bytes]) -> bytes:
    from pyvisa import VisaIOError, constants

    try:
        return read()
    except VisaIOError as error:
        if error.error_code != constants.StatusCode.error_timeout:
            raise
    return b""


def _supported(operation: Callable[[], object]) -> bool:
    """Try an operation that some backends lack, as pyvisa-py does a status byte on USB."""
    from pyvisa import VisaIOError, constants

    try:
        operation()
    except NotImplementedError:
        return False
    except VisaIOError as error:
        if error.error_code != constants.StatusCode.error_nonsupported_operation:
            raise
        return False
    return True
