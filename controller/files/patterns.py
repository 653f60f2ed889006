"""The one reader of patterns, for `set`, codebooks, `measure` and scripts: arrays, and files of any kind."""

from __future__ import annotations

import io
import json
import math
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from controller import versions
from controller.errors import InputError, log
from controller.files import limits, mat4, mat5, npy
from controller.files.formats import BINARY_FORMATS, HEAD_BYTES, describe_variables, list_variables
from controller.files.pattern_text import Rows, Surface, rows_of_text, whole_numbers
from controller.files.variable import Variable, reading
from controller.grouping import Groups
from controller.model import Indices
from controller.text import decode_text

LARGEST_FILE = 256 * 2**20
ONE_A_ROW = "Give one pattern of codes a row."


def read_codebook(path: Path, groups: Groups, states: int, shape: tuple[int, int] | None = None) -> Indices:
    """(patterns, elements) codes."""
    surface = Surface(len(groups.of_element), states, shape)
    try:
        rows = read_rows(path, surface, by_line=True)
    except InputError as error:
        raise InputError(f"{error} {ONE_A_ROW}") from None
    return codebook(rows, str(path), groups, surface)


def read_rows(path: Path, surface: Surface | None, name: str = "codes", by_line: bool = False) -> Rows:
    """The rows of numbers in a file of any kind. `name` is the key or variable to take, if it has several."""
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{path} is too large to be a list of {name}. Check the path.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    head = data[:HEAD_BYTES]
    if b"xl/workbook" in data or head.startswith(b"\xd0\xcf\x11\xe0") or b"opendocument.spread" in head:
        raise InputError(f"{path} is a spreadsheet's own file. Save it as CSV.")
    try:
        if npy.recognises(head):
            return rows_of_array(np.load(io.BytesIO(data), allow_pickle=False), str(path), surface)
        if any(kind.recognises(head) for kind in BINARY_FORMATS):
            for_scipy = mat4.recognises(head) or mat5.recognises(head)
            return rows_of_array(_variable(path, name, surface, for_scipy), str(path), surface)
        text = decode_text(data, str(path))
        if not text.lstrip().startswith("{"):
            return rows_of_text(text, str(path), surface, name, by_line)
        held = _last_object(text)
        versions.refuse_newer(path, "a state of the boards", held.get("v"), versions.BOARD_STATE)
        if name == "antennas" and None in np.ravel(held[name]):
            raise InputError(f"{path} leaves a chain unconnected. Give an antenna for each chain.")
        return rows_of_array(held[name], str(path), surface)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, EOFError, OverflowError, RecursionError):
        raise InputError(
            f"{path} holds no list of {name}. Give numbers as text, .npy or .mat, or one JSON object "
            f'with "{name}", as `risctl get --json` writes.'
        ) from None


