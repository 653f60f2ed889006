"""Read back saved readings: those of `risctl measure`, an export's, or another lab's table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller import versions
from controller.errors import InputError, log
from controller.files.formats import (
    BINARY_FORMATS,
    HEAD_BYTES,
    describe_variables,
    find_variable,
    list_variables,
)
from controller.files.pattern_text import Surface, whole_numbers
from controller.files.reading_table import arrays_of_table
from controller.files.readings import VERSION
from controller.files.variable import reading
from controller.model import Complex, Indices
from controller.text import decode_text

FIELDS = ("codes", "power_db", "antennas", "channel", "emulated")
LARGEST_DB, MOST_STATES = 1000, 256  # instruments write 9.91e37 for no value


class SavedReadings(NamedTuple):
    """Each array has a row for each reading, in the order taken."""

    codes: Indices  # (readings, elements)
    power_db: np.ndarray  # (readings, receivers)
    channel: Complex | None  # (readings, …, receivers, transmitters)
    antennas: tuple[int, ...]  # the same in all; empty if the file does not say
    emulated: bool

    def only(self, kept: np.ndarray) -> SavedReadings:
        channel = None if self.channel is None else self.channel[kept]
        return self._replace(codes=self.codes[kept], power_db=self.power_db[kept], channel=channel)


def read_readings(path: Path, surface: Surface | None, power: Sequence[str] = ()) -> SavedReadings:
    """`power` names the column or variable of each receiver, where the file does not make that plain."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if any(kind.recognises(head) for kind in BINARY_FORMATS):
        arrays = _variables(path, power)
    elif head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is a spreadsheet's own file. Save it as CSV.")
    else:
        arrays = arrays_of_table(decode_text(path.read_bytes(), str(path)), str(path), surface, power)
    if "emulated" in arrays and np.size(arrays.get("version", ())):
        versions.refuse_newer(path, "a file of readings", np.ravel(arrays["version"])[0].item(), VERSION)
    return _checked(arrays, str(path), surface)


def readings_of_events(
    events: Iterable[Mapping[str, Any]], origin: str, surface: Surface | None
) -> SavedReadings:
    """From a recording's readings. The channel is kept if all have one, of the same shape."""
    rows: list[dict[str, Any]] = [{name: event.get(name) for name in FIELDS} for event in events]
    if not rows:
        raise InputError(f"{origin} holds no readings. Record a search, a sounding or `risctl measure`.")
    for row in rows:
        parts = row["channel"]
        row["channel"] = parts and np.array(parts["re"], float) + 1j * np.array(parts["im"], float)
    alike = [name for name in FIELDS if len({np.shape(row[name]) for row in rows}) == 1]
    if not {"codes", "power_db"} <= set(alike):
        raise InputError(f"the readings in {origin} differ in their receivers. Export it, and fit one part.")
    arrays = {name: np.array([row[name] for row in rows]) for name in alike if rows[0][name] is not None}
    return _checked(arrays, origin, surface)


def _variables(path: Path, power: Sequence[str]) -> dict[str, np.ndarray]:
    with ExitStack() as open_files:
        found = list_variables(path, open_files)
        names = {each.name for each in found if each.open and math.prod(each.shape)}
        prefix = "reading_" if "reading_codes" in names else ""
        if "started_t_ns" in names and not prefix:  # its `codes` are those of designs
            raise InputError(
                f"{path} is the export of a run with no readings. Record a search or a sounding."
            )
        if not {f"{prefix}codes", *(power or [f"{prefix}power_db"])} <= names:
            raise InputError(
                f"{path} needs the arrays codes and {', '.join(power) or 'power_db'}, with a row for each "
                f"reading. {describe_variables(found)} Save them so, or name the powers with --power."
            )

        def values(name: str) -> np.ndarray:
            variable = find_variable(found, name)
            assert variable.open
            with reading(path):
                return np.asarray(variable.open()[(slice(None),) * len(variable.shape)])

        arrays = {name: values(prefix + name) for name in (*FIELDS, "version") if prefix + name in names}
        if power:
            columns = [_by_reading(values(name), len(arrays["codes"]), name, str(path)) for name in power]
            arrays = {"codes": arrays["codes"], "power_db": np.hstack(columns)}
        return arrays


def _by_reading(values: np.ndarray, count: int, name: str, origin: str) -> np.ndarray:
    if values.shape[:1] != (count,) and values.shape != (1, count):
        raise InputError(
            f"{name} in {origin} has the shape {values.shape}, and codes has {count} rows. "
            "Give each a row for each reading."
        )
    return values.reshape(count, -1)


def _checked(arrays: Mapping[str, np.ndarray], origin: str, surface: Surface | None) -> SavedReadings:
    count = len(np.atleast_1d(arrays["codes"]))
    codes = whole_numbers(arrays["codes"], f"codes in {origin}").reshape(count, -1)
    if surface and codes.shape[1] != surface.elements:
        raise InputError(
            f"{origin} has patterns of {codes.shape[1]} elements, and the config has {surface.elements}. "
            "Give the config of that surface, or run this in a folder with no lab.toml."
        )
    states = surface.states if surface else MOST_STATES
    if codes.min() < 0 or codes.max() >= states:
        raise InputError(
            f"{origin} has codes from {codes.min()} to {codes.max()}. Give codes from 0 to {states - 1}."
        )
    if np.iscomplexobj(arrays["power_db"]):
        raise InputError(f"the powers in {origin} are complex. Give dB, and save complex values as channel.")
    power_db = _by_reading(arrays["power_db"], count, "power_db", origin).astype(float)
    kept = np.all(np.abs(power_db) < LARGEST_DB, axis=1)
    if (channel := arrays.get("channel")) is not None:
        flat = _by_reading(channel, count, "channel", origin).astype(complex)
        channel = flat.reshape(channel.shape if channel.ndim > 2 else (count, -1, 1))
        channel = channel if np.isfinite(flat[kept]).all() else None
    if not kept.any():
        raise InputError(f"{origin} has no power that is a number of dB. Check the column or array.")
    if not kept.all():
        log.warning("%d readings have no power, and are left out; the first is reading %d.", *_first(~kept))
    antennas: tuple[int, ...] = ()
    if "antennas" in arrays and arrays["antennas"].size:
        held = whole_numbers(_by_reading(arrays["antennas"], count, "antennas", origin), origin)
        held = held.reshape(count, -1)
        selections, counts = np.unique(held[kept], axis=0, return_counts=True)
        antennas = tuple(selections[counts.argmax()].tolist())
        if len(selections) > 1:
            log.warning("only the %d readings with antennas %s are fitted.", counts.max(), list(antennas))
        kept &= np.all(held == antennas, axis=1)
    return SavedReadings(codes, power_db, channel, antennas, bool(np.any(arrays.get("emulated")))).only(kept)


def _first(flags: np.ndarray) -> tuple[int, int]:
    """How many are set, and the first one's number from 1."""
    return int(flags.sum()), int(flags.argmax()) + 1
