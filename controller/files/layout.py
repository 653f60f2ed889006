"""Tie each array of the model to its source, and check the sizes. Only shapes are looked at."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product

from controller.errors import InputError
from controller.files.formats import describe_variables
from controller.files.maps import SPLIT_AXES, Map, Maps, noun
from controller.files.sources import Source
from controller.files.variable import Variable
from controller.files.views import Expected, NoFitError, View, cell_axis_counts, view_of
from controller.model import AXES


class LayoutError(InputError):
    """A source does not fit its map. The text has the cause, and `advice` adds the fix."""

    def __init__(self, source: Source, tried: Map, cause: str, mapped: bool) -> None:
        how = str(tried) if mapped else f"the default layout ({', '.join(tried.axes)})"
        super().__init__(f"{source} has {source.describe_shape()}, which does not fit {how}: {cause}.")
        self.source, self.array, self.mapped = source, tried.array, mapped


@dataclass(frozen=True, eq=False)
class Layout:
    """One array of the model: its map, the source that the map names, and the view that results."""

    map: Map
    source: Source
    view: View
    doubt: str | None = None  # a warning, where the map could have meant something else

    @property
    def lengths(self) -> dict[str, int]:
        """The length of each axis that the map names."""
        return self.view.lengths

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The lengths of the model's axes, in its order. An axis that the map omits has length 1."""
        return {
            axis: math.prod(self.lengths.get(name, 1) for name in SPLIT_AXES.get(axis, [axis]))
            for axis in AXES[self.map.array]
        }


def readings(source: Source, given: Map, expected: Expected) -> list[Layout]:
    """The ways in which the map fits, the likeliest first, or NoFitError. Only a grid can have two."""
    found, causes = [], []
    for count in cell_axis_counts(source, given, expected):
        try:
            layout = Layout(given, source, view_of(source, given, count, expected))
            _check_sizes(layout, expected)
            found.append(layout)
        except NoFitError as cause:
            causes.append((len(given.axes) - count != len(source.shape), str(cause)))
    if not found:
        unnamed = (True, "the axis of the cells has no name. Name it first, as in frame,antenna,element")
        raise NoFitError(min([*causes, unnamed], key=lambda cause: cause[0])[1])
    return found


def _check_sizes(layout: Layout, expected: Expected) -> None:
    if expected.holds_direct and "row" in layout.lengths:
        raise NoFitError("rows and columns leave no place for the direct path")
    if expected.holds_direct and layout.sizes["element"] < 2:
        raise NoFitError("it has no element besides the direct path")
    if expected.system is None:
        return
    for axis, wanted in expected.lengths(layout.map.array).items():
        if (size := (layout.lengths | layout.sizes).get(axis, wanted)) != wanted:
            direct = expected.holds_direct and axis == "element"
            raise NoFitError(
                f"that gives {size} for the {noun(axis)}s, where the config has "
                f"{wanted - direct}{', plus 1 for the direct path' * direct}"
            )
    each, configured = layout.lengths.get("user_antenna"), [user.antennas for user in expected.system.users]
    if each is not None and set(configured) != {each}:
        raise NoFitError(f"that gives each user {each} antennas, where the config has {configured}")


def lay_out(variables: Sequence[Variable], maps: Maps, expected: Expected) -> list[Layout]:
    """The layouts of G and H, or of C, and of D if it is there."""
    options = [
        _options(array, source, maps.get(array), expected)
        for array, source in choose_sources(variables, maps, expected.holds_direct).items()
    ]
    agreeing = [chosen for chosen in product(*options) if not _first_disagreement(chosen)]
    if not agreeing:
        raise InputError(_first_disagreement([each[0] for each in options]))
    return [_with_doubt(layout, other) for layout, other in zip(agreeing[0], agreeing[-1], strict=True)]


def _with_doubt(layout: Layout, other: Layout) -> Layout:
    if layout.lengths == other.lengths:
        return layout
    taken, left = (", ".join(f"{n} {axis}" for axis, n in each.lengths.items()) for each in (layout, other))
    doubt = (
        f"{layout.map} is read as {taken}, but also fits as {left}. To settle it, name the axis of the "
        "cells first, and after it no axis that a cell lacks."
    )
    return replace(layout, doubt=doubt)


