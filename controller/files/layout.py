"""Tie each array of the model to a variable, and check the sizes. Only shapes are looked at."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, permutations
from typing import Self

from controller.errors import InputError
from controller.files.formats import describe_variables, find_variable
from controller.files.maps import Map, possible_axes
from controller.files.variable import Variable
from controller.files.views import plain_view
from controller.model import AXES, System

MOST_SUGGESTED = 4
NOUNS = {"user": "user antennas"}


@dataclass(frozen=True)
class Layout:
    """A variable with a name for each of its axes."""

    variable: Variable
    map: Map
    holds_direct: bool  # whether one slice of the element axis is the direct path
    written: Map  # for the file itself, where `variable` and `map` are a plain view of it

    @classmethod
    def of(cls, variable: Variable, written: Map, system: System | None, holds_direct: bool) -> Self:
        return cls(*plain_view(variable, written, system, holds_direct), holds_direct, written)

    @cached_property
    def lengths(self) -> dict[str, int]:
        """The length of each axis that the map names."""
        shape = self.variable.shape_with(len(self.map.axes))
        assert shape is not None
        return dict(zip(self.map.axes, shape, strict=True))

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The lengths of the model's axes, in its order. An axis that the map omits has length 1."""
        sizes = {axis: self.lengths.get(axis, 1) for axis in AXES[self.map.array]}
        if "user" in sizes:
            sizes["user"] *= self.lengths.get("user_antenna", 1)
        return sizes

    def misfit(self, system: System | None) -> str | None:
        """Why the variable cannot be read this way, if it cannot."""
        if self.variable.shape_with(len(self.map.axes)) is None:
            return f"it has {len(self.variable.shape)} axes, not {len(self.map.axes)}"
        if self.holds_direct and self.sizes["element"] < 2:
            return "it has no element besides the direct path"
        if system is None:
            return None
        for (axis, size), wanted in zip(self.sizes.items(), system.shapes[self.map.array], strict=True):
            direct = self.holds_direct and axis == "element"
            if size != wanted + direct:
                return (
                    f"that gives {size} for the {NOUNS.get(axis, axis + 's')}, where the config has {wanted}"
                    + (", plus 1 for the direct path" if direct else "")
                )
        each = self.lengths.get("user_antenna")
        if each is not None and any(user.antennas != each for user in system.users):
            configured = [user.antennas for user in system.users]
            return f"that gives each user {each} antennas, where the config has {configured}"
        return None


def lay_out(
    variables: Sequence[Variable], maps: Mapping[str, Map | None], system: System | None, holds_direct: bool
) -> list[Layout]:
    """The layouts of G and H, or of C, and of D if it is there."""
    layouts = []
    for array in _choose_arrays(variables, maps, holds_direct):
        given = maps.get(array)
        variable = find_variable(variables, given.variable if given else array)
        if variable.cells and not given:
            given = _own_maps(array, variable.cells[0], system)[0]
        tried = [given] if given else _own_maps(array, variable, system)
        options = [Layout.of(variable, option, system, holds_direct) for option in tried]
        layout = next((option for option in options if not option.misfit(system)), None)
        if layout is None:
            raise InputError(_explain_misfit(options[0], system, mapped=given is not None))
        layouts.append(layout)
    for first, second in combinations(layouts, 2):
        _check_agreement(first, second)
    return layouts


def _fitting_maps(layout: Layout, system: System) -> list[Map]:
    """Every naming of the variable's axes that fits the system, the plainest first."""
    found = []
    for axes in permutations(possible_axes(layout.map.array), len(layout.variable.shape)):
        option = replace(layout, map=replace(layout.map, axes=axes))
        if not option.misfit(system) and all(
            option.lengths.get(axis) != 1 for axis in ("subcarrier", "user_antenna")
        ):
            found.append(option.map)
    return sorted(found, key=lambda option: ("subcarrier" in option.axes, "user_antenna" in option.axes))


def _choose_arrays(
    variables: Sequence[Variable], maps: Mapping[str, Map | None], holds_direct: bool
) -> list[str]:
    """Maps come first. A variable with one of our own names fills in what they do not mention."""
    mapped = {array: given.variable for array, given in maps.items() if given}
    own = {variable.name for variable in variables} - {
        *maps,
        *(given.variable for given in maps.values() if given),
    }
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
    return arrays


