"""`inspect`: what CSI files hold, and how to read them."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from controller.config import load_config
from controller.errors import InputError, log
from controller.files import open_frames
from controller.files.formats import list_variables
from controller.files.inspection import Survey, mean_gain, survey
from controller.files.interpretations import Interpretation, Search, ambiguities, can_be_mapped
from controller.files.layout import lay_out
from controller.files.maps import parse_maps
from controller.files.variable import Variable
from controller.model import MAX_SNR_DB, System
from controller.recording.reader import is_recording
from controller.text import printable
from controller.units import unit_warning
from risctl.cli import options
from risctl.cli.output import stdout

MOST_VARIABLES = 200
MOST_SHOWN = 8
NOUNS = {
    "frame": "frame",
    "subcarrier": "subcarrier",
    "antenna": "antenna",
    "element": "element",
    "user": "user antenna",
}
CONJUGATION = (
    "Conjugation: shapes can never settle it, and a wrong one silently loses the surface's gain.\n"
    "  The model is F = D + G diag(states) H. If your code applies ' or .conj() to a variable\n"
    "  to form that product, write conj(VARIABLE) in its map."
)


def inspect(
    paths: options.Files,
    config_path: Annotated[
        Path | None,
        typer.Option("--config", "-c", help="The lab's config, to narrow the maps and show the SNR."),
    ] = None,
    maps: options.Maps = None,
    direct_in_cascade: options.DirectInCascade = None,
) -> None:
    """List the variables of CSI files, the --map flags that fit them, and the SNR that results."""
    config = load_config(config_path) if config_path else None
    system = config.build_system() if config else None
    texts, direct = options.file_layout(config, maps, direct_in_cascade)
    given = parse_maps(texts)
    with ExitStack() as open_files:
        variables = []
        for path in paths:
            if is_recording(path):
                raise InputError(f"{path} is a recording, which needs no map. See it with `risctl report`.")
            variables += (found := list_variables(path, open_files))
            _show_variables(path, found)
        search = Search(variables[:MOST_VARIABLES], system, given, direct)
        complete = search.complete and len(variables) <= MOST_VARIABLES
        try:
            chosen = Interpretation(tuple(lay_out(variables, given, system, direct is not None)), direct)
        except InputError as error:
            if not search.interpretations:
                _say("No map fits these shapes." if complete else "No map was found in a search cut short.")
                if given or direct or any(variable.name in ("G", "H", "C") for variable in variables):
                    raise
                raise _no_fit(variables, system) or error from None
            interpretations = search.interpretations
            _show_choice(interpretations, variables, complete, system)
        else:
            interpretations = [chosen]
            _say("The given map fits:" if given else "The default layout fits, so no --map is needed:")
            _show_interpretations(interpretations, variables)
            others = [r for r in search.interpretations if r.meaning != chosen.meaning]
            if others and system and not given:
                _say("The shapes also allow:")
                _show_interpretations(others, variables)
                _show_ambiguities([chosen, *others])
        _say(CONJUGATION)
        first = interpretations[0]
        texts = [layout.written.text for layout in first.layouts] + _left_out(first, variables)
    if system or len(interpretations) == 1:
        with open_frames(paths, system, texts, first.direct) as frames:
            _show_survey(survey(frames, system), " with the first map" * (len(interpretations) > 1))
    if system is None:
        _say("Add -c lab.toml to check the sizes against your lab and see the SNR.")


def _say(text: str) -> None:
    stdout.print(printable(text))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _show_variables(path: Path, variables: Sequence[Variable]) -> None:
    rows = [("variable", "shape", "type", "mean gain")]
    for variable in variables[:MOST_VARIABLES]:
        name = variable.name if variable.name.isprintable() else ascii(variable.name)
        rows.append((name, " x ".join(map(str, variable.shape)) or "1", variable.type_name, _gain(variable)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    _say(str(path))
    for row in rows:
        _say("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
    if variables[MOST_VARIABLES:]:
        _say(f"  and {len(variables) - MOST_VARIABLES} more")
    _say("")


def _gain(variable: Variable) -> str:
    if variable.cells:
        return "see each cell"
    if variable.open is None or 0 in variable.shape:
        return "empty" if variable.open else "not read"
    try:
        gain = mean_gain(variable)
    except InputError as error:
        log.warning("%s", error)
        return "unreadable"
    notes = ["all zero" if gain.db == -math.inf else f"{gain.db:.1f} dB"]
    if gain.not_finite:
        notes = [*notes[: gain.not_finite < gain.values], f"{gain.not_finite:,} NaN or infinite"]
    if gain.values < (total := math.prod(variable.shape)):
        notes.append(f"in a sample of {gain.values:,} of {total:,} values")
    if not can_be_mapped(variable.name):
        notes.append("rename it to use it in a map")
    return ", ".join(notes)


def _no_fit(variables: Sequence[Variable], system: System | None) -> InputError | None:
    names = [variable.name for variable in variables]
    if twice := next((name for name in names if names.count(name) > 1), None):
        return InputError(f"{twice!r} is in two files, and files are read side by side. Give only one.")
    if system is None:
        return None
    return InputError(
        f"no variables fit antennas = {system.antennas}, elements = {system.elements} and "
        f"{_count(system.user_antennas, 'user antenna')} in all, as G and H or as a cascade C. "
        "Add any missing file, or correct the config: without -c, inspect shows the sizes that would fit."
    )


def _left_out(interpretation: Interpretation, variables: Sequence[Variable]) -> list[str]:
    """A variable called D would be read unasked."""
    taken = any("D" in (layout.map.array, layout.written.variable) for layout in interpretation.layouts)
    return ["D=none"] if not taken and any(variable.name == "D" for variable in variables) else []


def _show_choice(
    interpretations: Sequence[Interpretation],
    variables: Sequence[Variable],
    complete: bool,
    system: System | None,
) -> None:
    if not complete:
        _say("There are too many ways to try them all. Give -c, or a --map for one array. These fit:")
    elif len(interpretations) == 1:
        _say("One map fits the shapes:")
    else:
        _say(f"{len(interpretations):,} maps fit the shapes. Choose by how the files were written:")
    _show_interpretations(interpretations, variables)
    _show_ambiguities(interpretations)
    if any(r.sizes()["frame"] > 1 and "subcarrier" not in r.sizes() for r in interpretations[:MOST_SHOWN]):
        _say("A spare axis is taken as frames. If it holds subcarriers, write subcarrier for frame.")
    if system is None and any(
        r.layouts[0].map.array == "C" and not r.direct for r in interpretations[:MOST_SHOWN]
    ):
        _say("If one element of the cascade is the direct path, add --direct-in-cascade first or last.")


def _show_interpretations(interpretations: Sequence[Interpretation], variables: Sequence[Variable]) -> None:
    for interpretation in interpretations[:MOST_SHOWN]:
        flags = [str(layout.written) for layout in interpretation.layouts]
        flags += [f"--map '{text}'" for text in _left_out(interpretation, variables)]
        flags += [f"--direct-in-cascade {interpretation.direct}"] if interpretation.direct else []
        sizes = interpretation.sizes()
        _say("  # " + ", ".join(_count(sizes[axis], noun) for axis, noun in NOUNS.items() if axis in sizes))
        _say("  " + " ".join(flags))
    if interpretations[MOST_SHOWN:]:
        _say(f"  and {len(interpretations) - MOST_SHOWN:,} more. A --map for one array narrows them.")
    _say("")


def _show_ambiguities(interpretations: Sequence[Interpretation]) -> None:
    for doubt in ambiguities(interpretations):
        _say(f"Ambiguous: {doubt}.")


def _show_survey(found: Survey, which: str) -> None:
    sampled = f"a sample of {found.read:,} of " if found.read < found.frames else ""
    among = sampled + _count(found.frames, "frame")
    if found.snr_db:
        median, low, high = statistics.median(found.snr_db), min(found.snr_db), max(found.snr_db)
        _say(f"\nSNR{which}: {median:.1f} dB at one antenna, with random phases")
        _say(f"  (the median; {low:.1f} to {high:.1f} dB in {among})")
        if warning := unit_warning(median):
            log.warning("%s", warning)
        if high > MAX_SNR_DB:
            log.warning("frames with an SNR above %.0f dB will be rejected.", MAX_SNR_DB)
    for indices, fault, outcome in (
        (found.zero, "all zero", "They get a rate of 0"),
        (found.not_finite, "NaN or infinity", "They will be rejected"),
    ):
        if indices:
            listed = ", ".join(map(str, indices[:MOST_SHOWN])) + ", ..." * (len(indices) > MOST_SHOWN)
            log.warning("%s: %d in %s, at index %s. %s.", fault, len(indices), among, listed, outcome)
