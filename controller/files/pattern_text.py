"""Patterns as text: typed lists, MATLAB's and Python's brackets, spreadsheets' CSV, and hex strings."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.model import Indices

Rows = list[Indices]  # whole numbers, by the line that they stood on

# Spreadsheets translate these, as in #WERT! and #NV, and fill a narrow cell with hashes.
CELL_ERROR = re.compile(
    r"""#(?:[^\sa-z,;"#]{3,12}[!?](?! +[a-z])|N/[AD]|NV\b|#+(?="?[,;\t]"?\d))|\bErr:\d{3}"""
)
COMMENT = re.compile(rf"(?<!#)(?!{CELL_ERROR.pattern})[#%].*|^\"?sep=.\"?$")
WORD = re.compile(r"[^\s,;|\[\]\"']+")
CELL = re.compile(r'"[^"]*"|[^,;|\t\[\]"]+')
DELIMITER = re.compile(r"[,;|\t]")
HEX = re.compile(r"!?0x(\w*)", re.I)
LOST_HEX = re.compile(r"!?[0-9a-f]{16,}|\d\.\d+E\+[1-9]\d+", re.I)  # beside labels, or rounded as a number
MATLAB_ROWS = re.compile(r"\d[, \t]+\d")  # beside these separators, a semicolon ends a row
DECIMAL_COMMAS = re.compile(r'"\d+,0+"|\b(?:0|[1-9]\d*),00+[;\t] ?\d+,00')
DAMAGED = re.compile(r"(?=.*\d)[0-9a-f]{6,}\w*|n/?a|null|none", re.I)
NUMBERED = re.compile(r"(\D*)(\d+)\D*")
INDEX_HEADING = re.compile(r"""["' ]*(?:index|id|no|n|row|element|pattern|beam)?["' ]*[,;\t|]""", re.I)
TRUTH = {"true": 1.0, "false": 0.0}


class Surface(NamedTuple):
    """What a pattern has to fit."""

    elements: int
    states: int
    shape: tuple[int, int] | None = None

    @property
    def bits(self) -> int:
        return (self.states - 1).bit_length()

    @property
    def hex_digits(self) -> int | None:
        """None if the pattern does not fill whole digits."""
        digits, spare = divmod(self.elements * self.bits, 4)
        return None if spare else digits


class _Line(NamedTuple):
    place: str  # for errors
    text: str
    words: list[str]


def rows_of_text(
    text: str, origin: str, surface: Surface | None, name: str = "codes", by_line: bool = False
) -> Rows:
    """The rows of numbers in a text, without its comments, headings and labels.

    With a `surface`, one word may spell a whole pattern. Under headings `name`_0…, only those columns count.
    `by_line` is for a codebook, where a semicolon ends no row except in MATLAB's brackets.
    """
    lines = _lines(text, origin, by_line and "[" not in text)
    start = next((i for i, line in enumerate(lines) if not _is_heading(line.words, surface)), len(lines))
    if start == len(lines):
        start = 0  # so that the error quotes what is there
    elif start + 1 < len(lines) and surface and _numbers_columns(lines[start], lines[start + 1], surface):
        start += 1
    heading, lines = lines[start - 1] if start else None, lines[start:]
    if surface and (spelled := _digit_grid(lines, surface) or _spelled_patterns(lines, surface)):
        if heading and len(heading.words) == len(lines[0].words) > 1 and not _is_text(heading.words[0]):
            raise InputError(f"{heading.place} has no pattern. Correct it, or remove the row.")
        return spelled
    if surface and [len(line.words) for line in lines] == [1] and re.search(r"^[,;]", text, re.M):
        raise InputError(f"{origin} has one code among empty cells. Fill every cell, with 0 where it is off.")
    values = _without_labels(heading, [line.words for line in lines], name, surface)
    return [whole_numbers(words, line.place) for words, line in zip(values, lines, strict=True)]


def whole_numbers(values: np.ndarray | list[str], origin: str) -> Indices:
    flat = np.ravel(values)
    numeric = flat.dtype.kind in "biuf"
    numbers = flat.astype(float) if numeric else np.array([_number(value) for value in flat.tolist()], float)
    whole = (np.abs(numbers) < 2**53) & (numbers == np.round(numbers))  # MATLAB saves 1 as 1.0000e+00
    if not whole.all():
        wrong = flat.tolist()[whole.argmin()]
        hint = " Write 0x before a pattern in hex." * bool(LOST_HEX.fullmatch(str(wrong)))
        raise InputError(f"{origin} holds {wrong!r:.40}. Give whole numbers only, counted from 0.{hint}")
    return numbers.astype(np.int64)


