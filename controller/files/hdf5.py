"""HDF5, and MAT v7.3, which is HDF5 with reversed axes behind a block of text."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from controller import versions
from controller.files import limits
from controller.files.lazy import LazyArray, Reversed, SparseArray, along, complex_from
from controller.files.variable import MATLAB_NUMBERS, NUMERIC_KINDS, Variable, cell_names

DESCRIPTION = "MAT v7.3, HDF5"
SIGNATURE = b"\x89HDF\r\n\x1a\n"
SIGNATURE_OFFSETS = (0, *(512 << doubling for doubling in range(7)))
PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"))


def recognises(head: bytes) -> bool:
    return any(head.startswith(SIGNATURE, offset) for offset in SIGNATURE_OFFSETS)


def variables(path: Path, stream: BinaryIO, open_files: ExitStack) -> Iterator[Variable]:
    import h5py  # slow to import, and only these files need it

    matlab = stream.read(6) == b"MATLAB"
    # Through our stream, the library holds no lock and no handle of its own. Whole blocks of frames
    # are kept by the caller, so a chunk cache would only read more than is asked for.
    # Left open until exit, it would call into a Python that has ended, and crash.
    file = open_files.enter_context(h5py.File(stream, "r", rdcc_nbytes=0))
    version = file.attrs.get(versions.SAVED_CSI_ATTRIBUTE)
    versions.refuse_newer(path, "saved CSI", version, versions.SAVED_CSI)
    yield from Walk(path).members(file, "", matlab, ())


class Walk:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._visited = 0

    def members(self, group: Any, name: str, matlab: bool, parents: tuple) -> Iterator[Variable]:
        import h5py

        for key in group:
            if matlab and key.startswith("#"):
                continue  # MATLAB's store of cell contents
            full_name = f"{name}.{key}" if name else key
            link = group.get(key, getlink=True)
            if not isinstance(link, h5py.HardLink):  # a soft link's path can pass through an external one
                kind = "external link" if isinstance(link, h5py.ExternalLink) else f"link to {link.path}"
                yield Variable(self._path, full_name, (), kind, None)
                continue
            node = group[key]
            if matlab and name and self._holds_references(node) and not _matlab_class(node):
                for element, content in self._cells(node, name):  # one field of a struct array
                    yield from self._visit(content, f"{element}.{key}", matlab, (*parents, group))
            else:
                yield from self._visit(node, full_name, matlab, (*parents, group))

    def _visit(self, node: Any, name: str, matlab: bool, parents: tuple) -> Iterator[Variable]:
        import h5py

        self._visited += 1
        limits.check_count(self._path, self._visited)
        if node in parents:
            return
        if isinstance(node, h5py.Group):
            if "MATLAB_sparse" in node.attrs:
                yield self._sparse(node, name)
            else:  # Octave's save -hdf5 reverses the axes as MATLAB does
                yield from self.members(node, name, matlab or "OCTAVE_NEW_FORMAT" in node.attrs, parents)
        elif matlab and self._holds_references(node):
            for cell, content in self._cells(node, name):
                yield from self._visit(content, cell, matlab, (*parents, node))
        elif isinstance(node, h5py.Dataset):
            yield self._dataset(node, name, matlab)

    @staticmethod
    def _holds_references(node: Any) -> bool:
        import h5py

        return (
            isinstance(node, h5py.Dataset) and bool(h5py.check_ref_dtype(node.dtype)) and not _outside(node)
        )

    def _cells(self, node: Any, name: str) -> Iterator[tuple[str, Any]]:
        limits.check_count(self._path, node.size)
        for cell, reference in zip(cell_names(name, node.shape[::-1]), node[()].T.flat, strict=True):
            yield cell, node.file[reference]

    def _dataset(self, node: Any, name: str, matlab: bool) -> Variable:
        if _outside(node):
            return Variable(self._path, name, (), "data stored in other files", None)
        shape = (0,) if node.shape is None else node.shape[::-1] if matlab else node.shape
        if node.attrs.get("MATLAB_empty"):
            shape = (0, 0)
        matlab_class, parts = _matlab_class(node), _part_names(node.dtype)
        type_name = matlab_class or ("complex" if parts else node.dtype.name)
        numeric = parts or node.dtype.kind in NUMERIC_KINDS + "b"
        if not numeric or (matlab_class and matlab_class not in {*MATLAB_NUMBERS, "logical"}):
            return Variable(self._path, name, shape, type_name, None)

        def open_values() -> LazyArray:
            if not node.id.get_storage_size():
                raise EOFError(f"the values of {name!r} were never written")
            if node.chunks:
                chunk_bytes = math.prod(node.chunks) * node.dtype.itemsize
                limits.check_held(f"one chunk of {name!r} in {self._path}", chunk_bytes)
            return Reversed(Dataset(node)) if matlab else Dataset(node)

        return Variable(self._path, name, shape, type_name, open_values, from_matlab=matlab)

    def _sparse(self, group: Any, name: str) -> Variable:
        """MATLAB leaves out `ir` and `data` if there are no entries."""
        parts = {part.name: part for part in self.members(group, "", False, (group,))}
        shape = (int(group.attrs["MATLAB_sparse"]), parts["jc"].shape[0] - 1)
        size = sum(math.prod(part.shape) for part in parts.values()) * limits.VALUE_BYTES

        def whole(key: str) -> np.ndarray:
            return read()[()] if key in parts and (read := parts[key].open) else np.zeros(0, np.int64)

        def open_values() -> LazyArray:
            limits.check_held(f"{name!r} in {self._path}", size)
            return SparseArray.by_column(shape, whole("ir"), whole("jc"), whole("data"))

        return Variable(self._path, name, shape, "sparse", open_values, from_matlab=True, held_bytes=size)


def _outside(dataset: Any) -> bool:
    return bool(dataset.is_virtual or dataset.external)


def _matlab_class(node: Any) -> str:
    value = node.attrs.get("MATLAB_class", "")
    return value.decode() if isinstance(value, bytes) else str(value)


def _part_names(dtype: np.dtype) -> tuple[str, str] | None:
    """The fields of a compound that hold the real and the imaginary part."""
    fields = {field.lower(): field for field in dtype.names or () if dtype[field].kind in "iuf"}
    return next(((fields[re], fields[im]) for re, im in PART_NAMES if fields.keys() == {re, im}), None)


class Dataset(LazyArray):
    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape = dataset, dataset.shape

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        values = np.asarray(self._dataset[along(axis, start, stop) if self.shape else ()])
        if values.dtype == bool:
            return values.astype(np.uint8)
        parts = _part_names(values.dtype)
        return complex_from(values[parts[0]], values[parts[1]]) if parts else values

    def grain(self, axis: int) -> int:
        filtered = self._dataset.id.get_create_plist().get_nfilters()
        return self._dataset.chunks[axis] if filtered else 1
