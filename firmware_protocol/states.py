"""A board's whole state as bytes. What does not fit a layout raises ValueError."""

from __future__ import annotations

import struct
from collections.abc import Sequence

from firmware_protocol.messages import BoardKind

MAX_ELEMENTS = 4096
MAX_ANTENNAS = 1024
NO_ANTENNA = -1


class CodeLayout:
    """Q-bit codes end to end: element 0 is in the lowest bits of byte 0.

    There is no loop over elements. The codes, a byte each, form one long integer, in which
    three shifts close the gaps within every pair, four and eight. Eight codes then fill Q bytes.
    """

    kind = BoardKind.RIS

    def __init__(self, elements: int, bits: int) -> None:
        if not (1 <= elements <= MAX_ELEMENTS and 1 <= bits <= 8):
            raise ValueError(
                f"the protocol carries 1 to {MAX_ELEMENTS} elements of 1 to 8 bits, not {elements} of {bits}"
            )
        self.size, self.width = elements, bits
        self.packed_size = (elements * bits + 7) // 8
        self.power_up = (0,) * elements
        self._groups = (elements + 7) // 8
        self._valid_codes = bytes(range(1 << bits))
        self._steps = []  # (the codes that stay, the codes that move, how far)
        for run in (1, 2, 4):
            lane = ((1 << run * bits) - 1).to_bytes(2 * run, "little")
            staying = int.from_bytes(lane * (self._groups * 4 // run), "little")
            self._steps.append((staying, staying << 8 * run, run * (8 - bits)))

    def pack(self, state: Sequence[int]) -> bytes:
        if len(state) != self.size:
            raise ValueError(f"{len(state)} codes were given for {self.size} elements")
        try:
            codes = bytes(tuple(state))  # bytes() alone would copy an array's memory
        except (TypeError, ValueError):
            codes = None
        if codes is None or codes.translate(None, self._valid_codes):
            raise ValueError(f"codes must be whole numbers from 0 to {self._valid_codes[-1]}")
        if self.width == 8:
            return codes
        number = int.from_bytes(codes, "little")
        for staying, moving, distance in self._steps:
            number = number & staying | (number & moving) >> distance
        packed = bytearray(number.to_bytes(8 * self._groups, "little"))
        for stride in range(8, self.width, -1):
            del packed[stride - 1 :: stride]
        return bytes(packed[: self.packed_size])

    def unpack(self, packed: bytes) -> tuple[int, ...]:
        _check_length(packed, self.packed_size)
        used_bits = self.size * self.width % 8
        if used_bits and packed[-1] >> used_bits:
            raise ValueError("the bits after the last code must be zero")
        packed = packed.ljust(self._groups * self.width, b"\0")
        spread = bytearray(8 * self._groups)
        for offset in range(self.width):
            spread[offset::8] = packed[offset :: self.width]
        number = int.from_bytes(spread, "little")
        for staying, moving, distance in reversed(self._steps):
            number = number & staying | number << distance & moving
        return tuple(number.to_bytes(self.size, "little"))

    def __str__(self) -> str:
        return f"{self.size} elements of {self.width} bit{'s' * (self.width > 1)}"


class SelectionLayout:
    """One selection bit for each antenna, then the antenna of each chain."""

    kind = BoardKind.SWITCH

    def __init__(self, antennas: int, rf_chains: int) -> None:
        if not 1 <= rf_chains <= antennas <= MAX_ANTENNAS:
            raise ValueError(
                f"the protocol carries up to {MAX_ANTENNAS} antennas and from 1 to as many RF chains, "
                f"not {antennas} and {rf_chains}"
            )
        self.size, self.width = antennas, rf_chains
        self.power_up = (NO_ANTENNA,) * rf_chains
        self._mask_size = (antennas + 7) // 8
        # Signed, so that NO_ANTENNA is all ones.
        self._chains = struct.Struct(f"<{rf_chains}{'b' if antennas <= 128 else 'h'}")
        self.packed_size = self._mask_size + self._chains.size

    def pack(self, state: Sequence[int]) -> bytes:
        if len(state) != self.width:
            raise ValueError(f"{len(state)} antennas were given for {self.width} RF chains")
        try:
            chains = self._chains.pack(*state)
        except struct.error:
            raise self._no_such_antenna() from None
        mask = 0
        for antenna in self._chains.unpack(chains):
            if 0 <= antenna < self.size:
                if mask >> antenna & 1:
                    raise ValueError(f"antenna {antenna} is on two chains")
                mask |= 1 << antenna
            elif antenna != NO_ANTENNA:
                raise self._no_such_antenna()
        return mask.to_bytes(self._mask_size, "little") + chains

    def unpack(self, packed: bytes) -> tuple[int, ...]:
        _check_length(packed, self.packed_size)
        state = self._chains.unpack_from(packed, self._mask_size)
        if self.pack(state) != packed:
            raise ValueError("the selection bits disagree with the chains' antennas")
        return state

    def _no_such_antenna(self) -> ValueError:
        return ValueError(f"antennas must be whole numbers from 0 to {self.size - 1}")

    def __str__(self) -> str:
        return f"{self.size} antennas on {self.width} RF chains"


StateLayout = CodeLayout | SelectionLayout


def _check_length(packed: bytes, expected: int) -> None:
    if len(packed) != expected:
        raise ValueError(f"the state takes {expected} bytes, not {len(packed)}")
