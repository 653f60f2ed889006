"""Recognise what instruments save, so that frequencies, decibels and degrees are never taken for gains."""

import re
from pathlib import Path

import numpy as np

from controller.errors import InputError

UNIT, OPTION = r"[kmg]?hz\b", r"(?:[kmg]?hz|[syzhg]|db|ma|ri|r[ \t]+[\d.e+]+)\b"
# Touchstone's options come in any order, and any may be absent. But `# H` is a heading from numpy.savetxt.
TOUCHSTONE = re.compile(
    rf"^[ \t]*#(?=.*(?:{UNIT}|\bs\b|\br[ \t]))(?:[ \t]*{OPTION}){{2,5}}[ \t]*(?:!.*)?$|^\[number of ports\]",
    re.I | re.M,
)
TOUCHSTONE_SUFFIX = re.compile(r"\.s\d+p", re.I)
CITIFILE = re.compile(r"^CITIFILE\b", re.M)
SETTING = re.compile(
    r"""^[!#"' ]*(rbw|vbw|if ?bw|span|ref(?:erence)?[ .]+level|sweep ?(?:time|type)|swt|detector|[xy][- ]"""
    r"(?:axis )?unit|(?:start|stop)(?= ?freq|[,;])|(?:number of )?points|trace ?(?:mode|type))",
    re.I | re.M,
)
FREQUENCY = re.compile(r"freq|stimulus|^[^\d]*(?<![a-z])[kmg]?hz\b", re.I)
LOWEST_SWEEP_HZ, LOWEST_SWEEP_GHZ = 1e6, 0.1
FEWEST_POINTS = 8
HEAD_CHARACTERS = 2**16
NO_CSI = (
    "A trace holds one link through one pattern, and no CSI of each element. To get that, sound the surface "
    "through the instrument (see docs/instruments.md), or save each pattern's reading and run `risctl fit`."
)


def refuse_known_format(path: Path, head: str) -> None:
    """Raise for the text formats that only hold network parameters."""
    if TOUCHSTONE.search(head) or TOUCHSTONE_SUFFIX.fullmatch(path.suffix):
        raise InputError(f"{path} is a Touchstone file: a network's parameters over frequency. {NO_CSI}")
    if CITIFILE.search(head):
        raise InputError(f"{path} is a CITIfile: a network analyser's traces. {NO_CSI}")


def has_instrument_marks(text: str, headings: list[str]) -> bool:
    """Whether text that is no plain table has an instrument's block of data, settings or column of hertz."""
    head = text[:HEAD_CHARACTERS]
    in_hertz = headings and re.search(r"[(\[._ ][kmg]?hz", headings[0], re.I)
    block = (begin := re.search(r"^BEGIN\b", head, re.M)) and "\nEND" in text[begin.end() :]
    return bool(block or in_hertz) or len({setting.lower() for setting in SETTING.findall(head)}) > 2


def is_sweep(table: np.ndarray, headings: list[str]) -> bool:
    """Whether a column holds frequencies: by its heading, or else as the first, in even or log steps."""
    named = [column for column, heading in enumerate(headings) if FREQUENCY.search(heading)]
    for column in (table[:, column] for column in named):
        if not column.imag.any() and column.real.min() >= 0 and np.all(np.diff(column.real) >= 0):
            return bool(column.real.max() >= 1)  # `freq0` may head the gains at one subcarrier
    first = table[:, 0].real
    if table.shape[1] < 2 or len(first) < 3 or not np.isfinite(first).all():
        return False
    if first[-1] >= LOWEST_SWEEP_HZ:
        return _rises_evenly(first) or (first.min() > 0 and _rises_evenly(np.log(first)))
    # In MHz or GHz it takes more to tell it from gains, and from an index or times, which start at 0 or 1.
    may_be_frequency = len(first) >= FEWEST_POINTS and first[0] >= LOWEST_SWEEP_GHZ and first[1] != 2
    return may_be_frequency and _rises_evenly(first) and not _rises_evenly(table[:, 1].real)


def _rises_evenly(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-2, atol=0))


def export_error(origin: str, headings: list[str]) -> InputError:
    shown = ", ".join(map(repr, headings[:9])) + ", …" * (len(headings) > 9)
    columns = f", with the columns {shown}" if headings else ""
    return InputError(f"{origin} looks like an instrument's export of a trace{columns}. {NO_CSI}")
