"""Every way to read a set of variables as one channel. Only shapes are looked at, never names or values."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

from controller.errors import InputError
from controller.files.frames import DirectInCascade
from controller.files.layout import Layout
from controller.files.maps import PARTS, Map, factors, parse_maps, possible_axes
from controller.files.variable import Variable
from controller.model import AXES, System

MOST_STEPS = 200_000
MOST_INTERPRETATIONS = 20_000
RARE_AXES = ("subcarrier", "user_antenna")


@dataclass(frozen=True, eq=False)
class Interpretation:
    """One way to take a file's variables as a channel: a layout for each array, and the direct path."""

    layouts: tuple[Layout, ...]
    direct: DirectInCascade

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(name for layout in self.layouts for name in _names(layout))

    @cached_property
    def meaning(self) -> tuple[object, ...]:
        """Equal for interpretations that differ only in what they call axes of length 1."""
        return self.direct, *((x.map.array, x.variable.name, _long_axes(x)) for x in self.layouts)

    @cached_property
    def rare_axes(self) -> int:
        return sum(any(axis in layout.map.axes for layout in self.layouts) for axis in RARE_AXES)

    @cached_property
    def oddness(self) -> int:
        """0 where frames are the first axis of every array, or the last of every one, and no axis is rare."""
        axes = [layout.map.axes for layout in self.layouts]
        usual = any(all(own[end] == "frame" for own in axes) for end in (0, -1))
        return self.rare_axes + (not usual and any("frame" in own for own in axes))

    def sizes(self) -> dict[str, int]:
        """The model's sizes, with frames and any subcarriers."""
        sizes = {"frame": 1}
        for layout in self.layouts:
            sizes |= {a: n for a, n in layout.lengths.items() if a in ("frame", "subcarrier")} | layout.sizes
        return sizes | {"element": sizes["element"] - (self.direct is not None)}


def _names(layout: Layout) -> set[str]:
    return {variable.name for variable in layout.variable.cells or [layout.variable]}


def _long_axes(layout: Layout) -> tuple[str, ...]:
    written = [name for axis in layout.written.axes for name, _ in factors(axis)]
    axes = written if PARTS in written else layout.map.axes
    return tuple(axis for axis in axes if layout.lengths.get(axis) != 1)


def can_be_mapped(name: str) -> bool:
    """Whether the name survives a terminal and the syntax of a map."""
    wanted = Map("G", name, ("element",))
    try:
        return name.isprintable() and parse_maps([wanted.text]) == {"G": wanted}
    except InputError:
        return False


class Search:
    """Finds the interpretations that fit the shapes, plainest first. Unless `complete`, there may be more."""

    def __init__(
        self,
        variables: Sequence[Variable],
        system: System | None,
        given: Mapping[str, Map | None],
        direct: DirectInCascade,
    ) -> None:
        counts = Counter(variable.name for variable in variables)
        self._variables = [
            variable
            for variable in variables
            if counts[variable.name] == 1
            and all(v.open and 0 not in v.shape for v in variable.cells or [variable])
        ]
        self._system, self._given, self._direct = system, given, direct
        self._steps = 0
        self.complete = True
        self.interpretations = _plainest(list(self._all()))

    def _all(self) -> Iterator[Interpretation]:
        mapped = {array for array, given in self._given.items() if given}
        # Without a config, any cascade could hold a direct path.
        places: list[DirectInCascade] = [None, "first", "last"] if self._system else [None]
        for direct in [self._direct] if self._direct else places:
            for form in ("C",) if direct else ("GH", "GHD", "C", "CD"):
                if mapped <= set(form):
                    options = [list(self._options(array, direct is not None)) for array in form]
                    self._steps = 0
                    for count, layouts in enumerate(self._joined((), options) if all(options) else ()):
                        if count == MOST_INTERPRETATIONS:
                            self.complete = False
                            break
                        yield Interpretation(layouts, direct)

    def _options(self, array: str, holds_direct: bool) -> Iterator[Layout]:
        given = self._given.get(array)
        for variable in self._variables:
            if array in self._given:
                maps = [given] if given and given.variable == variable.name else []
            elif math.prod(variable.shape) > 1 and can_be_mapped(variable.name):
                maps = [Map(array, variable.name, axes) for axes in self._namings(array, variable)]
            else:
                continue
            for option in maps:
                with suppress(InputError):
                    layout = Layout.of(variable, option, self._system, holds_direct)
                    if (given or self._names_enough(layout.map)) and not layout.misfit(self._system):
                        yield layout

    def _namings(self, array: str, variable: Variable) -> Iterator[tuple[str, ...]]:
        axes = sorted(possible_axes(array), key=lambda axis: (axis in RARE_AXES, axis == "frame"))
        if variable.cells:
            count = max(len(cell.shape) for cell in variable.cells)
            yield from permutations([axis for axis in axes if axis != "user_antenna"], count)
            return
        yield from permutations(axes, len(variable.shape))
        real = variable.type_name.startswith(("float", "int"))
        for place, length in enumerate(variable.shape):
            if real and length == 2:
                for others in permutations(axes, len(variable.shape) - 1):
                    yield *others[:place], PARTS, *others[place:]
        if self._system and len(variable.shape) == 2:  # a table with a frame in each row
            for row in map("*".join, permutations(AXES[array])):
                for columns in (row, f"{row}*{PARTS}", f"{PARTS}*{row}") if real else (row,):
                    yield "frame", columns

    def _names_enough(self, option: Map) -> bool:
        if "user_antenna" in option.axes and "user" not in option.axes:
            return False  # the same as calling that axis `user`
        return self._system is not None or set(AXES[option.array]) - {"user"} <= set(option.axes)

    def _joined(
        self, chosen: tuple[Layout, ...], options: Sequence[Sequence[Layout]]
    ) -> Iterator[tuple[Layout, ...]]:
        if not options:
            yield chosen
            return
        for layout in options[0]:
            self._steps += 1
            if self._steps > MOST_STEPS:
                self.complete = False
                return
            if all(_agree(layout, other) for other in chosen):
                yield from self._joined((*chosen, layout), options[1:])