def rows_of_array(values: object, origin: str, surface: Surface | None) -> Rows:
    """An array's rows. With three axes, each grid becomes one row. Strings are read as lines of text."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{origin} has ragged rows. Give every row the same length.") from None
    if array.dtype.kind == "U" and array.size == max(array.shape, default=1):
        return rows_of_text("\n".join(array.ravel()), origin, surface)
    if array.ndim == 3 and surface:
        _refuse_transposed(array.shape[1:], f"each grid of {origin}", surface)
    return [whole_numbers(row, origin) for row in np.atleast_2d(array) if row.size]


def one_pattern(rows: Rows, origin: str, surface: Surface) -> Indices:
    """A code for each element, from rows that hold just that or one code for all."""
    elements, states, shape = surface
    codes, ragged = np.concatenate([np.zeros(0, np.int64), *rows]), _raggedness(rows, origin)
    if len(codes) not in (1, elements):
        if ragged:
            raise InputError(f"{ragged}. Look there for a cell that is empty or extra.")
        if len(rows) > 1 and len(rows[0]) == elements:
            raise InputError(f"{origin} has {len(rows)} patterns. Give one.")
        raise InputError(
            f"{origin} has {len(codes)} values for {elements} elements. Give one for each, or one for all."
        )
    _refuse_transposed((len(rows), len(rows[0])), origin, surface)
    if len(wrong := np.flatnonzero((codes < 0) | (codes >= states))):
        raise InputError(
            f"{origin} gives element {wrong[0]} the code {codes[wrong[0]]}, and ris.bits is {surface.bits}. "
            f"Use codes from 0 to {states - 1}."
        )
    if ragged and shape and len(rows) == shape[0]:
        log.warning("%s. The values are taken in order, so check that none has slipped.", ragged)
    return np.resize(codes, elements)


def codebook(rows: Rows, origin: str, groups: Groups, surface: Surface) -> Indices:
    """(patterns, elements) codes. Each row is a pattern of elements or of groups, or all are one pattern."""
    elements, states, shape = surface
    if not rows:
        raise InputError(f"{origin} is empty. {ONE_A_ROW}")
    sizes, fitting = [len(row) for row in rows], {groups.count, elements}
    if fitting.isdisjoint(sizes):
        if sum(sizes) in (1, elements):
            return one_pattern(rows, origin, surface)[None]
        if sum(sizes) == groups.count:
            rows = [np.concatenate(rows)]
    elif len(rows) > 1 and {(len(rows), size) for size in sizes} == {shape}:
        log.warning(
            "%s has the surface's shape, and counts as %d patterns of groups. "
            "If it is one pattern, write it on one line.",
            *(origin, len(rows)),
        )
    needed = f"one for each of {elements} elements" + f", or of {groups.count} groups" * (len(fitting) > 1)
    if not fitting.issuperset(sizes) and (ragged := _raggedness(rows, origin)):
        raise InputError(f"{ragged}. Give each row its codes: {needed}.")
    for number, row in enumerate(rows, 1):
        if len(row) not in fitting or row.min() < 0 or row.max() >= states:
            turned = " If each column is a pattern, transpose it." * (
                len(row) not in fitting and len(rows) in fitting
            )
            raise InputError(
                f"pattern {number} of {origin} has {len(row)} values, from {row.min()} to {row.max()}. "
                f"Give codes from 0 to {states - 1}: {needed}.{turned}"
            )
    return np.array([row if len(row) == elements else row[groups.of_element] for row in rows])


def _refuse_transposed(given: tuple[int, ...], origin: str, surface: Surface) -> None:
    if (shape := surface.shape) and min(given) > 1 and given != shape and given[::-1] == shape:
        raise InputError(
            f"{origin} has {given[0]} rows of {given[1]}, but ris.shape is {list(shape)}. Transpose it."
        )


def _raggedness(rows: Rows, origin: str) -> str | None:
    sizes = Counter(map(len, rows))
    if len(sizes) < 2:
        return None
    usual = max(sizes, key=lambda size: (sizes[size], size))
    number, row = next((number, row) for number, row in enumerate(rows, 1) if len(row) != usual)
    return f"{origin} has ragged rows: row {number} has {len(row)} values, where others have {usual}"


def _variable(path: Path, name: str, surface: Surface | None, for_scipy: bool) -> np.ndarray:
    """The variable of that name, or else the only array."""
    with ExitStack() as open_files:
        found = list_variables(path, open_files)
        whole = [each for each in found if not each.name.endswith("]")]  # no single cells
        named = [each for each in whole if each.name == name or each.name.endswith(f".{name}")]
        several = [each for each in whole if math.prod(each.shape) > 1]
        arrays = [each for each in several if all(part.open for part in each.cells or [each])]
        chosen = [each for each in named if each.name == name] or named or arrays or several or whole
        if len(chosen) != 1:
            raise InputError(
                f"{path} has no variable {name!r}. {describe_variables(whole)} Save the right one as {name}."
            )
        (variable,) = chosen
        with reading(path):
            parts = variable.cells or [variable]
            size = sum(math.prod(part.shape) for part in parts) * limits.VALUE_BYTES
            limits.check_size(str(variable), size, limits.HELD_BYTES, f"Is it a list of {name}?")
            numbers = [np.asarray(part.open()[()]) for part in parts if part.open]
            if len(numbers) == len(parts):
                values = numbers[0] if variable.open else _stacked(numbers, variable)
            elif for_scipy and variable.type_name in ("char", "cell") and "." not in variable.name:
                from scipy.io import loadmat  # slow to import

                values = loadmat(path, variable_names=[variable.name])[variable.name]
            else:
                raise InputError(
                    f"{variable} has type {variable.type_name}. Save it as double({name}), or as a text file."
                )
    if values.dtype == object:  # a cell of text for each pattern
        return _stacked(list(values.ravel()), variable)
    if variable.from_matlab and values.ndim == 3 and surface and values.shape[:2] == surface.shape:
        if values.shape[1:] == surface.shape:
            raise InputError(f"{variable} does not show which axis counts the patterns. Save one a row.")
        return np.moveaxis(values, -1, 0)
    return values


def _stacked(cells: list[np.ndarray], variable: Variable) -> np.ndarray:
    if len({cell.squeeze().shape for cell in cells}) > 1:
        raise InputError(f"the cells of {variable} differ in shape. Give each one whole pattern.")
    return np.array([cell.squeeze() for cell in cells])


def _last_object(text: str) -> dict:
    try:
        return dict(json.loads(text))
    except json.JSONDecodeError:
        lines = (dict(json.loads(line)) for line in text.split("\n") if line.strip())
        return [line for line in lines if "status" in line and "codes" in line][-1]
