"""Readings as a table of text: a row each, with its pattern in hex or in columns, and its powers in dB."""

from __future__ import annotations

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.errors import InputError, log
from controller.files.pattern_text import Surface, rows_of_text
from controller.files.table import COMMENT

SPELLED = re.compile(r"[!#]?0x\w+|[0-9a-f]{12,}", re.I)
POWER = re.compile(r"pow|pwr|(?<![a-z])(?:dbm?|dbfs|rssi?|rsrp|s21|level)(?![a-z])", re.I)
NOT_RECEIVED = re.compile(r"(?<![a-z])(?:tx|gen|transmit|noise|std|phase)", re.I)
LINEAR = re.compile(r"(?<![a-z])(?:[munµ]?w|watts?|lin|linear|[mu]?v)(?![a-z])", re.I)
UNIT = re.compile(r"\s*db(?:m|fs)?$", re.I)
REAL = re.compile(r"(?<![a-z])re(?:al)?(?![a-z])", re.I)
IMAGINARY = re.compile(r"(?<![a-z])im(?:ag|aginary)?(?![a-z])", re.I)
DEGREES = re.compile(r"phase.*(?:deg|°)", re.I)
RADIANS = re.compile(r"phase.*rad", re.I)
MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-")


class _Table(NamedTuple):
    origin: str
    headings: list[str]  # empty strings where there are none
    lines: list[int]
    rows: list[list[str]]

    def title(self, column: int) -> str:
        return f"column {column + 1}" + f" ({self.headings[column]})" * bool(self.headings[column])

    def numbers(self, column: int) -> np.ndarray:
        values = [_number(row[column]) for row in self.rows]
        if None in values:
            at = values.index(None)
            raise InputError(
                f"{self.origin}, line {self.lines[at]}, {self.title(column)}: {self.rows[at][column]!r:.40} "
                "is not a number. Correct it, or remove the row."
            )
        return np.array(values)

    def headed(self, form: re.Pattern[str]) -> np.ndarray | None:
        """The numbers of the only column with such a heading, unless they are all the same."""
        found = [column for column, title in enumerate(self.headings) if form.search(title)]
        if len(found) != 1 or len({_number(row[found[0]]) for row in self.rows} - {None}) < 2:
            return None
        return self.numbers(found[0])

    def array(self, name: str, suffix: str = "") -> np.ndarray | None:
        """(rows, …) from the columns `name`_0…, with an index for each axis."""
        form = re.compile(rf"{name}((?:_\d+)*){suffix}", re.I)
        matches = ((form.fullmatch(title), column) for column, title in enumerate(self.headings))
        found = sorted((tuple(map(int, match[1].split("_")[1:])), at) for match, at in matches if match)
        if not found:
            return None
        shape = [last + 1 for last in found[-1][0]]
        if math.prod(shape) != len(found) or [index for index, _ in found] != list(np.ndindex(*shape)):
            raise InputError(f"{self.origin} lacks or repeats a column of {name}. Number them from {name}_0.")
        return np.transpose([self.numbers(column) for _, column in found]).reshape(-1, *shape)


