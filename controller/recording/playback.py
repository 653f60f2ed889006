"""Serve a recording's CSI again."""

from __future__ import annotations

import itertools
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller.config import Config, parse_config
from controller.config.boards import NO_SWITCH, SIM_PORT
from controller.errors import InputError
from controller.frames import Estimate
from controller.recording.reader import RecordedFrame, Recording, is_recording

# The rest say where sockets are, or which faults to inject.
DESIGN_TABLES = ("version", "system", "users", "ris", "switch", "loop", "pdd")
HARDWARE_KEYS = ("driver", "port", "options", "read_back")


def lone_recording(paths: Sequence[Path], mapped: bool) -> Path | None:
    """The recording among files of CSI, if there is one."""
    path = next(filter(is_recording, paths), None)
    if path and len(paths) > 1:
        raise InputError(f"{path} is a recording, which cannot be joined with other files. Give it alone.")
    if path and mapped:
        raise InputError(f"{path} is a recording, whose layout is known. Leave out the maps.")
    return path


def emulated_config(recording: Recording) -> Config:
    """The recorded lab, with nothing left in it that could reach a real board or a socket."""
    recorded = recording.config
    tables = {name: recorded[name] for name in DESIGN_TABLES if name in recorded}
    if source := recorded.get("csi", {}).get("source"):
        tables["csi"] = {"source": source}  # it decides whether elements move in groups
    ris, system = _emulated(tables.get("ris", {})), tables.get("system", {})
    if "panels" in ris:
        ris["panels"] = [_emulated(panel) for panel in ris["panels"]]
    tables["ris"] = ris
    needs_switch = "switch" in tables or system.get("rf_chains") != system.get("antennas")
    if needs_switch and tables.get("switch", {}).get("driver") != NO_SWITCH:
        tables["switch"] = _emulated(tables.get("switch", {}))
    return parse_config(tables, f"the config in {recording.path}")


def _emulated(board: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in board.items() if key not in HARDWARE_KEYS} | {"port": SIM_PORT}


def play(recording: Recording, chosen: range, pace: threading.Event | None = None) -> Iterator[Estimate]:
    """With `pace`, an event that ends the waiting, each frame comes at its recorded time."""
    offset = None
    for frame in _frames(recording, chosen):
        if pace:
            if offset is None:
                offset = time.perf_counter() - frame.arrived_s
            pace.wait(max(0.0, offset + frame.arrived_s - time.perf_counter()))
        yield replace(frame.estimate, t_ns=None)  # or a limit on age would refuse it


def achieved(recording: Recording, chosen: range) -> str:
    """What the recorded run made of these frames, in a line."""
    solvers, rated, applied, total = set(), 0, 0, 0.0
    for record in (frame.record for frame in _frames(recording, chosen) if frame.record):
        solvers.add(f"solver {record.get('solver')}{', emulated boards' * bool(record.get('emulated'))}")
        applied += record.get("status") == "applied"
        if record.get("sum_rate") is not None:
            rated, total = rated + 1, total + record["sum_rate"]
    rate = f"{total / rated:.2f} bit/s/Hz over {rated} designs" if rated else "no design"
    return f"recorded run: {rate}, {applied} applied ({'; '.join(sorted(solvers)) or 'no record'})"


def _frames(recording: Recording, chosen: range) -> Iterator[RecordedFrame]:
    return itertools.islice(recording.arrivals(), chosen.start, chosen.stop, chosen.step)
