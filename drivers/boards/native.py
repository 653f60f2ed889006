"""The driver for RIS boards and switches that speak the protocol of docs/protocol.md."""

from __future__ import annotations

import secrets
from itertools import count
from time import monotonic

from drivers.base import BoardSpec, Driver, State, refuse_options
from drivers.errors import BoardError, MismatchError, NoReplyError, PortError, RefusedError
from drivers.link import BITS_PER_BYTE, Link, arrivals
from firmware_protocol import messages
from firmware_protocol.frames import Deframer, WireFrame, encode, wire_size
from firmware_protocol.messages import BoardKind, Capability, Identity, Reason, proof
from firmware_protocol.states import CodeLayout, SelectionLayout, StateLayout

ATTEMPTS = 3
HELLO_INTERVAL_S = 0.1
BOOT_WAIT_S = 3.0  # opening the port reboots an Arduino
# A Mega 2560 stays in its bootloader while bytes keep coming. This is STK500v2's "leave programming mode",
# after zeros that end any half of a header. To a running board it is a damaged frame, which is dropped.
LEAVE_BOOTLOADER = bytes.fromhex("00 00 00 00 1b 01 00 01 0e 11 04")
_PLAIN_HELLOS = 2
_EAGER_SHARE, _QUIET_SHARE = 1 / 3, 0.55  # of BOOT_WAIT_S; see `_await_boot`
_EAGER_RECONNECTS = 2

# Updates renew the connection early, so that it is not renewed between one and its commit.
_LAST_UPDATE_SEQUENCE = 0xF000
_NOT_CONNECTED = bytes([Reason.NOT_CONNECTED])
_KIND_NAMES: dict[int, str] = {BoardKind.RIS: "RIS", BoardKind.SWITCH: "switch"}
_REFUSALS: dict[int, str] = {
    Reason.UNKNOWN_COMMAND: "its firmware lacks the command. Update the firmware.",
    Reason.NOT_CONNECTED: "it keeps losing the connection. Check its power, and that no other host uses it.",
    Reason.OLD_SEQUENCE: "it has seen a newer command. Check that no other host uses it.",
    Reason.BAD_LENGTH: "it expects another length. Check its firmware against docs/protocol.md.",
    Reason.IMPOSSIBLE_STATE: "it cannot take that state. For a switch, make `banks` match the wiring.",
    Reason.NOT_STAGED: "it no longer has the staged state. Stage it again.",
    Reason.HARDWARE_FAULT: "it reports a hardware fault. Check its supplies and wiring.",
}


def layout_for(spec: BoardSpec) -> StateLayout:
    try:
        if spec.kind == "ris":
            return CodeLayout(spec.elements, spec.bits)
        return SelectionLayout(spec.antennas, spec.rf_chains)
    except ValueError as error:
        raise MismatchError(
            f"The native driver cannot serve this board: {error}. Correct the sizes in the config."
        ) from None


