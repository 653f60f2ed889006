"""Codes and antennas as a user gives them: a list, one value, or a file."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path

import numpy as np

from controller import versions
from controller.config import Config
from controller.errors import InputError
from controller.text import decode_text
from drivers.base import State

LARGEST_FILE = 16 * 2**20
Rows = list[list[str]]


def parse_codes(given: str, config: Config) -> State:
    ris, rows = config.ris, _rows(given, "codes")
    codes = _whole_numbers(rows, "codes")
    if len(codes) == 1:
        codes *= ris.elements
    if len(codes) != ris.elements:
        raise InputError(
            f"--codes has {len(codes)} values for {ris.elements} elements. Give one for each, or one for all."
        )
    shape = (len(rows), len(rows[0]))
    if ris.shape and min(shape) > 1 and shape != ris.shape and shape[::-1] == ris.shape:
        raise InputError(
            f"--codes has {shape[0]} rows of {shape[1]}, but ris.shape is {list(ris.shape)}. Transpose it."
        )
    for element, code in enumerate(codes):
        if not 0 <= code < 2**ris.bits:
            raise InputError(
                f"--codes gives element {element} the code {code}, and ris.bits is {ris.bits}. "
                f"Use codes from 0 to {2**ris.bits - 1}."
            )
    return codes


def parse_antennas(given: str, config: Config) -> State:
    rows = _rows(given, "antennas")
    if any(str(None) in row for row in rows):  # null, in what `get --json` wrote
        raise InputError(f"{given} leaves a chain unconnected. Give an antenna for each chain.")
    antennas = _whole_numbers(rows, "antennas")
    if fault := selection_fault(antennas, config):
        raise InputError(f"--antennas {fault}")
    return antennas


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


def _rows(given: str, name: str) -> Rows:
    if re.fullmatch(r"[-+\d\s,;.\[\]]*", given):
        return _split(given)
    if not os.path.isfile(given):  # noqa: PTH113 (Path.is_file raises for a long list)
        raise InputError(
            f"--{name} is {given!r:.60}, which is neither a list of numbers nor a file. "
            "Write a list like 0,1,3, or check the path."
        )
    path = Path(given)
    if path.stat().st_size > LARGEST_FILE:
        raise InputError(f"{path} is too large to be one set of {name}. Check the path.")
    try:
        if path.suffix.lower() == ".npy":
            return _table(np.load(path, allow_pickle=False))
        text = decode_text(path.read_bytes(), given)
        if not text.lstrip().startswith("{"):
            return _split(text)
        held = json.loads(text)
        versions.refuse_newer(path, "a state of the boards", held.get("v"), versions.BOARD_STATE)
        return _table(held[name])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, OverflowError, RecursionError):
        raise InputError(
            f"{path} holds no list of {name}. Give numbers as text or .npy, or one JSON object "
            f'with "{name}", as `risctl get --json` writes.'
        ) from None


def _table(values: object) -> Rows:
    array = np.atleast_2d(np.asarray(values))
    return [list(map(str, row)) for row in (array.astype(int) if array.dtype == bool else array).tolist()]


def _split(text: str) -> Rows:
    lines = re.split(r"[\n;\]]", re.sub(r"#.*", "", text))
    return [row for line in lines if (row := re.findall(r"[^\s,\[]+", line))]


def _whole_numbers(rows: Rows, name: str) -> State:
    return tuple(_whole_number(word, name) for row in rows for word in row)


def _whole_number(word: str, name: str) -> int:
    try:
        if (value := float(word)).is_integer():  # MATLAB and NumPy save 1 as 1.0000e+00
            return int(value)
    except ValueError:
        pass
    raise InputError(f"--{name} holds {word!r:.40}. Give whole numbers only, counted from 0.")
