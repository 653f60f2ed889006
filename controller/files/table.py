"""CSV: one table of real or complex numbers, which takes the file's name."""

import csv
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np

from controller.errors import InputError
from controller.files import limits, names, traces
from controller.files.variable import Variable, name_after
from controller.text import decode_text, encoding_of

DESCRIPTION = "CSV"
SEPARATORS = ";\t|,"
BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
STARTS_WITH_NUMBER = re.compile(r"""^[ \t\xa0"'(,;|]*[-+−]?(?:[.,]?\d|nan\b|inf\b)""", re.I | re.M)
COMMENT = re.compile(r"\s*(?:%|#(?!N/A|#+[,;\t]|[A-Z/0]+[!?]))")  # but not a spreadsheet's #DIV/0!
NOTE = re.compile(r'!|"# ')  # a network analyser's comment
GAP_IN_NUMBER = re.compile(r"\s*([-+])\s+")
GAP_BETWEEN_DIGITS = re.compile(r"[\d.,]\s+[\d.]")
DAMAGED_NUMBER = re.compile(r"[-+(]*\.?\d[^a-df-hk-z]*|#.*|n/?a|null|none", re.I)
PART_WORDS = (("re", "im"), ("real", "imag"), ("real", "imaginary"), ("i", "q"))
NO_GAIN = re.compile(r"(?<![a-z])(?:phase|angle|dbm?|log ?mag|(?<=[(\[])(?:deg|rad))(?![a-z])", re.I)


def recognises(head: bytes) -> bool:
    text = head.decode(encoding_of(head[:4]), "replace").replace("\r", "\n")
    from_octave = "\n# type: " in text  # its own text format, with many variables
    return not BINARY.search(text) and not from_octave and bool(STARTS_WITH_NUMBER.search(text))


def variables(path: Path, stream: BinaryIO, open_files: ExitStack) -> Iterator[Variable]:
    limits.check_size(str(path), path.stat().st_size, limits.CSV_BYTES, "Save it as .npy, HDF5 or MAT.")
    text = decode_text(stream.read(), str(path))
    traces.refuse_known_format(path, text[: traces.HEAD_CHARACTERS])
    try:
        values, headings = _parse(text, str(path))
    except InputError:
        headings = _trace_headings(text[: traces.HEAD_CHARACTERS])
        if traces.has_instrument_marks(text, headings):
            raise traces.export_error(str(path), headings) from None
        raise
    if traces.is_sweep(values, headings):
        raise traces.export_error(str(path), headings)
    _refuse_labels(values, headings, str(path))
    yield Variable(
        path,
        name_after(path),
        values.shape,
        values.dtype.name,
        lambda: values,
        from_matlab=True,  # one column is a vector too
        imaginary_columns=_imaginary_columns(headings),
    )


def _parse(text: str, origin: str) -> tuple[np.ndarray, list[str]]:
    """The numbers, and the line above them if it has a field for each column."""
    filled = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t\xa0,;"')]
    lines = [(number, line) for number, line in filled if not (COMMENT.match(line) or NOTE.match(line))]
    separator = _separator(lines[-1][1]) if lines else None
    rows: list[np.ndarray] = []
    decimal_marks: set[str] = set()
    for number, line in lines:
        place = f"{origin}, line {number}"
        fields = _fields(line, separator)
        values = [_number(field) for field in fields]
        if not rows and _is_heading(fields, values):
            continue
        if None in values:
            column = values.index(None)
            cause = f"{fields[column]!r} is not a number" if fields[column] else "the value is missing"
            raise InputError(
                f"{place}, column {column + 1}: {cause}. Keep only gains, such as 0.5 or 1e-3+2e-3i, "
                "with no column of labels."
            )
        if rows and len(values) != len(rows[0]):
            raise InputError(
                f"{place} has {len(values)} values, where the rows above have {len(rows[0])}. "
                "If the file is truncated, copy it again. Otherwise give every row the same length."
            )
        decimal_marks.update(mark for mark in ".," if mark in "".join(fields))
        if len(decimal_marks) > 1:
            raise InputError(
                f"{place}: numbers have both points and commas. Use one decimal mark, and no thousands mark."
            )
        rows.append(np.array(values, complex))
    if not rows:
        raise InputError(f"{origin} has no row of numbers. Separate values with commas, semicolons or tabs.")
    table = np.stack(rows)
    above = [line for number, line in filled if number < lines[-len(rows)][0]]
    headings = _fields(above[-1].lstrip("#%! "), separator) if above else []  # numpy.savetxt writes a comment
    return table if table.imag.any() else table.real, headings if len(headings) == len(rows[0]) > 1 else []


