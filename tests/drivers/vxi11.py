"""Just enough of a VXI-11 server to put a stand-in instrument behind the real pyvisa-py."""

import struct
import threading
from contextlib import contextmanager
from socketserver import StreamRequestHandler, ThreadingTCPServer

CREATE_LINK, WRITE, READ, READ_STATUS, CLEAR = 10, 11, 12, 13, 15
LAST_FRAGMENT, STOP_AT_CHARACTER, END = 1 << 31, 0x80, 4
HEADER = 40  # of an RPC call with no credentials


def words(*numbers):
    return struct.pack(f">{len(numbers)}I", *numbers)


def carry_out(bus, procedure, arguments):
    """The fields of the reply that follow its error code."""
    if procedure == CREATE_LINK:
        return words(1, 0, 1 << 20)
    if procedure == WRITE:
        (size,) = struct.unpack_from(">I", arguments, 16)
        bus.write_raw(arguments[20 : 20 + size])
        return words(size)
    if procedure == READ:
        _, size, bus.timeout, _, flags, _ = struct.unpack(">6I", arguments)
        bus.read_termination = bool(flags & STOP_AT_CHARACTER)
        reply = bus.read_raw(size)
        return words(END, len(reply)) + reply + bytes(-len(reply) % 4)
    if procedure == READ_STATUS:
        return words(bus.read_stb())
    if procedure == CLEAR:
        bus.clear()
    return b""


@contextmanager
def serving(bus):
    """Gives the port."""

    class Calls(StreamRequestHandler):
        def handle(self):
            while mark := self.rfile.read(4):
                call = self.rfile.read(int.from_bytes(mark) - LAST_FRAGMENT)
                number, *_, procedure = struct.unpack_from(">6I", call)
                reply = words(number, 1, 0, 0, 0, 0, 0) + carry_out(bus, procedure, call[HEADER:])
                self.wfile.write(words(LAST_FRAGMENT + len(reply)) + reply)

    with ThreadingTCPServer(("127.0.0.1", 0), Calls) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"visa://TCPIP::127.0.0.1,{server.server_address[1]}::INSTR"
        finally:
            server.shutdown()
