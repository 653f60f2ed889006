"""What to tell a user whose files do not fit: the one map that does, what several differ in, or why none."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from controller.errors import InputError
from controller.files.frames import DirectInCascade
from controller.files.inspection import Samples
from controller.files.interpretations import Interpretation, Search
from controller.files.layout import Layout, LayoutError, default_maps, lay_out
from controller.files.maps import Maps, noun, possible_axes
from controller.files.namings import fitting
from controller.files.ranking import rare_axes
from controller.files.variable import Variable
from controller.files.views import PICKED, Expected
from controller.model import AXES, System

MOST_SUGGESTED = 4
CONJUGATION = "Shapes cannot show whether conj() is needed."


def advised_layout(variables: Sequence[Variable], maps: Maps, expected: Expected) -> list[Layout]:
    """As `lay_out`, but an error about a shape also has its fix."""
    try:
        return lay_out(variables, maps, expected)
    except LayoutError as error:
        message = f"{error} {_fix(error, variables, maps, expected)}"
        if error.array == "D" and not error.mapped:
            message += " If it is not the direct path, leave it out with --map 'D=none'."
        raise InputError(message) from None


def _fix(error: LayoutError, variables: Sequence[Variable], maps: Maps, expected: Expected) -> str:
    """Advice on maps that fit. They cover the whole channel, since a variable called G may be its H."""
    if expected.system is None:
        return f"Name each axis in a --map, from {', '.join(possible_axes(error.array))}, or pick an index."
    kept = {array: given for array, given in maps.items() if array != error.array}
    places: list[DirectInCascade] = ["last" if expected.holds_direct else None]  # either end fits alike
    samples = Samples()
    search = Search(variables, expected, kept, places, samples, error.source)
    found = [each for each in search.interpretations if error.source.keys <= each.keys]
    if not found and error.source.grid:  # one of its cells may be meant
        found = [each for each in search.interpretations if error.source.keys & each.keys]
    if not found:
        return _fix_alone(error, expected, samples)

    def flags(each: Interpretation) -> str:
        needed = [x for x in each.layouts if x.map.array not in kept and (found[1:] or not is_default(x))]
        left_out = [f"--map '{text}'" for text in each.left_out(variables) if "D" not in kept]
        return " ".join([*(str(layout.map) for layout in needed), *left_out])

    def is_default(x: Layout) -> bool:
        own = default_maps(x.map.array, x.source, expected)[0]
        return x.map == own and not x.source.grid and x.map.array != error.array

    return _offer(found, [flags(each) for each in found[:MOST_SUGGESTED]])


def _offer(found: Sequence[Interpretation], flags: Sequence[str]) -> str:
    if len(found) == 1:
        spare = "".join(f" {note}" for note in index_notes(found))
        return f"Try {flags[0]}.{spare} {CONJUGATION}"
    more = f" or {len(found) - len(flags)} more, which `risctl inspect` ranks" if found[len(flags) :] else ""
    return (
        f"Several maps fit the sizes. They differ in {'; '.join(differences(found))}. "
        f"Choose by how the file was written: {' or '.join(flags)}{more}. {CONJUGATION}"
    )


def _fix_alone(error: LayoutError, expected: Expected, samples: Samples) -> str:
    """The fix for one array, where no whole channel fits."""
    source, array, system = error.source, error.array, expected.system
    assert system is not None

    def offer(expected: Expected) -> str:
        layouts = fitting(array, source, expected, lambda: not samples.is_complex(source.variables[0]))
        fewest = min((rare_axes([layout]) for layout in layouts), default=0)
        found = [Interpretation((x,), None) for x in reversed(layouts) if rare_axes([x]) == fewest]
        found = list({each.meaning: each for each in found}.values())[::-1]
        return _offer(found, [str(each.layouts[0].map) for each in found[:MOST_SUGGESTED]]) if found else ""

    if fix := offer(expected):
        return fix
    if array == "C" and (fix := offer(replace(expected, holds_direct=not expected.holds_direct))):
        if expected.holds_direct:
            return f"Drop --direct-in-cascade. {fix}"
        return f"If one element is the direct path, add --direct-in-cascade first or last. {fix}"
    if (
        len(source.shape) == 2
        and not source.grid
        and math.prod(source.shape) % math.prod(system.shapes[array]) == 0
    ):
        return "If its axes are merged, join their names with *, the fastest last, as in frame*element."
    return f"No order of its axes fits {_configured(system)}. Correct the config, or --map another variable."


def _configured(system: System) -> str:
    users = f"{system.user_antennas} user antenna{'s' * (system.user_antennas != 1)}"
    return f"antennas = {system.antennas}, elements = {system.elements} and {users} in all"


def why_nothing_fits(search: Search, variables: Sequence[Variable], system: System, samples: Samples) -> str:
    """Say why a `search` found nothing. The config is blamed only if other sizes would give a simple map."""
    opening = f"no variables fit {_configured(system)}, as G and H or as a cascade C."
    wanted = {"antenna": system.antennas, "element": system.elements, "user": system.user_antennas}
    free = Search(variables, Expected(), {}, [None], samples).interpretations

    def other_sizes(array: str, most_wrong: int) -> str | None:
        plain = [each for each in free if each.layouts[0].map.array == array and not rare_axes(each.layouts)]
        wrong = [{a: n for a, n in each.sizes().items() if wanted.get(a, n) != n} for each in plain]
        if not (near := [sizes for sizes in wrong if 0 < len(sizes) <= most_wrong]):
            return None
        sizes = " and ".join(f"{size} for the {noun(axis)}s" for axis, size in min(near, key=len).items())
        return f"{opening} They would with {sizes}: correct the config, or give the files of this lab."

    if cause := other_sizes("G", 1):
        return cause
    links = {array: [x.source for x in search.options(array) if not rare_axes([x])] for array in "GH"}
    if all(links.values()) and links["G"][0].keys != links["H"][0].keys:
        return (
            f"{links['G'][0]} fits as G and {links['H'][0]} as H, but they differ in frames. "
            "Check that the files belong together."
        )
    for array, missing in ("GH", "HG"):
        if links[array]:
            return f"{links[array][0]} fits as {array}, but nothing else fits as {missing}. Add its file."
    return (
        other_sizes("G", 3)
        or other_sizes("C", 1)
        or f"{opening} Add any missing file, or write the map yourself if its axes are merged."
    )


def differences(found: Sequence[Interpretation]) -> Iterator[str]:
    """What the interpretations differ in."""
    if len({each.layouts[0].map.array for each in found}) > 1:
        yield "whether the channel is G and H, or the cascade C"
    if {"first", "last"} <= {each.direct for each in found}:
        yield "whether the direct path is the first or the last element of the cascade"
    same_form = [each for each in found if each.layouts[0].map.array == found[0].layouts[0].map.array]
    if len({len(each.layouts) for each in same_form}) > 1:
        yield "whether there is a direct path D"
    links = {
        (x[0].source.text, x[1].source.text)
        for each in found
        if (x := each.layouts)[0].map.array == "G" and x[1:]
    }
    if any(link[::-1] in links for link in links):
        yield "which end is the base station: G is its link to the surface, which downlink code often calls H"
    layouts = [layout for each in found for layout in each.layouts]
    if all(any(axis in layout.view.order for layout in layouts) for axis in (PICKED, "subcarrier")):
        yield "whether a spare axis holds subcarriers, or cases of which one is meant"
    for array in AXES:
        orders: dict[str, set[tuple[str, ...]]] = {}
        for layout in layouts:
            if layout.map.array == array:
                orders.setdefault(layout.source.text, set()).add(layout.view.order)
        if len(orders) > 1:
            yield f"which variable is {array}: {_some(list(orders))}"
        if unsure := [name for name, seen in orders.items() if len(seen) > 1]:
            yield f"the order of the axes of {array}, in {_some(unsure)}"


def index_notes(found: Sequence[Interpretation]) -> Iterator[str]:
    """Say so where a suggested 0 stands for a choice that only the user can make."""
    if lengths := sorted({length for each in found for x in each.layouts for length in x.view.spare}):
        ranges = " or ".join(f"0 to {length - 1}" for length in lengths)
        yield f"A 0 reads only the first index of an axis. If that runs from {ranges}, write yours."


def _some(names: Sequence[str], most: int = 6) -> str:
    return " or ".join(map(repr, names[:most])) + (f" or {len(names) - most} more" if names[most:] else "")