def arrays_of_table(
    text: str, origin: str, surface: Surface | None, power: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """`codes`, `power_db` and whatever else `risctl measure` saves, by name."""
    table = _table(text, origin)
    if "codes_0" in map(str.lower, table.headings):
        arrays, spelled = {"codes": table.array("codes")}, None
    else:
        spelled = _pattern_column(table)
        arrays = {"codes": _spelled_codes(table, spelled, surface)}
    parts = table.headed(REAL), table.headed(IMAGINARY)
    if parts[0] is not None and parts[1] is not None and len(power) < 2:
        arrays["channel"] = parts[0] + 1j * parts[1]
    if not power and (ours := table.array("power_db")) is not None:
        arrays |= {name: table.array(name) for name in ("antennas", "emulated")} | {"power_db": ours}
        real, imaginary = table.array("channel", "_re"), table.array("channel", "_im")
        if real is not None and imaginary is not None and real.shape == imaginary.shape:
            arrays["channel"] = real + 1j * imaginary
        if arrays["emulated"] is not None:
            arrays["version"] = table.array("version")
    elif not power and not _heads_a_power(table) and (channel := arrays.get("channel")) is not None:
        with np.errstate(divide="ignore"):
            arrays["power_db"] = 20 * np.log10(np.abs(channel))
    else:
        columns = [_named_column(table, name) for name in power] or [_power_column(table, spelled)]
        if linear := [column for column in columns if LINEAR.search(table.headings[column])]:
            raise InputError(f"{table.title(linear[0])} of {origin} is not in dB. Convert it to dB or dBm.")
        arrays["power_db"] = np.transpose([table.numbers(column) for column in columns])
    found = {name: values for name, values in arrays.items() if values is not None}
    return _from_phase(table, found["power_db"]) | found


def _heads_a_power(table: _Table) -> bool:
    unlike = (NOT_RECEIVED, REAL, IMAGINARY)
    return any(
        POWER.search(title) and not any(form.search(title) for form in unlike) for title in table.headings
    )


def _from_phase(table: _Table, power_db: np.ndarray) -> dict[str, np.ndarray]:
    """One receiver's `channel`, if a column has its phase and says the unit."""
    for form, radians in ((DEGREES, math.pi / 180), (RADIANS, 1)):
        if power_db.size == len(table.rows) and (phases := table.headed(form)) is not None:
            with np.errstate(over="ignore", invalid="ignore"):  # from a mark for no value
                return {"channel": 10 ** (power_db.ravel() / 20) * np.exp(1j * radians * phases)}
    return {}


def _table(text: str, origin: str) -> _Table:
    """The rows of readings, under the line of headings above them if there is one."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t\xa0,;|"')]
    texts = [line for _, line in lines]
    ours = next((i for i, line in enumerate(texts) if re.search(r"\bcodes_0\b", line, re.I)), None)
    data = [i for i, line in enumerate(texts) if not COMMENT.match(line) or SPELLED.match(line)]
    if ours is None:
        start, separator = _first_reading(texts, data, origin)
    else:
        start, separator = ours + 1, _separator(texts[ours].lstrip("#% "))
    above = _cells(texts[start - 1].lstrip("#% "), separator) if start else []
    cells = {lines[i][0]: _cells(lines[i][1], separator) for i in data if i >= start}
    rows = {number: row for number, row in cells.items() if row != above}  # a log that was appended to
    width = Counter(map(len, rows.values())).most_common(1)[0][0] if rows else 0
    if not width:
        raise _no_patterns(origin)
    for number, row in rows.items():
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{origin}, line {number} has {len(row)} cells, where others have {width}. "
                "Correct it, or remove the row."
            )
    filled = max(column + 1 for row in rows.values() for column, cell in enumerate(row) if cell)
    headings = [*above, *[""] * width][:width] if len(above) >= filled else [""] * width
    if ours is not None and not any(headings):
        raise InputError(f"{origin} has {filled} cells in a row under {len(above)} headings. Give each one.")
    return _Table(origin, headings, list(rows), list(rows.values()))


def _first_reading(lines: list[str], data: list[int], origin: str) -> tuple[int, str | None]:
    """Where a table of spelled patterns starts, and its separator. `data` leaves out the comments."""
    marked = [i for i in data if re.search(r"(?<![\w.])0x[0-9a-f]", lines[i], re.I)]
    spelled = marked or [i for i in data if re.search(r"(?<![\w.])[0-9a-f]{12,}\b", lines[i], re.I)]
    if not spelled:
        raise _no_patterns(origin)
    separator = Counter(_separator(lines[i]) for i in spelled[:9]).most_common(1)[0][0]

    def negatives(line: str) -> list[bool]:
        return [(_number(cell) or 0) < 0 for cell in _cells(line, separator)]

    # A first row with a damaged pattern must not pass for the headings. Its power gives it away.
    start, usual = spelled[0], negatives(lines[spelled[0]])
    while any(usual) and start - 1 in data and negatives(lines[start - 1]) == usual:
        start -= 1
    return start, separator


def _separator(line: str) -> str | None:
    """The mark that sets a pattern, or its heading, apart. Labels and decimal commas may hold the others."""
    for mark in "\t;|,":
        cells = _cells(line, mark)
        if len(cells) > 1 and any(SPELLED.fullmatch(cell) or cell.lower() == "codes_0" for cell in cells):
            return mark
    return None


def _cells(line: str, separator: str | None) -> list[str]:
    try:
        split = next(csv.reader([line.strip(" ")], delimiter=separator or " ", skipinitialspace=True), [])
    except csv.Error:  # a cell too long to be a value
        split = [line]
    return [cell.strip().strip("'") for cell in split]


def _no_patterns(origin: str) -> InputError:
    return InputError(
        f"{origin} has no readings with patterns. A fit needs the pattern in each row, in hex like 0x8F… "
        "or under headings codes_0, codes_1…; a beam's name or angle does not give it."
    )


def _pattern_column(table: _Table) -> int:
    """The one that is most often marked 0x, or else has the longest strings of hex digits."""

    def likeness(column: int) -> tuple[int, int]:
        cells = [row[column].lower() for row in table.rows if SPELLED.fullmatch(row[column])]
        return sum("0x" in cell for cell in cells), sum(map(len, cells))

    column = max(range(len(table.headings)), key=likeness)
    cells = [row[column] for row in table.rows]
    is_time = all(re.fullmatch(r"[12]\d{11,18}", cell) for cell in cells) and max("".join(cells)) > "1"
    if is_time or not any(likeness(column)):
        raise _no_patterns(table.origin)
    return column


def _spelled_codes(table: _Table, column: int, surface: Surface | None) -> np.ndarray:
    words = [row[column].lstrip("!#") for row in table.rows]
    digits = [re.sub("^0x", "", word, flags=re.I) for word in words]
    length = Counter(map(len, digits)).most_common(1)[0][0]
    is_bits = digits == words and all(re.fullmatch("[01]*", word) for word in words)
    surface = surface or Surface(length if is_bits else 4 * length, 2)
    is_hex = digits != words or length != surface.elements
    codes = []
    for line, word in zip(table.lines, digits, strict=True):
        place = f"{table.origin}, line {line},"
        if not re.fullmatch(r"\w+" if is_hex else rf"\d{{{length}}}", word):
            raise InputError(f"{place} has {word!r:.40} for a pattern. Correct it, or remove the row.")
        codes += rows_of_text(f"0x{word}", place, surface) if is_hex else [np.array(list(word), np.int64)]
    return np.array(codes)


def _named_column(table: _Table, name: str) -> int:
    named = [column for column, title in enumerate(table.headings) if title.lower() == name.strip().lower()]
    if len(named) == 1:
        return named[0]
    if name.isdecimal() and 1 <= int(name) <= len(table.headings):
        return int(name) - 1
    raise InputError(
        f"--power {name} names no single column of {table.origin}. Give a heading, or a number from 1: "
        f"{_listed(table, range(len(table.headings)))}."
    )


def _power_column(table: _Table, spelled: int | None) -> int:
    """The only column headed like a received power, or else the only one whose numbers rise and fall."""
    titles = {at: title for at, title in enumerate(table.headings) if not title.lower().startswith("codes_")}
    others = [
        column for column, title in titles.items() if column != spelled and not NOT_RECEIVED.search(title)
    ]
    headed = [column for column in others if POWER.search(titles[column])]
    found = headed if len(headed) == 1 else [column for column in headed or others if _varies(table, column)]
    if len(found) != 1:
        raise InputError(
            f"cannot tell which column of {table.origin} is the power in dB. Name it with --power, by its "
            f"heading or number, once for each receiver: {_listed(table, found or others)}."
        )
    log.info("the power is read from %s", table.title(found[0]))
    return found[0]


def _varies(table: _Table, column: int) -> bool:
    """Whether it is mostly numbers, and neither a constant, a count nor a time."""
    values = [value for row in table.rows if (value := _number(row[column])) is not None]
    steps = np.diff([value for value in values if math.isfinite(value)])
    return 2 * len(steps) >= len(table.rows) and bool((steps < 0).any())


def _listed(table: _Table, columns: Sequence[int]) -> str:
    return ", ".join(map(table.title, columns[:12])) + ", …" * (len(columns) > 12) or "there is none"


def _number(cell: str) -> float | None:
    """NaN for a missing value, and None for text."""
    if cell.lower() in MISSING:
        return math.nan
    try:
        return None if "_" in cell else float(UNIT.sub("", cell).replace("−", "-").replace(",", "."))
    except ValueError:
        return None