class NativeDriver(Driver):
    """Sets and reads a RIS board or a switch that runs the native firmware."""

    def __init__(self, spec: BoardSpec) -> None:
        super().__init__(spec)
        refuse_options(spec, "native")
        #: What the board said of itself at the last handshake.
        self.identity: Identity | None = None
        self._layout = layout_for(spec)
        self._name = f"The {_KIND_NAMES[self._layout.kind]} on {spec.port}"
        self._byte_s = BITS_PER_BYTE / spec.baud
        self._timeout_s = spec.timeout_ms / 1000
        self._link: Link | None = None
        self._deframer = Deframer()
        self._connection = messages.NO_CONNECTION
        self._sequence = 0
        self._staged_proof: bytes | None = None
        self._garbled = False
        self._eager_connects = 0

    def connect(self) -> str:
        self._open()
        identity = self._handshake(booting=True)
        return (
            f"native {_KIND_NAMES[identity.kind]}, {self._layout}, "
            f"protocol {identity.version}, boot id {identity.boot_id:08x}"
        )

    def apply(self, state: State) -> None:
        self._update(messages.UPDATE, state)

    def stage(self, state: State) -> None:
        """Load a state that takes effect only at `commit`, or at an edge on the trigger pin."""
        if self.identity and not self.identity.capabilities & Capability.STAGING:
            raise RefusedError(f"{self._name} cannot stage an update. Update its firmware, or apply at once.")
        self._staged_proof = self._update(messages.UPDATE | messages.STAGED, state)

    def commit(self) -> None:
        """Latch the staged state. Succeeds too if the trigger pin has already latched it."""
        if self._staged_proof is None:
            raise RefusedError(f"{self._name} has nothing to commit. Stage a state first.")
        if self._command(messages.COMMIT, self._staged_proof, messages.PROOF_SIZE) != self._staged_proof:
            raise self._other_state()

    def read(self) -> State:
        packed = self._command(messages.READ, b"", self._layout.packed_size)
        try:
            return self._layout.unpack(packed)
        except ValueError as error:
            raise BoardError(
                f"{self._name} reports a bad state: {error}. Check its firmware against docs/protocol.md."
            ) from None

    def close(self) -> None:
        link, self._link = self._link, None
        self._connection = messages.NO_CONNECTION
        if link is not None:
            link.close()

    def _open(self) -> Link:
        self.close()
        longest_write_s = wire_size(self._layout.packed_size) * self._byte_s
        self._link = Link(self.spec.port, self.spec.baud, longest_write_s + self._timeout_s)
        self._deframer = Deframer()
        return self._link

    def _update(self, command: int, state: State) -> bytes:
        try:
            packed = self._layout.pack(state)
        except ValueError as error:
            raise RefusedError(f"{self._name} cannot take that state: {error}. Correct the state.") from None
        self._staged_proof = None
        if self._sequence >= _LAST_UPDATE_SEQUENCE:
            self._handshake()
        expected = proof(packed)
        if self._command(command, packed, messages.PROOF_SIZE) != expected:
            raise self._other_state()
        return expected

    def _command(self, command: int, payload: bytes, reply_size: int) -> bytes:
        """The payload of the board's reply, on a new connection if the board has lost this one."""
        for _ in range(ATTEMPTS):
            if self._connection == messages.NO_CONNECTION or self._sequence >= messages.LAST_SEQUENCE:
                self._handshake()
            self._sequence += 1
            reply = self._exchange(WireFrame(command, self._connection, self._sequence, payload), reply_size)
            if reply.type != messages.REFUSAL:
                return reply.payload
            if not reply.payload.startswith(_NOT_CONNECTED):
                break
            self._connection = messages.NO_CONNECTION
        raise self._refused(reply)

    def _handshake(self, booting: bool = False) -> Identity:
        """Check who is there, and open a connection whose number no reply on its way can carry."""
        self._connection = messages.NO_CONNECTION
        known, identity = self.identity, self._identify(booting)
        # A board that cannot vary its boot id still forgets its connection.
        if known and (identity.boot_id != known.boot_id or (known.connection and not identity.connection)):
            self.counters["reboots"] += 1
        self.identity = identity
        previous = identity.connection or (known and known.connection) or secrets.randbits(16)
        connection = previous % messages.LAST_CONNECTION + 1
        reply = self._exchange(WireFrame(messages.OPEN, connection, 0), 0)
        if reply.type == messages.REFUSAL:
            raise self._refused(reply)
        self._connection, self._sequence = connection, 0
        self.identity = identity._replace(connection=connection)
        return self.identity

    def _identify(self, booting: bool) -> Identity:
        nonce = secrets.token_bytes(messages.NONCE_SIZE)
        hello = WireFrame(messages.HELLO, messages.NO_CONNECTION, 0, nonce)
        reply_size = messages.NONCE_SIZE + messages.IDENTITY_SIZE
        reply = (self._await_boot if booting else self._exchange)(hello, reply_size)
        return self._check_identity(reply.payload[messages.NONCE_SIZE :])

    def _await_boot(self, hello: WireFrame, reply_size: int) -> WireFrame:
        """Call the board at once. If that fails, reboot it by opening the port again, and first keep quiet.

        Only quiet ends a bootloader that misses LEAVE_BOOTLOADER, as at another baud rate. A Mega's ends
        0.8 s after a reset if it has heard nothing, and otherwise 5 s after the last byte.
        """
        self._garbled = False
        # A board that has answered without quiet is more likely away, and quiet would delay its return.
        known = self._eager_connects > 0
        self._eager_connects -= known
        if reply := self._call(hello, reply_size, BOOT_WAIT_S * (1 if known else _EAGER_SHARE)):
            self._eager_connects = _EAGER_RECONNECTS
        elif not known:
            for _ in arrivals(self._open(), monotonic() + BOOT_WAIT_S * _QUIET_SHARE):
                pass
            reply = self._call(hello, reply_size, BOOT_WAIT_S * (1 - _QUIET_SHARE))
        if reply is None:
            raise self._no_reply()
        return reply

    def _call(self, hello: WireFrame, reply_size: int, patience_s: float) -> WireFrame | None:
        give_up = monotonic() + max(patience_s, self._timeout_s)
        for sent in count():
            before = b"" if sent < _PLAIN_HELLOS else LEAVE_BOOTLOADER
            if (
                reply := self._attempt(hello, reply_size, HELLO_INTERVAL_S, before)
            ) or monotonic() >= give_up:
                break
        return reply

    def _check_identity(self, payload: bytes) -> Identity:
        if payload and payload[0] != messages.VERSION:
            raise MismatchError(
                f"{self._name} speaks protocol version {payload[0]}, but this risctl speaks version "
                f"{messages.VERSION}. Update the older of the firmware and risctl."
            )
        try:
            identity = Identity.unpack(payload)
        except ValueError as error:
            raise MismatchError(
                f"{self._name} does not say what it is: {error}. Check its firmware against docs/protocol.md."
            ) from None
        layout = self._layout
        if identity.kind != layout.kind:
            found = _KIND_NAMES.get(identity.kind, f"board of unknown kind {identity.kind}")
            raise MismatchError(
                f"The board on {self.spec.port} is a {found}, not a {_KIND_NAMES[layout.kind]}. "
                "Are the ports swapped? Exchange the `port` values of [ris] and [switch] in the config."
            )
        if (identity.size, identity.width) != (layout.size, layout.width):
            size, width = ("elements", "bits") if self.spec.kind == "ris" else ("antennas", "rf_chains")
            raise MismatchError(
                f"{self._name} has {size} = {identity.size} and {width} = {identity.width}, but the config "
                f"says {layout.size} and {layout.width}. Correct the config, or connect the right board."
            )
        return identity

    def _exchange(self, request: WireFrame, reply_size: int) -> WireFrame:
        """Retries keep the sequence number, so a slow reply to an earlier try still counts."""
        self._garbled = False
        for attempt in range(ATTEMPTS):
            if attempt:
                self.counters["retries"] += 1
            reply = self._attempt(request, reply_size, self._timeout_s)
            if reply is not None:
                return reply
        raise self._no_reply()

    def _attempt(
        self, request: WireFrame, reply_size: int, patience_s: float, before: bytes = b""
    ) -> WireFrame | None:
        link = self._link
        if link is None:
            raise PortError(f"{self._name} is not connected. Connect to it first.")
        wire = before + encode(request)
        link.write(wire)
        deadline = monotonic() + (len(wire) + wire_size(reply_size)) * self._byte_s + patience_s
        for data in arrivals(link, deadline):
            damaged = self._deframer.damaged
            replies = self._deframer.feed(data)
            self._garbled = not replies and (self._garbled or self._deframer.damaged > damaged)
            for reply in replies:
                if _answers(reply, request):
                    return reply
                self.counters["stale_replies"] += 1
        return None

    def _no_reply(self) -> NoReplyError:
        cause = "sends only garbled bytes" if self._garbled else "does not reply"
        return NoReplyError(
            f"{self._name} {cause}. Check its power "
            f"and cable, that it runs the native firmware, and that it is set to {self.spec.baud} baud."
        )

    def _refused(self, reply: WireFrame) -> RefusedError:
        reason = reply.payload[0] if reply.payload else 0
        explanation = _REFUSALS.get(reason, f"it gives reason {reason}. See its firmware's manual.")
        return RefusedError(f"{self._name} refused the command: {explanation}")

    def _other_state(self) -> BoardError:
        return BoardError(
            f"{self._name} confirmed another state than the one sent. Check its outputs, and its firmware "
            "against docs/protocol.md."
        )


def _answers(reply: WireFrame, request: WireFrame) -> bool:
    if reply.sequence != request.sequence or reply.connection != request.connection:
        return False
    if request.type == messages.HELLO:
        return reply.type == messages.HELLO | messages.REPLY and reply.payload.startswith(request.payload)
    return reply.type == request.type | messages.REPLY or reply.type == messages.REFUSAL
