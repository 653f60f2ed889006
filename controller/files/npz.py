"""NumPy's .npz: a zip archive with one .npy member for each variable."""

import struct
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import BinaryIO
from zipfile import ZIP_STORED, ZipFile, ZipInfo

import numpy as np

from controller.errors import InputError
from controller.files import npy
from controller.files.lazy import BLOCK_BYTES, LazyArray, RawArray
from controller.files.variable import Variable

DESCRIPTION = ".npz"
MEMBER_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and the extra field


def recognises(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))  # the second is an empty archive


def variables(path: Path, stream: BinaryIO, open_files: ExitStack) -> Iterator[Variable]:
    archive = open_files.enter_context(ZipFile(stream))
    members = [m for m in archive.infolist() if m.filename.endswith(".npy") and "__MACOSX/" not in m.filename]
    if not members:
        raise InputError(
            f"{path} is a zip archive with no NumPy array in it. Save a spreadsheet as CSV and "
            "PyTorch tensors with numpy.savez, and unpack any other archive."
        )
    for member in members:
        name = member.filename.removesuffix(".npy")
        yield npy.describe(
            path, name, archive.open(member), member.file_size, partial(Member, stream, member)
        )


class Member(LazyArray):
    """An array in a zip archive. If it is read in order, zipfile verifies its checksum at the end."""

    def __init__(self, archive: BinaryIO, member: ZipInfo, checked: RawArray) -> None:
        self._checked, self.shape = checked, checked.shape
        self._small = member.file_size <= BLOCK_BYTES
        self._next = 0
        self._direct = None
        if member.compress_type == ZIP_STORED:
            archive.seek(member.header_offset)
            lengths = MEMBER_HEADER.unpack(archive.read(MEMBER_HEADER.size))
            offset = member.header_offset + MEMBER_HEADER.size + sum(lengths) + checked.offset
            self._direct = RawArray(archive, offset, checked.shape, checked.dtype)

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        if self._direct and not self._small:
            if (axis, start) != (0, self._next):
                return self._direct.read(axis, start, stop)
            self._next = stop
        return self._checked.read(axis, start, stop)

    def grain(self, axis: int) -> int:
        # Any range of an inner axis would unpack the whole member again.
        return 1 if self._direct or all(length == 1 for length in self.shape[:axis]) else self.shape[axis]
