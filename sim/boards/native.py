"""The board's side of docs/protocol.md, for a RIS or a switch."""

from __future__ import annotations

import secrets

from drivers.base import UNCONNECTED, BoardSpec, State
from drivers.boards.native import layout_for
from firmware_protocol import messages
from firmware_protocol.frames import DELIMITER, Deframer, WireFrame, encode
from firmware_protocol.messages import Capability, Identity, Reason, proof

_STAGE = messages.UPDATE | messages.STAGED


class _Refusal(Exception):
    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class NativeDevice:
    """An emulated RIS board or switch with the native firmware."""

    terminator = DELIMITER

    def __init__(
        self,
        spec: BoardSpec,
        boot_id: int | None = None,
        capabilities: int = Capability.STAGING | Capability.TRIGGER_PIN,
    ) -> None:
        self.boot_id = secrets.randbits(32) if boot_id is None else boot_id
        self._capabilities = capabilities
        self._layout = layout_for(spec)
        self._banks = spec.banks if spec.kind == "switch" else None
        self._payload_sizes = {
            messages.HELLO: messages.NONCE_SIZE,
            messages.OPEN: 0,
            messages.UPDATE: self._layout.packed_size,
            messages.READ: 0,
        }
        if capabilities & Capability.STAGING:
            self._payload_sizes |= {_STAGE: self._layout.packed_size, messages.COMMIT: messages.PROOF_SIZE}
        self._power_up()

    def receive(self, data: bytes) -> bytes:
        # Frames marked as replies are ignored, so a line that echoes cannot start an endless exchange.
        commands = [frame for frame in self._deframer.feed(data) if not frame.type & messages.REPLY]
        return b"".join(encode(self._answer(command)) for command in commands)

    def reboot(self) -> None:
        self.boot_id = (self.boot_id + 1) % 2**32
        self._power_up()

    def trigger(self) -> None:
        if self._capabilities & Capability.TRIGGER_PIN and self._staged is not None:
            self._latch(self._staged)

    def _power_up(self) -> None:
        self.latched: State = self._layout.power_up
        self._staged: State | None = None
        self._connection = messages.NO_CONNECTION
        self._sequence = 0
        self._deframer = Deframer()

    def _answer(self, command: WireFrame) -> WireFrame:
        try:
            return command._replace(type=command.type | messages.REPLY, payload=self._execute(command))
        except _Refusal as refusal:
            return command._replace(type=messages.REFUSAL, payload=bytes([refusal.reason]))

    def _execute(self, command: WireFrame) -> bytes:
        if command.type not in self._payload_sizes:
            raise _Refusal(Reason.UNKNOWN_COMMAND)
        if len(command.payload) != self._payload_sizes[command.type]:
            raise _Refusal(Reason.BAD_LENGTH)
        if command.type == messages.HELLO:
            return command.payload + self._identity().pack()
        self._admit(command)
        if command.type == messages.OPEN:
            return b""
        if command.type == messages.READ:
            return self._layout.pack(self.latched)
        if command.type == messages.COMMIT:
            return self._commit(command.payload)
        state = self._possible_state(command.payload)
        if command.type == _STAGE:
            self._staged = state
            return self._proof(self._staged)
        self._latch(state)
        return self._proof(self.latched)

    def _admit(self, command: WireFrame) -> None:
        if command.connection == messages.NO_CONNECTION:
            raise _Refusal(Reason.NOT_CONNECTED)
        if command.connection != self._connection:
            if command.type != messages.OPEN:
                raise _Refusal(Reason.NOT_CONNECTED)
            self._connection, self._staged = command.connection, None
        elif command.sequence < self._sequence:
            raise _Refusal(Reason.OLD_SEQUENCE)
        self._sequence = command.sequence

    def _commit(self, expected_proof: bytes) -> bytes:
        state = self.latched if self._staged is None else self._staged
        if self._proof(state) != expected_proof:
            raise _Refusal(Reason.NOT_STAGED)
        self._latch(state)
        return self._proof(self.latched)

    def _possible_state(self, packed: bytes) -> State:
        try:
            state = self._layout.unpack(packed)
        except ValueError:
            raise _Refusal(Reason.IMPOSSIBLE_STATE) from None
        for antenna, bank in zip(state, self._banks or (), strict=False):
            if antenna != UNCONNECTED and antenna not in bank:
                raise _Refusal(Reason.IMPOSSIBLE_STATE)
        return state

    def _latch(self, state: State) -> None:
        self.latched, self._staged = state, None

    def _proof(self, state: State) -> bytes:
        return proof(self._layout.pack(state))

    def _identity(self) -> Identity:
        layout = self._layout
        return Identity(
            messages.VERSION,
            layout.kind,
            layout.size,
            layout.width,
            self._capabilities,
            self.boot_id,
            self._connection,
        )
