"""Codes and antennas as a user gives them: a list, one value, or a file."""

from __future__ import annotations

import os
import re
from pathlib import Path

from controller.config import Config
from controller.errors import InputError
from controller.events.types import IN_FORCE
from controller.files.pattern_text import Rows, Surface, rows_of_text
from controller.files.patterns import codebook, one_pattern, read_rows, rows_of_array
from controller.model import Indices
from controller.recording.reader import Recording, is_recording
from drivers.base import State

NUMBERS = re.compile(r"[-+\d\s,;.\[\]]*")
HEX = re.compile(r"\s*(?:!?0x\w*|[0-9a-f]+)\s*", re.I)


def surface_of(config: Config) -> Surface:
    return Surface(config.ris.elements, 2**config.ris.bits, config.ris.shape)


def parse_codes(given: object, config: Config, origin: str = "--codes") -> State:
    """A code for each element. `given` is numbers, their text, or a file's path. `origin` names it."""
    surface, groups = surface_of(config), config.groups()
    rows, origin = _rows(given, surface, "codes", origin)
    if 1 < groups.count < surface.elements and [len(row) for row in rows] == [groups.count]:
        rows = [rows[0][groups.of_element]]
    return tuple(one_pattern(rows, origin, surface).tolist())


def parse_antennas(given: object, config: Config, origin: str = "--antennas") -> State:
    rows, origin = _rows(given, None, "antennas", origin)
    antennas = tuple(antenna for row in rows for antenna in row.tolist())
    if fault := selection_fault(antennas, config):
        raise InputError(f"{origin} {fault}")
    return antennas


def read_patterns(path: Path, config: Config) -> Indices:
    """(patterns, elements) codes from a codebook, or from any file that `parse_codes` takes."""
    surface = surface_of(config)
    return codebook(_file_rows(path, surface, "codes", by_line=True), str(path), config.groups(), surface)


def selection_fault(antennas: State, config: Config) -> str | None:
    system, banks = config.system, config.switch.banks
    if len(antennas) != system.rf_chains:
        return f"has {len(antennas)} value(s) for {system.rf_chains} chains. Give one antenna for each chain."
    for chain, antenna in enumerate(antennas):
        placed = f"puts antenna {antenna} on chain {chain}"
        if not 0 <= antenna < system.antennas:
            return f"{placed}. Use antennas from 0 to {system.antennas - 1}."
        if banks and antenna not in banks[chain]:
            return f"{placed}, which cannot reach it. Use one of {list(banks[chain])}."
        if antenna in antennas[:chain]:
            return f"{placed} and on chain {antennas.index(antenna)}. Give each chain its own."
    return None


def _rows(given: object, surface: Surface | None, name: str, origin: str) -> tuple[Rows, str]:
    """With the origin, which for a file is its path."""
    if not isinstance(given, str | os.PathLike):
        return rows_of_array(given, origin, surface), origin
    text = os.fspath(given)
    if not NUMBERS.fullmatch(text) and os.path.isfile(text):  # noqa: PTH113 (Path's raises for a long list)
        return _file_rows(Path(text), surface, name), text
    if not (NUMBERS.fullmatch(text) or (surface and HEX.fullmatch(text))):
        raise InputError(
            f"{origin} is {text!r:.60}, which is neither a list of numbers nor a file. "
            "Write a list like 0,1,3, or check the path."
        )
    return rows_of_text(text, origin, surface), origin


def _file_rows(path: Path, surface: Surface | None, name: str, by_line: bool = False) -> Rows:
    """Of a recording, the last design that the boards took."""
    if not is_recording(path):
        return read_rows(path, surface, name, by_line)
    found = None
    with Recording(path) as recording:
        for record in recording.records():
            found = record.get(name) if record.get("status") in IN_FORCE else found
    if found is None:
        raise InputError(f"{path} holds no design that reached the boards. Record a search, or a run.")
    return rows_of_array(found, str(path), surface)
