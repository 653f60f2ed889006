"""`inspect`: what CSI files hold, and how to read them."""

from __future__ import annotations

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from controller.config import load_config
from controller.errors import InputError, log
from controller.files import open_frames
from controller.files.advice import advised_layout, differences, index_notes, why_nothing_fits
from controller.files.candidates import MOST_VARIABLES, can_be_mapped, without_crowds
from controller.files.concatenation import Member, first_of_each, list_members
from controller.files.formats import list_variables
from controller.files.frames import DirectInCascade
from controller.files.inspection import Samples, Survey, survey
from controller.files.interpretations import Interpretation, Search
from controller.files.layout import lay_out
from controller.files.maps import PARTS, Maps, noun, parse_maps
from controller.files.names import without_last_number
from controller.files.opening import MANY_FILES
from controller.files.variable import Variable, name_after, with_grids
from controller.files.views import Expected
from controller.model import MAX_SNR_DB
from controller.recording.reader import is_recording
from controller.text import printable
from controller.units import unit_warning
from risctl.cli import options
from risctl.cli.output import stdout

MOST_SHOWN = 8
MOST_SAMPLED = 2**23  # values in a variable that no map reads: a compressed one must be unpacked for a sample
COUNTED = ("frame", "subcarrier", "antenna", "element", "user")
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
    concatenate: options.Concatenate = False,
) -> None:
    """List the variables of CSI files, the --map flags that fit them, and the SNR that results."""
    config = load_config(config_path) if config_path else None
    system, surface = (config.build_system(), config.ris.shape) if config else (None, None)
    texts, direct = options.file_layout(config, maps, direct_in_cascade)
    given, expected = parse_maps(texts), Expected(system, direct is not None, surface)
    if recorded := next(filter(is_recording, paths), None):
        raise InputError(f"{recorded} is a recording, which needs no map. See it with `risctl report`.")
    concatenate = concatenate or len(paths) > MANY_FILES
    with ExitStack() as open_files:
        members = list_members(paths, given) if concatenate or _are_numbered(paths, given) else []
        concatenate = concatenate or _hold_frames(members)
        if concatenate:
            files = {member.path: member.open(open_files) for member in first_of_each(members)}
        else:
            files = {path: with_grids(list_variables(path, open_files)) for path in paths}
        variables, samples = [variable for own in files.values() for variable in own], Samples(MOST_SAMPLED)
        if concatenate:  # a later file with one new variable repeats the others
            variables = list({variable.name: variable for variable in reversed(variables)}.values())[::-1]
        # Without a config, any cascade could hold a direct path.
        places: list[DirectInCascade] = [direct] if direct or not system else [None, "first", "last"]
        search = Search(variables, expected, given, places, samples)
        mapped = search.interpretations[0].keys if search.interpretations else frozenset()
        for path, own in files.items():
            _show_variables(path, own, samples, mapped)
        if len(files) < len(paths):
            _say(f"The {_count(len(paths) - len(files), 'other file')} will follow, in natural order.")
        elif members and not concatenate:
            _say("If each file holds other frames, add --concatenate.")
        chosen = _Choice(variables, given, expected, concatenate).show(search, direct, samples)
        _say(CONJUGATION)
        first = chosen[0]
        texts = [layout.map.text for layout in first.layouts]
        texts += ["D=none"] if given.get("D", "") is None else first.left_out(variables)
    if system or len(chosen) == 1:
        with open_frames(
            paths, system, texts, first.direct, concatenate=concatenate, surface=surface
        ) as frames:
            _show_survey(survey(frames, system), " with the first map" * (len(chosen) > 1))
    if system is None:
        _say("Add -c lab.toml to check the sizes against your lab and see the SNR.")


def _are_numbered(paths: Sequence[Path], given: Maps) -> bool:
    """Whether the files are named like a series, and no map tells them apart."""
    stems = Counter(without_last_number(name_after(path)) for path in set(paths))
    return max(stems.values()) > 1 and not any(each and "@" in each.variable for each in given.values())


def _hold_frames(members: Sequence[Member]) -> bool:
    """Whether numbered files are surely frames. h1.npy and h2.npy beside G.npy may be users instead."""
    series = Counter(member.alias for member in members)
    if None not in series:
        return len(series) > 1 and len(set(series.values())) == 1
    names = Counter(v.name for member in members if member.alias is None for v in member.variables)
    return max(names.values(), default=0) > 1