def _separator(line: str) -> str | None:
    """The mark that leaves most of a line as numbers, since a label or a decimal comma may hold another."""

    def digits(mark: str) -> int:
        return sum(len(field) for field in _fields(line, mark) if _number(field) is not None)

    return max((mark for mark in SEPARATORS if mark in line.strip()), key=digits, default=None)


def _trace_headings(text: str) -> list[str]:
    """The names of the columns in an instrument's export: the last line that fits, above its first row."""
    lines = text.split("\n")
    for number, line in enumerate(lines):
        separator = _separator(line)
        row = _fields(line, separator)
        if len(row) > 1 and None not in map(_number, row[:2]):
            above = (_fields(re.sub(r"^[#%! ]+(DATA )?", "", each), separator) for each in lines[:number])
            fitting = [own for own in above if len(own) == len(row) and traces.FREQUENCY.search(own[0])]
            return next((own for own in fitting[::-1] if _is_heading(own, list(map(_number, own)))), [])
    return []


def _refuse_labels(table: np.ndarray, headings: list[str], origin: str) -> None:
    """Raise if headings or counting numbers show that some values are not complex gains."""
    if named := [repr(heading) for heading in headings if NO_GAIN.search(heading)]:
        raise InputError(
            f"{origin} has a column {' and a column '.join(named[:2])}, "
            "but values are read as complex amplitudes. "
            "Convert magnitudes, decibels and phases to real and imaginary parts, or correct the heading."
        )
    for kind, lines in (("row", table), ("column", table.T)):
        counts = [len(line) > 2 and np.array_equal(line[1:], line[:-1] + 1) for line in lines[:2]]
        if counts == [True, False] and lines[0, 0] in (0, 1):
            raise InputError(
                f"{origin}: the first {kind} counts up from {lines[0, 0].real:.0f}, so it holds labels and "
                "no gains. Remove it; from pandas, save with index=False, header=False."
            )


def _imaginary_columns(headings: list[str]) -> tuple[bool, ...]:
    """Which columns are imaginary parts. Empty unless each heading names a part, and both occur."""
    words = [names.words(heading) for heading in headings]
    for real, imaginary in PART_WORDS:
        if {(real in own, imaginary in own) for own in words} == {(True, False), (False, True)}:
            return tuple(imaginary in own for own in words)
    return ()


def _fields(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [field.strip('"') for field in GAP_IN_NUMBER.sub(r"\1", line).split()]
    quoted = '"' in line
    split = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if quoted
        else line.split(separator)
    )
    fields = [field.strip() for field in split]
    while fields and not fields[-1]:
        fields.pop()  # spreadsheets pad rows to the widest
    return fields


def _is_heading(fields: list[str], values: list[complex | None]) -> bool:
    """A row that may be damaged data is no heading: skipping it would lose a frame unseen."""
    numbers = (
        value is not None and field.lower() not in "ij" for field, value in zip(fields, values, strict=True)
    )
    return not any(numbers) and not any(map(DAMAGED_NUMBER.fullmatch, fields[:1]))


def _number(field: str) -> complex | None:
    if "_" in field or GAP_BETWEEN_DIGITS.search(field):
        return None
    text = "".join(field.lower().split()).strip("'").replace("−", "-").replace(",", ".").replace("+-", "-")
    if text.startswith("(") and text.endswith(("i)", "j)")):  # a spreadsheet's (3) may mean -3
        text = text[1:-1]
    if text.endswith(("i", "j")):
        text = text[:-1].removesuffix("*") + "j"
    try:
        return None if "(" in text else complex(text)
    except ValueError:
        return None
