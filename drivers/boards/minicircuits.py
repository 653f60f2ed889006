"""The driver for Mini-Circuits RC and ZTRC switch boxes, over Telnet.

Replies are bare numbers. So a state counts only when two reads agree, and after anything unexpected the
driver asks for the model and serial number, whose replies no number can pass for.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

from drivers.base import BoardSpec, Driver, State
from drivers.boards.wiring import NO_PORT, bad_option, ports_for, read_options, size_needed, wire_chains
from drivers.errors import BoardError, MismatchError, NoReplyError, PortError, RefusedError
from drivers.lines import Lines
from drivers.link import Link

ATTEMPTS = 3
LETTERS = "ABCDEFGH"
_REPLY_SIZE = 32
_GREETING_WAIT_S = 0.05  # opening the port may already have discarded it
_MODEL = re.compile(r"[A-Z]+-([1-8])SP([D46])T(-[A-Z0-9+-]+)?")
_PASSWORD = re.compile(r"[ -:<-~]+")  # printable ASCII without the ; that ends it
_MOST_RELAYS = {2: 8, 4: 2, 6: 2}  # that the commands can address, by ports on a relay
_SP4T_NIBBLES = (0, 1, 2, 4, 8)  # by port


@dataclass(frozen=True)
class Box:
    """A model of switch box: its number of relays, and of ports on each."""

    model: str
    relays: int
    ports: int

    @staticmethod
    def named(model: str) -> Box | None:
        match = _MODEL.fullmatch(model)
        if match is None:
            return None
        ports = 2 if match[2] == "D" else int(match[2])
        return Box(model, min(int(match[1]), _MOST_RELAYS[ports]), ports)


class BoxSettings:
    """The checked options. `box` is the model that they name, or else the smallest that fits."""

    def __init__(self, spec: BoardSpec) -> None:
        options = read_options(spec, "minicircuits", ("password", "model", "relays", "ports"))
        self.chains = wire_chains(spec, options)
        self.password: str | None = options.get("password")
        if self.password is not None and not (
            isinstance(self.password, str) and _PASSWORD.fullmatch(self.password)
        ):
            raise bad_option("password", "Put it in quotes, and use printable ASCII with no semicolon.")
        self.model = str(options["model"]).upper() if "model" in options else None
        box = Box.named(self._smallest_model() if self.model is None else self.model)
        if box is None:
            raise bad_option("model", 'Name an SPDT, SP4T or SP6T box, like "RC-2SP4T-A18", or leave it out.')
        self.check(box)
        self.box = box

    def check(self, box: Box) -> None:
        relays, ports = size_needed(self.chains)
        if self.model not in (None, box.model):
            raise MismatchError(f"The box is an {box.model}, not an {self.model}. Correct `model` or `port`.")
        if relays > box.relays or ports > box.ports:
            raise MismatchError(
                f"The config asks for {relays} relays of up to {ports} ports, but the {box.model} has "
                f"{box.relays} of {box.ports}. Correct `banks`, or connect the right box."
            )

    def _smallest_model(self) -> str:
        relays, ports = size_needed(self.chains)
        for size, most in _MOST_RELAYS.items():
            if ports <= size and relays <= most:
                return f"RC-{relays if relays <= 4 else 8}SP{'D' if size == 2 else size}T-A18"
        raise MismatchError(
            f"No Mini-Circuits box can serve {relays} relays of up to {ports} ports: one has up to 8 SPDT, "
            '2 SP4T or 2 SP6T. Correct `banks`, or use a larger switch with driver = "scpi".'
        )


class _OutOfStep(Exception):
    """A reply was missing, damaged, or not asked for."""


class MiniCircuitsDriver(Driver):
    """Sets and reads the relays of a Mini-Circuits switch box."""

    def __init__(self, spec: BoardSpec) -> None:
        super().__init__(spec)
        self._settings = BoxSettings(spec)
        self._chains = self._settings.chains
        self._box = self._settings.box
        self._name = f"The switch on {spec.port}"
        self._timeout_s = spec.timeout_ms / 1000
        self._lines: Lines | None = None
        self._in_step = False
        self._labels = ["MN", "SN"]

    def connect(self) -> str:
        failure: BoardError = self._no_reply()
        for _ in range(ATTEMPTS + 1):
            try:
                self._open()
                model, serial = self._identify()
                # Twice, so that one damaged reply cannot pass for another box.
                if model == self._identify()[0]:
                    return self._adopt(model, serial)
            except _OutOfStep:
                self.counters["retries"] += 1
            except RefusedError as refusal:
                failure = MismatchError(str(refusal))
        self.close()
        raise failure

    def apply(self, state: State) -> None:
        ports = ports_for(self._chains, state, self._name)
        if self._box.ports == 2 and NO_PORT in ports:
            raise RefusedError(f"{self._name} cannot disconnect an SPDT relay. Give each chain an antenna.")
        wanted = {chain.relay: port for chain, port in zip(self._chains, ports, strict=True)}
        failure: BoardError = self._no_reply()
        before: dict[int, int] = {}
        for attempt in range(ATTEMPTS):
            self.counters["retries"] += bool(attempt)
            try:
                held = self._held()
                before = before or held
                if held | wanted != held:
                    self._move(held, held | wanted)
                    held = self._held()
            except _OutOfStep:
                continue
            self.counters["operations"] += sum(held[relay] != before[relay] for relay in wanted)
            if held | wanted == held:
                return
            before = held
            failure = BoardError(
                f"{self._name} holds {list(self._state(held))}, not {list(state)}. Check its 24 V supply, "
                "and that no other program sets it."
            )
        raise failure

    def read(self) -> State:
        for attempt in range(ATTEMPTS):
            self.counters["retries"] += bool(attempt)
            with suppress(_OutOfStep):
                return self._state(self._held())
        raise self._no_reply()

    def close(self) -> None:
        lines, self._lines = self._lines, None
        if lines is not None:
            lines.close()

    def _open(self) -> None:
        self.close()
        self._in_step = False
        link = Link(self.spec.port, self.spec.baud, self._timeout_s)
        self._lines = Lines(link, self.spec.baud)
        link.read(monotonic() + _GREETING_WAIT_S)
        if self._settings.password is not None and self._number(f"PWD={self._settings.password};") != 1:
            raise RefusedError(f"{self._name} refused the password. Correct `password` in [switch.options].")

    def _adopt(self, model: str, serial: str) -> str:
        box = Box.named(model)
        if box is None:
            raise MismatchError(
                f"{self._name} calls itself {model!r}, which is no SPDT, SP4T or SP6T box. "
                "Correct `port` or `driver`."
            )
        self._settings.check(box)
        self._box, self._in_step = box, True
        return f"minicircuits {model}, serial number {serial}"

    def _identify(self) -> tuple[str, str]:
        """Ask for the model and serial number, each until it is answered, so that no old reply is left."""
        facts = {}
        for label in tuple(self._labels):
            facts[label] = self._labelled(label)
            self._labels.reverse()
        return facts["MN"], facts["SN"]

    def _labelled(self, label: str) -> str:
        """Skips the lines before the reply, which are all that was still on its way."""
        lines = self._connected()
        lines.discard()
        for reply in lines.ask(f"{label}?\r\n", _REPLY_SIZE, self._timeout_s):
            if reply.startswith(f"{label}="):
                return reply.removeprefix(f"{label}=")
            self.counters["stale_replies"] += 1
        raise _OutOfStep

    def _get_in_step(self) -> None:
        try:
            self._identify()
        except _OutOfStep:
            if self._settings.password is None:
                raise
            self._open()  # a box that has restarted wants the password again
            self._identify()

    def _held(self) -> dict[int, int]:
        in_step, self._in_step = self._in_step, False
        if self._connected().discard() or not in_step:
            self._get_in_step()
        held = self._look()
        if self._look() != held or self._connected().discard():
            raise _OutOfStep
        self._in_step = True
        return held

    def _look(self) -> dict[int, int]:
        """The port of each relay that a move can touch."""
        if self._box.ports == 6:
            return {c.relay: self._number(f"SP6T{LETTERS[c.relay]}:STATE?", most=6) for c in self._chains}
        code, relays = self._number("SWPORT?"), range(self._box.relays)
        if self._box.ports == 2:
            return {relay: (code >> relay & 1) + 1 for relay in relays}
        try:
            return {relay: _SP4T_NIBBLES.index(code >> 4 * relay & 0xF) for relay in relays}
        except ValueError:
            raise _OutOfStep from None

    def _move(self, held: dict[int, int], ports: dict[int, int]) -> None:
        """Set the relays. The replies are only awaited: the read-back decides whether it worked."""
        self._in_step = False
        if self._box.ports == 6:
            for relay, port in ports.items():
                if port != held[relay]:
                    self._number(f"SP6T{LETTERS[relay]}:STATE:{port}")
        elif self._box.ports == 4:  # older firmware has no command for one SP4T
            self._number(f"SETP={sum(_SP4T_NIBBLES[port] << 4 * relay for relay, port in ports.items())}")
        else:
            self._number(f"SETP={sum((port - 1) << relay for relay, port in ports.items())}")
        self._in_step = True

    def _number(self, command: str, most: int = 255) -> int:
        lines = self._connected()
        if lines.discard():
            raise _OutOfStep
        reply = next(lines.ask(f"{command}\r\n", _REPLY_SIZE, self._timeout_s), "")
        if not re.fullmatch("[0-9]{1,3}", reply) or int(reply) > most:
            raise _OutOfStep
        return int(reply)

    def _state(self, held: dict[int, int]) -> State:
        return tuple(chain.antenna_on(held[chain.relay]) for chain in self._chains)

    def _connected(self) -> Lines:
        if self._lines is None:
            raise PortError(f"{self._name} is not connected. Connect to it first.")
        return self._lines

    def _no_reply(self) -> NoReplyError:
        return NoReplyError(
            f"{self._name} gives no valid reply. Check its power and cable, that `port` is socket://host:23, "
            "and that [switch.options] has its `password`, if it has one. If it is slow, raise `timeout_ms`."
        )
