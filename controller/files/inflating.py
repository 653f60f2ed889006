"""Read any part of a zlib stream without holding the whole of it."""

import io
import zlib
from collections import OrderedDict
from typing import BinaryIO

BLOCK_BYTES = 2**20  # a restart point is kept for each block, and costs about 5% of it
INPUT_BYTES = 2**14
RECENT_BLOCKS = 64  # of one file: enough to take turns among the parts of many users' cells

Recent = OrderedDict[tuple[int, int], bytes]  # by the stream's place in the file, and the block's number


class Inflated(io.BufferedIOBase):
    """What a span of a file unpacks to, as a file. All streams of one file share `recent`."""

    def __init__(self, file: BinaryIO, packed: range, recent: Recent) -> None:
        self._file, self._packed, self._recent = file, packed, recent
        self._restarts = [(zlib.decompressobj(), packed.start)]  # the state and the input at each block
        self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        assert whence == io.SEEK_SET
        self._position = offset
        return offset

    def read(self, size: int | None = None, /) -> bytes:
        assert size is not None
        data, end = io.BytesIO(), self._position + size
        while self._position < end:
            number, start = divmod(self._position, BLOCK_BYTES)
            if not (piece := self._block(number)[start : start + end - self._position]):
                break
            self._position += data.write(piece)
        return data.getvalue()

    def verify(self, size: int) -> None:
        """Unpack to the end, where zlib tests the checksum. Some writers leave that off, which is borne."""
        self.seek(size - 1)
        if len(self.read(2)) != 1:
            raise ValueError("a variable does not unpack to its declared length")

    def _block(self, number: int) -> bytes:
        key = (self._packed.start, number)
        if key not in self._recent:
            while len(self._restarts) <= number:
                if len(self._unpack(len(self._restarts) - 1)) < BLOCK_BYTES:
                    return b""
            self._recent[key] = self._unpack(number)
            if len(self._recent) > RECENT_BLOCKS:
                self._recent.popitem(last=False)
        self._recent.move_to_end(key)
        return self._recent[key]

    def _unpack(self, number: int) -> bytes:
        state, place = self._restarts[number]
        state, pieces, missing = state.copy(), [], BLOCK_BYTES
        while missing and not state.eof:
            self._file.seek(place)
            packed = self._file.read(min(INPUT_BYTES, self._packed.stop - place))
            pieces.append(state.decompress(packed, missing))
            place += len(packed) - len(state.unconsumed_tail)
            missing -= len(pieces[-1])
            if not packed and not pieces[-1]:
                break
        if not missing and number + 1 == len(self._restarts):
            self._restarts.append((state, place))
        return b"".join(pieces)