def _own_maps(array: str, variable: Variable, system: System | None) -> list[Map]:
    """Our own layout for the variable's number of axes, then the longer ones that MATLAB may have cut."""
    forms = [(*leading, *AXES[array]) for leading in ((), ("frame",), ("frame", "subcarrier"))]
    forms = [axes for axes in forms if len(axes) >= len(variable.shape)] or forms[-1:]
    # Only the system's sizes can show that an axis was dropped.
    return [Map(array, array, axes) for axes in (forms if system else forms[:1])]


def _explain_misfit(layout: Layout, system: System | None, mapped: bool) -> str:
    if layout.written != layout.map or layout.variable.cells:  # other orders would be those of the view
        return (
            f"{layout.variable} does not fit {layout.written}: {layout.misfit(system)}. "
            "Correct the map or the config; `risctl inspect` finds maps that fit."
        )
    array = layout.map.array
    how = str(layout.map) if mapped else f"the default layout ({', '.join(layout.map.axes)})"
    message = (
        f"{layout.variable} has shape {layout.variable.shape}, which does not fit {how}: "
        f"{layout.misfit(system)}. {_fix(layout, system)}"
    )
    if array == "D" and not mapped:
        message += " If it is not the direct path, leave it out with --map 'D=none'."
    return message


def _fix(layout: Layout, system: System | None) -> str:
    if system is None:
        return f"Name each axis in a --map, from {', '.join(possible_axes(layout.map.array))}."
    if options := _fitting_maps(layout, system):
        return f"{_suggest(options)} Shapes cannot show whether conj() is needed."
    if layout.map.array == "C":
        other = replace(layout, holds_direct=not layout.holds_direct)
        if options := _fitting_maps(other, system):
            fix = "If one element is the direct path, add --direct-in-cascade first or last."
            fix = "Drop --direct-in-cascade." if layout.holds_direct else fix
            return f"{fix} {_suggest(options)}" if other.misfit(system) else fix
    if (
        len(layout.variable.shape) == 2
        and layout.variable.shape[1] % math.prod(system.shapes[layout.map.array]) == 0
    ):
        merged = replace(layout.map, axes=("frame", "*".join(AXES[layout.map.array])))
        return (
            f"If each row is a frame, list the axes of a row with the fastest last, as in {merged}, "
            "and add *re_im where real and imaginary parts alternate."
        )
    if layout.variable.shape[-1:] == (2,):
        return "If its last axis holds real and imaginary parts, call it re_im in a --map."
    return (
        f"No order of its axes fits antennas = {system.antennas}, elements = {system.elements} and "
        f"{system.user_antennas} user antennas in all. Correct the config, or --map another variable."
    )


def _suggest(options: Sequence[Map]) -> str:
    # One spare axis is far more often frames than subcarriers.
    options = [o for o in options if "frame" in o.axes or "subcarrier" not in o.axes] or options
    if len(options) == 1:
        return f"Try {options[0]}."
    shown = " or ".join(map(str, options[:MOST_SUGGESTED]))
    return f"Several maps fit the sizes, so choose by how the file was written: for example {shown}."


def _check_agreement(first: Layout, second: Layout) -> None:
    def refuse(axis: str, one: object, other: object, fix: str) -> InputError:
        return InputError(
            f"the arrays differ in {NOUNS.get(axis, axis + 's')}: {first.map.array} ({first.variable}) "
            f"has {one}, and {second.map.array} ({second.variable}) has {other}. {fix}"
        )

    fix = "Check the order of the axes in each --map, and that the files belong together."
    for axis, size in first.sizes.items():
        if second.sizes.get(axis, size) != size:
            raise refuse(axis, size, second.sizes[axis], fix)
    one, other = (layout.lengths.get("subcarrier") for layout in (first, second))
    if one != other:
        fix = "Give every array the same subcarrier axis, and name it in its --map."
        raise refuse("subcarrier", one or "no such axis", other or "no such axis", fix)
    one, other = (layout.lengths.get("frame") for layout in (first, second))
    if one and other and one != other:
        raise refuse("frame", one, other, f"{fix} An array with no frame axis serves every frame.")
