"""Signs that a map which fits still gives the wrong channel, such as variables that belong to it unused."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from controller.files import names
from controller.files.candidates import MOST_VARIABLES, candidates, is_unit_power, may_be_gain, pairs, usable
from controller.files.expressions import Call, walk
from controller.files.formats import EXPORT_MARKS
from controller.files.frames import NOISE, Batch
from controller.files.inspection import Samples, gain_of
from controller.files.interpretations import layouts_of
from controller.files.layout import Layout, differing_axis
from controller.files.maps import PARTS, Maps
from controller.files.variable import Variable
from controller.files.views import Expected
from controller.model import AXES

MOST_NAMED = 4
SAMPLED_FRAMES = 64
ALIKE_DB, APART_DB = 2.0, 6.0  # the spread of mean gains over the antennas of one array, and over users
FEWEST_VALUES = 32  # for each antenna; a mean of fewer shows fading


def doubts(batch: Batch, maps: Maps, expected: Expected) -> Iterator[str]:
    """The warnings for a batch that has just been opened."""
    samples = Samples()
    for layout in batch.layouts:
        yield from _of_one_map(layout, batch.readers[layout.map.array].block, samples)
    if {variable.name for variable in batch.variables} >= EXPORT_MARKS:
        return  # our own export, whose other arrays are designs
    yield from _downlink(batch, maps, expected)
    used = frozenset().union(*(layout.source.keys for layout in batch.layouts))
    unused = [
        variable
        for variable in usable(batch.variables)
        if variable.name != NOISE and used.isdisjoint(each.key for each in variable.cells or [variable])
    ][:MOST_VARIABLES]
    yield from _other_halves(batch, unused, samples)
    if not expected.holds_direct and "D" not in maps and "D" not in batch.readers:
        yield from _direct_path(batch.layouts, unused, expected, samples)
    yield from _path_gains(batch, unused, samples)


def _are(variables: Sequence[object]) -> str:
    """The first few of them as a sentence's subject, with "is" or "are"."""
    more = f" and {len(variables) - MOST_NAMED} more" if variables[MOST_NAMED:] else ""
    return f"{' and '.join(map(str, variables[:MOST_NAMED]))}{more} {'are' if variables[1:] else 'is'}"


def _of_one_map(layout: Layout, block: np.ndarray, samples: Samples) -> Iterator[str]:
    """Warn where the map has a second meaning, or its values suggest another form."""
    if layout.doubt:
        yield layout.doubt
    if "user" in AXES[layout.map.array] and not {"user", "user_antenna"} & {*layout.map.axes}:
        for variable in layout.source.vectors():
            if any(operand.variable is variable for operand in layout.source.pieces[0].operands):
                yield (
                    f"{variable} is applied along an axis inside each user's array in {layout.map}. "
                    "If it has a value for each user, save it as one variable or cell for each."
                )
    twos = [f"is read as 2 {axis}s" for axis in ("frame", "subcarrier") if layout.lengths.get(axis) == 2]
    twos += ["only one of 2 indices is read"] * (2 in layout.view.spare)
    if twos and np.isrealobj(block) and block.any():
        yield (
            f"{layout.source} is real, and {twos[0]}. "
            f"If those are real and imaginary parts, map them as {PARTS}."
        )
    for operand in layout.source.pieces[0].operands:
        if operand.doubtful:
            yield (
                f"{operand.variable} is lined up with the first axes in {layout.map}, as in MATLAB. "
                "If it belongs to the last, as in NumPy, save it with leading axes of length 1."
            )
    for term in walk(layout.source.pieces[0].term):
        if (
            isinstance(term, Call)
            and term.operation in ("deg", "rad")
            and isinstance(term.operands[0], Variable)
        ):
            sample = samples.of(term.operands[0], any_size=True)
            peak = sample.peak if sample else 0
            if 1 < peak <= 2 * math.pi if term.operation == "deg" else 90 < peak <= 360:
                unit, other = ("degrees", "rad") if term.operation == "deg" else ("radians", "deg")
                yield f"{term.operands[0]} is read as {unit}, and reaches {peak:.3g}. Is {other}() meant?"


def _downlink(batch: Batch, maps: Maps, expected: Expected) -> Iterator[str]:
    """With equally many antennas at both ends, a downlink's arrays also fit our default layout."""
    layouts = {layout.map.array: layout for layout in batch.layouts}
    if "G" not in layouts or not 1 < layouts["G"].sizes["antenna"] == layouts["H"].sizes["user"]:
        return
    ends = {"G": "antenna", "H": "user"}
    if not maps.keys() & ends and not (expected.system and len(expected.system.users) == 1):
        station, users = (_spread_db(layouts[a], batch.readers[a].block, end) for a, end in ends.items())
        if station > APART_DB and users < ALIKE_DB:
            yield (
                f"G's antennas differ by {station:.0f} dB in mean gain and H's users by {users:.0f} dB, "
                "as if G were the users' link, as in downlink code. Say which end is the base station "
                "with a --map for G and H; `risctl inspect` shows both ways."
            )
    paths = [[axis for axis in layouts[a].lengths if axis in (end, "element")] for a, end in ends.items()]
    if "D" in layouts and "D" not in maps and paths == [["element", "antenna"], ["user", "element"]]:
        own = layouts["D"].map
        turned = replace(own, axes=(*own.axes[:-2], "user", "antenna"))
        yield (
            f"G and H are mapped as a downlink, but {layouts['D'].source} is read as an uplink. "
            f"If it is a downlink too, add {turned}. If not, add {own}."
        )


