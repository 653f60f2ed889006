"""`set`, `get` and `walk`: the boards by hand."""

from __future__ import annotations

import json
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Annotated

import numpy as np
import typer

from controller import versions
from controller.bench.boards import Boards, check_boards
from controller.bringup.examination import antennas_text
from controller.bringup.patterns import Pattern, steps
from controller.bringup.values import parse_antennas, parse_codes, surface_of
from controller.config import Config, load_config
from controller.config.boards import SIM_PORT
from controller.errors import InputError, log
from controller.events.types import Held
from controller.files.pattern_text import as_hex, require_hex_digits
from risctl.cli import options, signals
from risctl.cli.output import stdout
from sim.bench import emulate

LINE_LENGTH = 32  # elements, on a surface with no shape
LONGEST_STEP_S = 86400


def set_boards(
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    codes: Annotated[
        str | None,
        typer.Option(
            help="A code for each element, like 0,1,3; one code for all; hex, like 0x8F; or a file."
        ),
    ] = None,
    antennas: Annotated[
        str | None, typer.Option(help="The antenna on each chain, like 4,9; or a file.")
    ] = None,
) -> None:
    """Put a pattern on the surface, or a selection on the switch."""
    if codes is None and antennas is None:
        raise InputError("there is nothing to set. Give --codes, --antennas or both, like --codes 0.")
    config = load_config(config_path)
    if antennas is not None and not config.has_switch:
        raise InputError("this config has no switch, so antenna t is on chain t. Leave out --antennas.")
    pattern = () if codes is None else parse_codes(codes, config)
    selection = () if antennas is None else parse_antennas(antennas, config)
    with _boards(config, bool(pattern), bool(selection)) as boards:
        boards.set(pattern, selection)
    _show_state(config, pattern, selection)
    for board in boards.all:
        outcome = "confirmed" if board.driver.verifies else "acknowledged, but unverified"
        stdout.print(f"{board.plan.key}: {outcome}")


def get(
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    codes: Annotated[bool, typer.Option("--codes", help="Read only the surface.")] = False,
    antennas: Annotated[bool, typer.Option("--antennas", help="Read only the switch.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object, which `set` reads.")] = False,
    in_hex: Annotated[bool, typer.Option("--hex", help="Only the pattern, as one hex string.")] = False,
) -> None:
    """Show the pattern and the selection that the boards hold."""
    config = load_config(config_path)
    if in_hex:
        if antennas or as_json:
            raise InputError("--hex prints the pattern alone. Leave out --antennas and --json.")
        require_hex_digits(surface_of(config))
        codes = True
    if not (codes or antennas):
        codes = antennas = True
    with _boards(config, codes, antennas) as boards:
        found = boards.held()
    held = Held(found.codes, found.antennas if antennas else None)
    if in_hex:
        print(as_hex(held.codes or (), surface_of(config)))
    elif as_json:
        parts = {name: part for name, part in held.json().items() if part}
        print(json.dumps({"v": versions.BOARD_STATE, **parts, "emulated": bool(_emulated(config, boards))}))
    else:
        _show_state(config, *held)