def _options(array: str, source: Source, given: Map | None, expected: Expected) -> list[Layout]:
    errors = []
    for tried in [given] if given else default_maps(array, source, expected):
        try:
            if given or not source.grid:
                return readings(source, tried, expected)
            if "user" not in AXES[array] or len(source.grid) > 1:
                raise NoFitError("it takes a map to say what the cells are")
            layout = Layout(tried, source, view_of(source, tried, 0, expected))  # one cell for each user
            _check_sizes(layout, expected)
            return [layout]
        except NoFitError as cause:
            errors.append(LayoutError(source, tried, str(cause), mapped=given is not None))
    raise errors[0]


def default_maps(array: str, source: Source, expected: Expected) -> list[Map]:
    """The default map for the source's number of axes, then longer ones: MATLAB drops trailing axes of 1."""
    forms = [(*leading, *AXES[array]) for leading in ((), ("frame",), ("frame", "subcarrier"))]
    forms = [axes for axes in forms if len(axes) >= len(source.shape)] or forms[-1:]
    # Only the system's sizes can show that an axis was dropped.
    return [Map(array, array, axes) for axes in (forms if expected.system and not source.grid else forms[:1])]


def choose_sources(variables: Sequence[Variable], maps: Maps, holds_direct: bool) -> dict[str, Source]:
    """The source of each array: what its map names, or else the variable called G, H, C or D."""
    mapped = {array: Source.of(given.variable, variables) for array, given in maps.items() if given}
    taken = {variable.key for source in mapped.values() for variable in source.variables}
    own = {variable.name for variable in variables if variable.key not in taken} - {*maps}
    if mapped.keys() & {"G", "H"}:
        own -= {"C"}
    if "C" in mapped or ("C" in own and not own >= {"G", "H"}):
        own -= {"G", "H"}
    arrays = [array for array in AXES if array in own or array in mapped]
    if "C" in arrays and {"G", "H"}.intersection(arrays):
        raise InputError(
            "the channel is given twice, as the cascade C and as G and H. "
            "Keep one form: map only that, or leave the cascade out with --map 'C=none'."
        )
    if "C" not in arrays and (missing := [array for array in "GH" if array not in arrays]):
        example = Map(missing[0], "NAME", (*AXES[missing[0]], "frame"))
        raise InputError(
            f"found no {' and no '.join(missing)}, and no cascade C. Add the file that holds it, or name the "
            f"variable and its axes in their order, as in {example}; `risctl inspect` finds maps that fit. "
            f"{describe_variables(variables)}"
        )
    if holds_direct and "C" not in arrays:
        raise InputError("--direct-in-cascade is for a cascade C, but these are G and H. Drop the option.")
    if holds_direct and "D" in arrays:
        raise InputError(
            "the direct path is given twice, as D and by --direct-in-cascade. "
            "Drop the option, or leave D out with --map 'D=none'."
        )
    return {array: mapped.get(array) or Source.of(array, variables) for array in arrays}


def differing_axis(first: Layout, second: Layout) -> str | None:
    """An axis on which two arrays of one channel disagree, if there is one."""
    for axis, size in first.sizes.items():
        if second.sizes.get(axis, size) != size:
            return axis
    if first.lengths.get("subcarrier") != second.lengths.get("subcarrier"):
        return "subcarrier"
    for axis in ("frame", "row"):
        if axis in first.lengths and second.lengths.get(axis, first.lengths[axis]) != first.lengths[axis]:
            return axis
    return None


def _first_disagreement(layouts: Sequence[Layout]) -> str | None:
    fix = "Check the order of the axes in each --map, and that the files belong together."
    fixes: Mapping[str, str] = {
        "subcarrier": "Give every array the same subcarrier axis, and name it in its --map.",
        "frame": f"{fix} An array with no frame axis serves every frame.",
    }
    for first, second in combinations(layouts, 2):
        if axis := differing_axis(first, second):
            one, other = ((each.lengths | each.sizes).get(axis, "no such axis") for each in (first, second))
            return (
                f"the arrays differ in {noun(axis)}s: {first.map.array} ({first.source}) "
                f"has {one}, and {second.map.array} ({second.source}) has {other}. {fixes.get(axis, fix)}"
            )
    return None