def _spread_db(layout: Layout, block: np.ndarray, axis: str) -> float:
    """How far the mean power differs along one axis of a block of frames. NaN if that cannot be told."""
    stored = ["frame", *(name for name in layout.lengths if name != "frame")]
    if axis not in stored:
        return math.nan
    rows = np.moveaxis(block[:SAMPLED_FRAMES], stored.index(axis), 0)
    levels = np.array([gain_of(row).db for row in rows])
    return float(np.ptp(levels)) if rows[0].size >= FEWEST_VALUES and np.isfinite(levels).all() else math.nan


def _other_halves(batch: Batch, unused: Sequence[Variable], samples: Samples) -> Iterator[str]:
    """Warn of an unused variable named as the partner of one that is read, or real like it and its shape."""
    keys = {variable.key for variable in unused}
    for layout in batch.layouts:
        own, array = layout.source.variables, layout.map.array
        shapes = [variable.shape for variable in own]
        alike = [variable for variable in unused if variable.shape in shapes]
        if layout.source.grid:  # the single cells of another array are no halves of this one
            alike = [variable for variable in alike if bool(variable.cells) == bool(own[0].cells)]
        named = [
            pair
            for pair in pairs([*own, *alike], samples)
            if sum(variable.key in keys for variable in pair.source.variables) == 1
        ]
        if named:
            halves = [v for pair in named for v in pair.source.variables if v.key in keys]
            yield (
                f"{_are(halves)} not used, but named like the other half of {array}. "
                f"If so, write {named[0].source.text} in its --map."
            )
        elif np.isrealobj(batch.readers[array].block) and (
            halves := [variable for variable in alike if not samples.is_complex(variable)]
        ):
            yield (
                f"{array} is real, and {_are(halves)} of its shape and not used. If that is its "
                "other half, join them in its --map, like re+1j*im or db(mag)*deg(phase)."
            )


def _direct_path(
    layouts: Sequence[Layout], unused: Sequence[Variable], expected: Expected, samples: Samples
) -> Iterator[str]:
    """Warn of unused variables that would fit as D."""
    picks = any(layout.view.spare for layout in layouts)
    frames = max(layout.lengths.get("frame", 1) for layout in layouts)
    found = []
    for each in candidates(unused, samples):
        label, named = each.label.lower(), names.role(each.label)[0] == "D"
        is_complex = each.is_pair or samples.is_complex(each.main)
        if (names.NO_CHANNEL.search(label) and not named) or (names.GAIN.search(label) and not is_complex):
            continue
        options = {
            option.view.order: option
            for option in reversed(layouts_of("D", each, expected, samples, loosely=True))
            if not any(differing_axis(option, layout) for layout in layouts)
            and (picks or not option.view.spare)
            # Real tables of that size abound, such as positions, so these need a name or the frames too.
            and (
                is_complex is not False
                or (named and len(each.label) > 1)
                or (option.lengths.get("frame") == frames > 1 and min(option.sizes.values()) > 1)
            )
        }
        if options:
            found.append((each.source, list(options.values())))
    if not found:
        return
    sources = [one for one, _ in found if not any(one.keys < other.keys for other, _ in found)]
    options_left = [option for source, own in found if source in sources for option in own]
    fix = (
        f"add {options_left[0].map}" if len(options_left) == 1 else "map it as D; `risctl inspect` shows how"
    )
    yield (
        f"{_are(sources)} shaped like the direct path, and not used. If it is that, {fix}. "
        "If not, say so with --map 'D=none'."
    )


def _path_gains(batch: Batch, unused: Sequence[Variable], samples: Samples) -> Iterator[str]:
    """Warn of arrays of unit power beside unused variables that may be their path gains."""
    fading: list[Layout] = []
    gains: dict[str, Variable] = {}
    for layout in batch.layouts:
        if len({operand.variable.shape for operand in layout.source.pieces[0].operands}) > 1:
            continue  # it has been multiplied by a gain
        shape = layout.source.grid + layout.source.shape
        block = batch.readers[layout.map.array].block[:SAMPLED_FRAMES]
        is_fading = bool(unused) and is_unit_power(gain_of(block[block != 0]).db)
        if own := [variable for variable in unused if is_fading and may_be_gain(variable, shape, samples)]:
            fading.append(layout)
            gains |= {variable.key: variable for variable in own}
    if fading:
        yield (
            f"{_are([layout.map.array for layout in fading])} of mean power near 1, like fading "
            f"without path loss, and {_are(list(gains.values()))} not used. To apply path gains, "
            "multiply in the --map: gain*h for amplitudes, sqrt(gain)*h for powers, db(gain)*h for dB."
        )
