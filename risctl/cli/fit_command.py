"""`fit`: a model of saved readings, its best pattern, and the channel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from controller.bringup.values import surface_of
from controller.config import Config, load_config, parse_config
from controller.config.goal import Goal
from controller.errors import InputError, log
from controller.files.export import writer_for
from controller.files.pattern_text import Surface, as_hex
from controller.files.replacing import check_writable, replacing
from controller.files.saved_readings import SavedReadings, read_readings, readings_of_events
from controller.model import Complex, Indices, ideal_states
from controller.recording import Recording, is_recording
from controller.search.choosing import best_for_goal
from controller.search.fitting import FEWEST_PATTERNS, Fitter
from controller.search.samples import STILL, Samples, stale_readings
from risctl.cli import options
from risctl.cli.output import stdout


def fit(
    path: Annotated[
        Path,
        typer.Argument(metavar="READINGS", help="From measure, a recording, or a table of hex patterns."),
    ],
    config_path: Annotated[
        Path | None,
        typer.Option("--config", "-c", help="By default a recording's own, or lab.toml if there is one."),
    ] = None,
    power: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="The heading or number of a power in dB. One for each receiver."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Save the best pattern as text, for `set --codes`.")
    ] = None,
    save_csi: Annotated[
        Path | None, typer.Option(help="From complex readings, save the channel for `solve`: .npz or .mat.")
    ] = None,
) -> None:
    """Fit a model to saved readings. Show its error on patterns it has not seen, and its best pattern."""
    _check_outputs(path, config_path, out, save_csi)
    readings, config = _read(path, config_path, power or [])
    goal = config.goal if config else Goal()
    goal.require_receivers(readings.power_db.shape[1])
    if save_csi and readings.channel is None:
        raise InputError(
            f"{path} has powers and no phases, which give no CSI. Leave out --save-csi. "
            "If a table has them, head the columns re and im, or phase_deg or phase_rad."
        )
    bits = config.ris.bits if config else max(1, int(readings.codes.max()).bit_length())
    surface = surface_of(config) if config else Surface(readings.codes.shape[1], 2**bits)
    if not config:
        log.info("with no config, the surface is taken as %d elements of %d bit", surface.elements, bits)
    samples = _samples(readings, path)
    fitter = Fitter(samples, config.ris.coefficients() if config else ideal_states(bits), surface.shape)
    codes = _best_codes(fitter, samples, goal)
    text = as_hex(codes.tolist(), surface) if bits == 1 and surface.hex_digits else ",".join(map(str, codes))
    stdout.print(text)
    if out:
        with replacing(out) as draft:
            draft.write_text(text + "\n")
        log.info("saved the pattern to %s", out)
    if save_csi:
        _save_csi(save_csi, fitter, samples, readings.antennas, config)


def _check_outputs(path: Path, config_path: Path | None, out: Path | None, save_csi: Path | None) -> None:
    if save_csi:
        writer_for(save_csi, {".npz": None, ".mat": None})
    if out and out.suffix.lower() in (".npz", ".npy", ".mat", ".h5"):
        raise InputError(
            f"--out saves the pattern as text. Name it like {out.stem}.txt; for CSI, use --save-csi."
        )
    for output in filter(None, (out, save_csi)):
        if output.resolve() in (path.resolve(), (config_path or options.DEFAULT_CONFIG).resolve()):
            raise InputError(
                f"the result would replace {output}, which this command reads. Name another file."
            )
        if is_recording(output):
            raise InputError(f"{output} is a recording, and is never replaced. Name another file.")
        check_writable(output)


def _read(path: Path, config_path: Path | None, power: Sequence[str]) -> tuple[SavedReadings, Config | None]:
    config = load_config(config_path) if config_path else None
    if is_recording(path):
        options.warn_if_given("with a recording", power=power or None)
        with Recording(path) as recording:
            for shortcoming in recording.shortcomings():
                log.warning("%s %s", path, shortcoming)
            config = config or parse_config(recording.config, str(path))
            return readings_of_events(recording.readings(), str(path), surface_of(config)), config
    if not config and options.DEFAULT_CONFIG.is_file():
        log.info("the surface and the goal are those of %s", options.DEFAULT_CONFIG)
        config = load_config(options.DEFAULT_CONFIG)
    return read_readings(path, surface_of(config) if config else None, power), config


def _samples(readings: SavedReadings, path: Path) -> Samples:
    if len(readings.codes) >= FEWEST_PATTERNS and not np.ptp(readings.power_db, axis=0).any():
        raise InputError(
            f"every reading in {path} is the same. Check the meter, or the column, with --power."
        )
    if (stale := stale_readings(readings.codes, readings.power_db)).any():
        log.warning(
            "%d of %d readings repeat the value of the pattern before, beyond chance, and are left out. "
            "The meter seems to have been stuck, or read too early.",
            *(stale.sum(), len(stale)),
        )
        readings = readings.only(~stale)
    if (count := len(np.unique(readings.codes, axis=0))) < FEWEST_PATTERNS:
        raise InputError(
            f"{path} has {count} different patterns, and a fit needs {FEWEST_PATTERNS}. "
            "Measure more, as with `risctl measure --random 500`."
        )
    samples = Samples.of(readings.codes, readings.power_db, readings.channel)
    still = int(np.sum(samples.group_of == STILL))
    unchanged = f", and {still} never change" if still else ""
    stdout.print(
        f"{len(readings.codes)}{' emulated' * readings.emulated} readings of {count} patterns; "
        f"{len(samples.group_of) - still} elements move in {samples.patterns.shape[1]} groups{unchanged}"
    )
    return samples


def _best_codes(fitter: Fitter, samples: Samples, goal: Goal) -> Indices:
    """Prints each receiver's errors, and what the pattern is worth."""
    fits = {}
    for receiver in sorted((*goal.strong, *goal.weak)):
        fits[receiver] = found = fitter.power(receiver)
        repeats = "" if samples.repeat_db is None else f", repeats {samples.repeat_db[receiver]:.2f} dB"
        stdout.print(
            f"receiver {receiver}: held-out error {found.held_out_db:.2f} dB, "
            f"spread {found.spread_db:.2f} dB{repeats} ({found.name})"
        )
    scores = goal.score_db(samples.powers_db)
    if useless := [receiver for receiver, found in fits.items() if not found.is_useful]:
        log.warning(
            "no model predicts receiver %d much better than its mean, so this is the best pattern measured. "
            "Take more readings, and check that the meter sees the surface and does not lag.",
            useless[0],
        )
        stdout.print(f"best pattern, measured at {scores.max():.2f} dB:")
        return samples.codes(samples.patterns[scores.argmax()])
    pattern, score = best_for_goal(goal, {receiver: found.model for receiver, found in fits.items()}, samples)
    stdout.print(
        f"best pattern, predicted at {score:.2f} dB, where the best measured is {scores.max():.2f} dB:"
    )
    return samples.codes(pattern)