def walk(
    patterns: Annotated[
        list[Pattern] | None,
        typer.Argument(
            metavar="PATTERN",
            help="Any of halves, rows, columns, binary and element. By default, halves and binary.",
            show_default=False,
        ),
    ] = None,
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    seconds: Annotated[
        float | None, typer.Option(help="Hold each step this long, instead of waiting for Enter.")
    ] = None,
    on: Annotated[
        int | None, typer.Option(help="The code of marked elements; by default half a turn from --off.")
    ] = None,
    off: Annotated[int, typer.Option(help="The code of the other elements.")] = 0,
) -> None:
    """Step through patterns that reveal the element order, then restore the surface."""
    config = load_config(config_path)
    ris, chosen = config.ris, patterns or [Pattern.halves, Pattern.binary]
    on = (off + 2 ** (ris.bits - 1)) % 2**ris.bits if on is None else on
    if on == off or not all(0 <= code < 2**ris.bits for code in (on, off)):
        raise InputError(f"--on is {on} and --off is {off}. Give two codes from 0 to {2**ris.bits - 1}.")
    if seconds is not None and not 0 <= seconds <= LONGEST_STEP_S:
        raise InputError(f"--seconds is {seconds:g}. Give a number from 0 to {LONGEST_STEP_S}.")
    if not ris.shape and {Pattern.rows, Pattern.columns} & set(chosen):
        raise InputError("the surface has no rows or columns. Add shape = [rows, columns] to [ris].")
    total = sum(1 for pattern in chosen for _ in steps(pattern, ris.elements, ris.shape))
    route = (step for pattern in chosen for step in steps(pattern, ris.elements, ris.shape))
    with _boards(config, surface=True, switch=False) as boards, boards.undoing():
        stdout.print(f"Seen from the front: # is code {on}, and . is code {off}. Ctrl-C ends the walk.")
        for number, (title, marked) in enumerate(route, 1):
            if signals.STOP.is_set():
                break
            boards.set(tuple(np.where(marked, on, off).tolist()), None)
            stdout.print(f"\nStep {number} of {total}: {title}")
            stdout.print(_grid(config, ["#" if mark else "." for mark in marked]))
            if seconds is not None:
                signals.STOP.wait(seconds)
            elif not _wait_for_enter(signals.STOP):
                break
    stdout.print("\nThe earlier pattern is restored.")


@contextmanager
def _boards(config: Config, surface: bool, switch: bool) -> Iterator[Boards]:
    """Every board that is needed is connected before any is used."""
    check_boards(config, need_ports=False)
    signals.stop_event()
    wanted = {"ris": surface, "switch": switch}
    with emulate(config) as emulators:
        plans = [plan for plan in emulators.config.boards().values() if wanted[plan.spec.kind]]
        with Boards(plans, config.system.rf_chains) as boards:
            boards.connect()
            if any(plan.key in emulators.boards for plan in plans):
                log.info('A board with port = "sim" lasts for one command. `risctl sim` keeps one running.')
            if names := _emulated(config, boards):
                log.info("emulated: %s", ", ".join(names))
            yield boards


def _emulated(config: Config, boards: Boards) -> list[str]:
    plans = config.boards()
    return [
        board.name for board in boards.all if plans[board.name].spec.port in (SIM_PORT, *config.sim.ports)
    ]


def _show_state(config: Config, codes: Sequence[int] | None, antennas: Sequence[int] | None) -> None:
    if codes:
        stdout.print("codes, seen from the front:" if config.ris.shape else "codes, from element 0:")
        stdout.print(_grid(config, [str(code).rjust(len(str(2**config.ris.bits - 1))) for code in codes]))
    if antennas:
        stdout.print(f"antennas, from chain 0: {antennas_text(tuple(antennas))}")


def _grid(config: Config, cells: Sequence[str]) -> str:
    width = config.ris.shape[1] if config.ris.shape else LINE_LENGTH
    return "\n".join("  " + " ".join(cells[start : start + width]) for start in range(0, len(cells), width))


def _wait_for_enter(stop: threading.Event) -> bool:
    """False if stopped, or at the end of the input."""
    entered = threading.Event()

    def read_line() -> None:
        # Unbuffered, so that a read that is still waiting holds no lock that exit needs.
        with suppress(OSError):
            while (byte := os.read(0, 1)) and byte != b"\n":
                pass
            if byte:
                entered.set()

    stdout.print("Press Enter to go on.")
    reader = threading.Thread(target=read_line, daemon=True)
    reader.start()
    while reader.is_alive() and not stop.is_set():
        reader.join(0.05)
    if not (entered.is_set() or stop.is_set()):
        log.warning("the input has ended, and so does the walk. Give --seconds to step without Enter.")
    return entered.is_set()
