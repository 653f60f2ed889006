"""NumPy's .npz: a zip archive with one .npy member for each variable."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO
from zipfile import ZipFile, ZipInfo

import numpy as np
from numpy.lib import format as npy

from controller.files.variable import NUMERIC_KINDS, Variable

DESCRIPTION = ".npz"


def recognises(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))  # the second is an empty archive


def variables(path: Path, stream: BinaryIO) -> Iterator[Variable]:
    archive = ZipFile(stream)
    for member in archive.infolist():
        if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX/"):
            yield _variable(path, archive, member)


def _variable(path: Path, archive: ZipFile, member: ZipInfo) -> Variable:
    name = member.filename.removesuffix(".npy")
    with archive.open(member) as content:
        short_header = npy.read_magic(content) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if short_header else npy.read_array_header_2_0)(content)
        stored_bytes = member.file_size - content.tell()
    if dtype.kind not in NUMERIC_KINDS:
        return Variable(path, name, shape, "pickled object" if dtype.hasobject else dtype.name, None)
    if math.prod(shape) * dtype.itemsize > stored_bytes:
        raise EOFError(f"{name!r} declares shape {shape} but holds {stored_bytes} bytes")
    return Variable(path, name, shape, dtype.name, partial(_read, archive, member))


def _read(archive: ZipFile, member: ZipInfo) -> np.ndarray:
    with archive.open(member) as content:
        return npy.read_array(content, allow_pickle=False)
