"""The C firmware as devices like those of sim/boards: on the host, and as an AVR binary under simavr."""

import subprocess
import threading
from contextlib import closing, contextmanager

from drivers.base import UNCONNECTED, BoardSpec
from drivers.boards.native import layout_for
from firmware_protocol.frames import DELIMITER, Deframer, WireFrame, encode
from firmware_protocol.messages import OPEN
from sim.boards.server import PortServer
from tests.support import ROOT, WAIT_S

SOURCES = ROOT / "firmware_protocol" / "firmware"
CYCLES_PER_US = 16


# The long time-out keeps a busy machine from causing retries.
def ris(elements, bits):
    return BoardSpec(kind="ris", port="", timeout_ms=2000, elements=elements, bits=bits)


def switch(antennas, rf_chains, banks=None):
    sizes = {"antennas": antennas, "rf_chains": rf_chains, "banks": banks}
    return BoardSpec(kind="switch", port="", timeout_ms=2000, **sizes)


def name_of(spec):
    layout = layout_for(spec)
    return f"{spec.kind}-{layout.size}x{layout.width}{'-banks' if spec.banks else ''}"


class Builder:
    def __init__(self, folder):
        self.folder = folder
        self._sketches = {}
        built = self.make("-j2", "harnesses", "sketch")
        assert built.returncode == 0, built.stderr

    def make(self, *arguments):
        command = ["make", "-s", "-C", SOURCES, f"BUILD={self.folder}", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    def sketch(self, spec):
        layout = layout_for(spec)
        settings = (f"KIND={spec.kind.upper()}", f"SIZE={layout.size}", f"WIDTH={layout.width}")
        if spec.banks:
            pairs = (f"(chain=={t}&&antenna=={n})" for t, bank in enumerate(spec.banks) for n in bank)
            settings += ("WIRED=" + "||".join(pairs),)
        if settings not in self._sketches:
            binary = self.folder / f"sketch{len(self._sketches)}"
            built = self.make("sketch", f"BINARY={binary}", *settings)
            assert built.returncode == 0, built.stderr
            self._sketches[settings] = binary.with_suffix(".elf")
        return self._sketches[settings]


class Firmware:
    """A running harness. `latches` has every state that its outputs took, and owes nothing to its replies."""

    terminator = DELIMITER

    def __init__(self, spec, *command):
        self.spec, self.layout = spec, layout_for(spec)
        self.latches = []
        self._lock = threading.Lock()
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self._process = subprocess.Popen(list(map(str, command)), text=True, **pipes)
        self._answer()

    @property
    def latched(self):
        return self.latches[-1]

    def receive(self, data):
        return self.ask("s", data)

    def trigger(self):
        self.ask("t")

    def reboot(self):
        self.ask("r")

    def ask(self, command, data=b"", number=0):
        with self._lock:
            print(command, number, data.hex(), file=self._process.stdin, flush=True)
            return self._answer()

    def command(self, kind, payload=b"", how="s", number=0):
        """The reply to one command on connection 1."""
        (reply,) = Deframer().feed(self.ask(how, encode(WireFrame(kind, 1, 0, payload)), number))
        return reply

    def opened(self):
        self.command(OPEN)
        return self

    @contextmanager
    def served(self):
        """Gives the path of a pseudo-terminal."""
        with closing(PortServer(self.receive, self.terminator, self.spec.baud)) as server:
            yield server.port

    def close(self):
        _, complaints = self._process.communicate(timeout=WAIT_S)
        assert (self._process.returncode, complaints) == (0, "")

    def _answer(self):
        line = self._process.stdout.readline()
        while line.startswith("Loaded"):  # simavr's own chatter
            line = self._process.stdout.readline()
        assert line.endswith("\n"), self._process.stderr.read()
        events = [word.split("=") for word in line.split()]
        self.report = dict(events)
        self.latches += [self.state_of(value) for event, value in events if event == self.latch_event]
        return bytes.fromhex("".join(value for event, value in events if event == "sent"))


class HostFirmware(Firmware):
    latch_event = "latched"

    def __init__(self, builder, spec, boot_id=7, capabilities=3):
        layout = layout_for(spec)
        banks = ("".join("01"[n in bank] for n in range(spec.antennas)) for bank in spec.banks or ())
        identity = (int(layout.kind), layout.size, layout.width, capabilities, boot_id)
        super().__init__(spec, builder.folder / "host", *identity, *banks)

    def state_of(self, values):
        return tuple(map(int, values.split(",")))


class AvrFirmware(Firmware):
    latch_event = "outputs"

    def __init__(self, builder, spec, boot_id=7):
        layout = layout_for(spec)
        outputs = layout.size * layout.width
        super().__init__(spec, builder.folder / "avr", builder.sketch(spec), outputs, boot_id)

    def state_of(self, outputs):
        """Reads the shift registers' outputs by the wiring of docs/firmware.md."""
        step = self.spec.bits or self.spec.antennas
        groups = [outputs[start : start + step] for start in range(0, len(outputs), step)]
        if self.spec.kind == "ris":
            return tuple(int(group[::-1], 2) for group in groups)
        assert all(group.count("1") <= 1 for group in groups), "a chain is on two antennas"
        return tuple(group.index("1") if "1" in group else UNCONNECTED for group in groups)


TARGETS = {"host": HostFirmware, "avr": AvrFirmware}