def _save_csi(
    path: Path, fitter: Fitter, samples: Samples, antennas: tuple[int, ...], config: Config | None
) -> None:
    found = fitter.channel()
    if not found.is_useful:
        raise InputError(
            f"no model predicts the complex readings, so {path} is not written. "
            "Take more readings, and check that the meter's phase holds still."
        )
    paths = _on_all_antennas(found.paths, antennas, config)
    arrays: dict[str, Any] = {"C": np.moveaxis(samples.of_elements(paths[1:]), 0, -3), "D": paths[0]}
    if paths.ndim > 3:  # without a frame axis, subcarriers would be read as frames
        arrays = {name: array[None] for name, array in arrays.items()}
    with replacing(path) as draft, draft.open("xb") as stream:
        if path.suffix.lower() == ".npz":
            np.savez(stream, **arrays)
        else:
            from scipy.io import savemat  # slow to import, and only MAT files need it

            savemat(stream, arrays)
    error_db = 10 * math.log10(max(found.unexplained, 1e-30))
    log.info("saved CSI to %s; its held-out error is %.1f dB of the readings' variance", path, error_db)


def _on_all_antennas(paths: Complex, antennas: tuple[int, ...], config: Config | None) -> Complex:
    """(…, chains, U) as (…, N, U), since `solve` chooses among all antennas of a switch."""
    if not config or len(antennas) != paths.shape[-2] or max(antennas) >= config.system.antennas:
        return paths
    whole = np.zeros((*paths.shape[:-2], config.system.antennas, paths.shape[-1]), complex)
    whole[..., antennas, :] = paths
    if len(antennas) < config.system.antennas:
        log.warning("only antennas %s were fitted, so the CSI is zero for the others.", list(antennas))
    return whole