def _agree(one: Layout, other: Layout) -> bool:
    frames = one.lengths.get("frame"), other.lengths.get("frame")
    return (
        one.lengths.get("subcarrier") == other.lengths.get("subcarrier")
        and (None in frames or frames[0] == frames[1])
        and all(other.sizes.get(axis, size) == size for axis, size in one.sizes.items())
        and _names(one).isdisjoint(_names(other))
    )


def _plainest(interpretations: Sequence[Interpretation]) -> list[Interpretation]:
    """Drop repeats, needless rare axes, and those that leave out a variable which fits as plainly."""
    explained = {
        name
        for interpretation in interpretations
        if not interpretation.oddness
        for name in interpretation.names
    }
    interpretations = [
        r for r in interpretations if not (r.rare_axes and r.oddness > r.rare_axes and r.names <= explained)
    ]
    fewest_rare: dict[frozenset[str], int] = {}
    least_odd: dict[frozenset[str], int] = {}
    for interpretation in interpretations:
        fewest_rare[interpretation.names] = min(
            interpretation.rare_axes, fewest_rare.get(interpretation.names, interpretation.rare_axes)
        )
        for count in range(1, len(interpretation.names)):
            for part in map(frozenset, permutations(interpretation.names, count)):
                least_odd[part] = min(interpretation.oddness, least_odd.get(part, interpretation.oddness))
    kept: dict[tuple[object, ...], Interpretation] = {}
    for interpretation in sorted(interpretations, key=_rank):
        # An array without frames beside arrays with them is no reason to leave that array out.
        part_of_another = least_odd.get(interpretation.names, math.inf) <= interpretation.oddness + 1
        if interpretation.rare_axes == fewest_rare[interpretation.names] and not part_of_another:
            kept.setdefault(interpretation.meaning, interpretation)
    return list(kept.values())


def _rank(interpretation: Interpretation) -> tuple[int, ...]:
    sizes = interpretation.sizes()
    return (
        interpretation.oddness,
        -len(interpretation.layouts),
        -sizes["frame"],
        -sizes["element"],
        -sizes["antenna"],
    )


def ambiguities(interpretations: Sequence[Interpretation]) -> Iterator[str]:
    """What the interpretations differ in."""
    if len({interpretation.layouts[0].map.array for interpretation in interpretations}) > 1:
        yield "whether the channel is G and H, or the cascade C"
    if {"first", "last"} <= {interpretation.direct for interpretation in interpretations}:
        yield "whether the direct path is the first or the last element of the cascade"
    for array in AXES:
        orders: dict[str, set[tuple[str, ...]]] = {}
        for layout in (
            x for interpretation in interpretations for x in interpretation.layouts if x.map.array == array
        ):
            orders.setdefault(layout.variable.name, set()).add(_long_axes(layout))
        if len(orders) > 1:
            yield f"which variable is {array}: {_some(list(orders))}"
        if unsure := [name for name, found in orders.items() if len(found) > 1]:
            yield f"the order of the axes of {array}, in {_some(unsure)}"


def _some(names: Sequence[str], most: int = 6) -> str:
    return " or ".join(map(repr, names[:most])) + (f" or {len(names) - most} more" if names[most:] else "")