def as_hex(codes: Sequence[int], surface: Surface) -> str:
    """The first element is in the top bits."""
    bits = "".join(f"{code:0{surface.bits}b}" for code in codes)
    return f"0x{int(bits, 2):0{require_hex_digits(surface)}X}"


def require_hex_digits(surface: Surface) -> int:
    if surface.hex_digits is None:
        raise InputError(
            f"this surface's {surface.elements * surface.bits} bits do not fill whole hex digits. "
            "Use a list of codes."
        )
    return surface.hex_digits


def _lines(text: str, origin: str, by_line: bool) -> list[_Line]:
    """A row ends with its line, or with `;` or `]` as in MATLAB and Python."""
    found, several = [], "\n" in text.strip()
    for number, whole in enumerate(text.split("\n"), 1):
        place, line = f"{origin}, line {number}," if several else origin, COMMENT.sub("", whole)
        if error := CELL_ERROR.search(line):
            raise InputError(
                f"{place} holds the spreadsheet error {error[0]}. Mend that cell's formula, and save again."
            )
        if DECIMAL_COMMAS.search(line):
            line = re.sub(r'"(\d+),(\d+)"' if '"' in line else r"(\d+),(\d+)", r"\1.\2", line)
        for row in re.split(r"[;\]]" if not by_line and MATLAB_ROWS.search(line) else r"\]", line):
            if words := _words(row):
                found.append(_Line(place, row, words))
    return found


def _words(row: str) -> list[str]:
    """The values of a row. A cell of text counts as one, also with spaces in it, as in `beam 3`."""
    found: list[str] = []
    for cell in CELL.findall(row) if DELIMITER.search(row) or '"' in row else row.split():
        words = WORD.findall(cell)
        is_label = 1 < len(words) <= 3 * sum(map(_is_text, words)) and not any(map(HEX.match, words))
        found += [" ".join(words)] if is_label else words
    return found


def _is_heading(words: list[str], surface: Surface | None) -> bool:
    """Whether a row is a title or a header. Not if it may be a damaged pattern, which would be lost."""
    if any(map(HEX.match, words)) or (surface and _unmarked(words, surface) is not None):
        return False
    digits = min(12, max(7, surface.hex_digits or 12)) if surface else 12
    if any(
        re.fullmatch(rf".{{0,2}}[0-9a-f]{{{digits},}}\w*", word, re.I) for word in filter(_is_text, words)
    ):
        return False
    return not all(map(DAMAGED.fullmatch, words)) and 2 * sum(map(_is_text, words)) >= len(words)


def _numbers_columns(line: _Line, below: _Line, surface: Surface) -> bool:
    """Whether a row is a header that counts up: after an empty corner, or too far for codes from 1."""
    numbers = line.words[_is_text(line.words[0]) :]
    if not numbers or not _counts_up(numbers):
        return False
    has_corner = DELIMITER.match(line.text) and not DELIMITER.match(below.text)
    if has_corner and len(below.words) == len(numbers) + 1:
        return True
    return len(numbers) > 2 and _number(numbers[-1]) > surface.states


def _code_columns(titles: list[str], name: str, surface: Surface | None) -> list[int]:
    """The columns `name`_0…, or else those numbered like e1, e2… if there is one for each element."""
    if f"{name}_0" in titles:
        places = {title: place for place, title in enumerate(titles)}
        return [places[title] for number in range(len(titles)) if (title := f"{name}_{number}") in places]
    series: dict[str, dict[int, int]] = {}
    for place, title in enumerate(titles):
        if numbered := NUMBERED.fullmatch(title):
            series.setdefault(numbered[1], {})[int(numbered[2])] = place
    whole = [places for places in series.values() if surface and len(places) == surface.elements]
    return [whole[0][number] for number in sorted(whole[0])] if len(whole) == 1 else []


def _without_labels(
    heading: _Line | None, rows: list[list[str]], name: str, surface: Surface | None
) -> list[list[str]]:
    """Keep the columns that the header names as codes. Or else drop an index, and text at either end."""
    titles = heading.words if heading else []
    if all(len(row) == len(titles) for row in rows) and (columns := _code_columns(titles, name, surface)):
        return [[row[column] for column in columns] for row in rows]
    if any(len(row) < 2 for row in rows) or not (heading or len(rows) > 1):
        return rows
    firsts = [row[0] for row in rows]
    indexed = (
        heading
        and (len(titles) > 1 or DELIMITER.match(heading.text))
        and INDEX_HEADING.match(heading.text)
        and _counts_up(firsts)
    )
    start = 1 if indexed or all(map(_is_text, firsts)) else 0
    noted = all(len(row) > start + 1 and _is_text(row[-1]) for row in rows)
    return [row[start : len(row) - noted] for row in rows]