def _say(text: str) -> None:
    stdout.print(printable(text))


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def _show_variables(
    path: Path, variables: Sequence[Variable], samples: Samples, mapped: frozenset[str]
) -> None:
    variables = without_crowds(variables)
    rows = [("variable", "shape", "type", "mean gain")]
    for variable in variables[:MOST_VARIABLES]:
        name = variable.name if variable.name.isprintable() else ascii(variable.name)
        gain = _gain(variable, samples, variable.key in mapped)
        rows.append((name, _shape(variable), _type(variable, samples), gain))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    _say(str(path))
    for row in rows:
        _say("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
    if variables[MOST_VARIABLES:]:
        _say(f"  and {len(variables) - MOST_VARIABLES} more")
    _say("")


def _shape(variable: Variable) -> str:
    return " x ".join(map(str, variable.shape)) or "1"


def _type(variable: Variable, samples: Samples) -> str:
    if variable.cells:
        first = variable.cells[0]
        alike = len({cell.shape for cell in variable.cells}) == 1
        return f"cells of {_shape(first)} {_type(first, samples)}" if alike else "cell"
    is_complex = samples.is_complex(variable) if variable.open else None
    if is_complex is None or "complex" in variable.type_name:
        return variable.type_name
    return f"{'complex' if is_complex else 'real'} {variable.type_name}"


def _gain(variable: Variable, samples: Samples, is_mapped: bool) -> str:
    gain = samples.of(variable, any_size=is_mapped)
    if variable.cells:
        return f"{gain.db:.1f} dB in the first" if gain else ""
    if error := samples.failures.get(variable.key):
        log.warning("%s", error)
        return "unreadable"
    if gain is None:
        return "not read" if not variable.open else "empty" if 0 in variable.shape else "large, so not read"
    notes = ["all zero" if gain.db == -math.inf else f"{gain.db:.1f} dB"]
    if gain.not_finite:
        notes = [*notes[: gain.not_finite < gain.values], f"{gain.not_finite:,} NaN or infinite"]
    if gain.values < (total := math.prod(variable.shape)):
        notes.append(f"in a sample of {gain.values:,} of {total:,} values")
    if not can_be_mapped(variable.name):
        notes.append("rename it to use it in a map")
    return ", ".join(notes)


@dataclass(frozen=True)
class _Choice:
    """Prints the maps that fit."""

    variables: Sequence[Variable]
    given: Maps
    expected: Expected
    concatenate: bool

    def show(self, search: Search, direct: DirectInCascade, samples: Samples) -> list[Interpretation]:
        """Returns the maps between which the user must choose, or raises InputError if there is none."""
        found = search.interpretations
        try:
            fits = Interpretation(tuple(lay_out(self.variables, self.given, self.expected)), direct)
        except InputError as error:
            if not found:
                _say(
                    "No map fits these shapes."
                    if search.complete
                    else "No map was found in a search cut short."
                )
                raise self._no_fit(search, samples) or error from None
            self._show_choice(found, search.complete)
            return found
        if not self.given and found and fits.keys < found[0].keys:
            names = {v.name for x in found[0].layouts for v in x.source.variables if v.key not in fits.keys}
            _say(f"The default layout leaves out {' and '.join(map(repr, sorted(names)))}.")
            self._show_choice(found, search.complete)
            return found
        if not self.given and found and all(PARTS in layout.view.order for layout in found[0].layouts):
            self._show_choice(found, search.complete)  # the default takes the parts for frames or subcarriers
            return found
        default = "The default layout fits, so no --map is needed"
        _say(
            "The given map fits:" if self.given else f"{default}{', only --concatenate' * self.concatenate}:"
        )
        self._show_maps([fits])
        others = [each for each in found if each.meaning != fits.meaning]
        if others and self.expected.system and not self.given:
            _say("The shapes also allow:")
            self._show_maps(others)
            _show_differences([fits, *others[:MOST_SHOWN]])
        return [fits]

    def _no_fit(self, search: Search, samples: Samples) -> InputError | None:
        """The error for files that no map fits, if there is a better one than the default layout's."""
        counts = Counter(variable.name for variable in self.variables)
        if self.given or self.expected.holds_direct or counts.keys() & {"G", "H", "C"}:
            advised_layout(self.variables, self.given, self.expected)  # it raises the closer cause
        if twice := next((name for name, count in counts.items() if count > 1), None):
            return InputError(
                f"{twice!r} is in two files, and files are read side by side. Give only one, or add "
                "--concatenate if each holds other frames."
            )
        if self.concatenate:
            _say("If each file holds one user, and not other frames, list them: H=h@a.mat,h@b.mat:AXES.")
        system = self.expected.system
        return InputError(why_nothing_fits(search, self.variables, system, samples)) if system else None

    def _show_choice(self, found: Sequence[Interpretation], complete: bool) -> None:
        if not complete:
            _say("There are too many ways to try them all. Give -c, or a --map for one array. These fit:")
        elif len(found) == 1:
            _say("One map fits the shapes:")
        else:
            _say(f"{len(found):,} maps fit the shapes. Choose by how the files were written:")
        self._show_maps(found)
        shown = found[:MOST_SHOWN]
        _show_differences(shown)
        for note in index_notes(shown):
            _say(note)
        layouts = [layout for each in shown for layout in each.layouts]
        if any(len({o.variable.shape for o in x.source.pieces[0].operands}) > 1 for x in layouts):
            _say("A gain is taken as an amplitude. If it is a power, write sqrt(GAIN).")
        if any(each.sizes()["frame"] > 1 and "subcarrier" not in each.sizes() for each in shown):
            _say("A spare axis is taken as frames. If it holds subcarriers, write subcarrier for frame.")
        if self.expected.system is None and any(
            x.layouts[0].map.array == "C" and not x.direct for x in shown
        ):
            _say("If one element of the cascade is the direct path, add --direct-in-cascade first or last.")

    def _show_maps(self, found: Sequence[Interpretation]) -> None:
        for each in found[:MOST_SHOWN]:
            flags = [str(layout.map) for layout in each.layouts]
            flags += [f"--map '{text}'" for text in each.left_out(self.variables)]
            flags += [f"--direct-in-cascade {each.direct}"] if each.direct else []
            sizes = each.sizes()
            counts = ", ".join(_count(sizes[axis], noun(axis)) for axis in COUNTED if axis in sizes)
            _say(f"  # {counts}{', in the first file' * self.concatenate}")
            _say("  " + " ".join(flags + ["--concatenate"] * self.concatenate))
        if found[MOST_SHOWN:]:
            _say(f"  and {len(found) - MOST_SHOWN:,} more. A --map for one array narrows them.")
        _say("")


def _show_differences(found: Sequence[Interpretation]) -> None:
    for difference in differences(found):
        _say(f"Ambiguous: {difference}.")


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