def _digit_grid(lines: list[_Line], surface: Surface) -> Rows:
    """The rows of a surface drawn with a digit for each element and no separators. Empty for other text."""
    words = [word for line in lines for word in line.words]
    if not surface.shape or min(surface.shape) == 1 or not len(words) == len(lines) == surface.shape[0]:
        return []
    if not all(
        re.fullmatch(rf"[0-{min(surface.states - 1, 9)}]{{{surface.shape[1]}}}", word) for word in words
    ):
        return []
    if surface.shape[1] == surface.hex_digits:
        raise InputError(
            f"{lines[0].place} holds {words[0]}, which could be a row of codes or a pattern in hex. "
            "Write commas between codes, or 0x before hex digits."
        )
    return [np.array(list(word), np.int64) for word in words]


def _spelled_patterns(lines: list[_Line], surface: Surface) -> Rows:
    """The patterns of a text that writes each as one word. Empty for any other text."""
    rows: Rows = []
    marked = [[found[1] for word in line.words if (found := HEX.fullmatch(word))] for line in lines]
    unmarked = [_unmarked(line.words, surface) for line in lines]
    # A lone word or a column may be plain codes, and is left to be read so if that changes nothing.
    may_be_codes = len(lines) in (1, surface.elements) and all(
        len(line.words) == 1 and _number(line.words[0]) in range(surface.states) for line in lines
    )
    for line, words, pattern in zip(lines, marked, unmarked, strict=True):
        word = line.words[0]
        padded = re.fullmatch(r"00\d+", word) and len(lines) == 1
        if may_be_codes and (padded or pattern is not None):
            if (code := _number(word)) or (pattern is not None and pattern.any()):
                raise InputError(
                    f"{line.place} holds {_short(word)}, which could be a pattern or the one code {code:g}. "
                    f"Write 0x before hex digits, commas between codes, or just {code:g} for all elements."
                )
        elif words:  # its other cells are labels
            rows += [_of_hex(digits, line.place, surface) for digits in words]
        elif pattern is not None:
            rows.append(pattern)
        elif len(line.words) == 1 and re.fullmatch(r"[0-9a-f]{8,}", word, re.I) and not may_be_codes:
            rows.append(_of_hex(word, line.place, surface))
        elif any(marked) or (not may_be_codes and any(each is not None for each in unmarked)):
            rows.append(whole_numbers(line.words, line.place))
    return rows


def _unmarked(words: list[str], surface: Surface) -> Indices | None:
    """The pattern that a lone word spells with no 0x: in hex, or with a digit for each element."""
    word = words[0]
    if len(words) == 1 and len(word) > 1 and re.fullmatch(r"[0-9a-f]+", word, re.I):
        if len(word) == surface.hex_digits:
            return _of_hex(word, "", surface)
        if len(word) == surface.elements and word.isdigit():
            return np.array(list(word), np.int64)
    return None


def _of_hex(digits: str, place: str, surface: Surface) -> Indices:
    if wrong := re.search(r"[^0-9a-f]", digits, re.I):
        raise InputError(f"{place} holds {_short(digits)}, where {wrong[0]!r} is no hex digit. Correct it.")
    if len(digits) != (needed := require_hex_digits(surface)):
        raise InputError(
            f"{place} has {len(digits)} hex digits, and {surface.elements} elements of {surface.bits} "
            f"bit{'s' * (surface.bits > 1)} need {needed}. Give them all, with any zeros in front."
        )
    bits = np.array(list(f"{int(digits, 16):0{4 * needed}b}"), np.int64)
    return bits.reshape(surface.elements, -1) @ 2 ** np.arange(surface.bits)[::-1]


def _counts_up(words: list[str]) -> bool:
    numbers = np.array([_number(word) for word in words])
    return numbers[0] in (0, 1) and bool(np.all(np.diff(numbers) == 1))


def _is_text(word: str) -> bool:
    return math.isnan(_number(word)) and word.lower() != "nan"


def _number(value: object) -> float:
    try:
        return float(str(value))
    except ValueError:
        return TRUTH.get(str(value).lower(), np.nan)


def _short(word: str) -> str:
    return word if len(word) <= 20 else f"{word[:8]}…{word[-8:]}"
