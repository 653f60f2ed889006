"""The maps that fit one source's shape."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import permutations

from controller.files.candidates import MOST_CELLS
from controller.files.layout import Layout, readings
from controller.files.maps import PARTS, Map
from controller.files.sources import Source
from controller.files.views import Expected, NoFitError
from controller.model import AXES

Axes = tuple[str, ...]

MOST_USERS = 256  # more cells are not suggested as users


def fitting(
    array: str, source: Source, expected: Expected, is_real: Callable[[], bool], loosely: bool = False
) -> list[Layout]:
    """A layout for each way to name the source's axes as those of `array`.

    Without a system nearly anything fits, so the rarer forms are then tried only `loosely`.
    """
    found = []
    for axes in _namings(array, source, expected, loosely or expected.system is not None):
        with suppress(NoFitError):
            layout = readings(source, Map(array, source.text, axes), expected)[0]
            if PARTS not in layout.view.order or is_real():
                found.append(layout)
    if expected.system or loosely:
        return found
    return [layout for layout in found if set(AXES[array]) - {"user"} <= layout.lengths.keys()]


def _namings(array: str, source: Source, expected: Expected, all_forms: bool) -> Iterator[Axes]:
    long = [length for length in source.shape if length != 1]
    for outer in _cell_axes(array, source, all_forms):
        users = dict(zip(outer[::-1], source.grid[::-1], strict=False)).get("user")
        if expected.system and users not in (None, len(expected.system.users)):
            continue
        per_user = "user" in outer or len(outer) < len(source.grid)
        pool = [*AXES[array], "frame", "subcarrier", PARTS]
        pool += ["user_antenna"] * ("user" in pool and not per_user)
        pool += ["row", "column"] * ("element" in pool and expected.system is not None)
        pool = [name for name in pool if name == "user" or name not in outer]
        choices = [
            [name for name in pool if _may_be(name, n, array, expected)] + ["0"] * all_forms for n in long
        ]
        for named in _choose((), choices, most_picks=max(1, len(long) - len(AXES[array]) - 2)):
            if _makes_sense(outer + named):
                for axes in _with_unit_axes(named, source.shape, [n for n in pool if n not in named], array):
                    inner = ["user_antenna" if axis == "user" and "user" in outer else axis for axis in axes]
                    yield *outer, *inner
    if expected.system and len(source.shape) == 2 and not source.grid:  # a table with a frame in each row
        for row in map("*".join, permutations(AXES[array])):
            for columns in (row, f"{row}*{PARTS}", f"{PARTS}*{row}"):
                yield "frame", columns


def _cell_axes(array: str, source: Source, all_forms: bool) -> Iterator[Axes]:
    """The names that a map may give to the source's grid. One that is left out is the users."""
    has_users = "user" in AXES[array]
    if not source.grid or (has_users and len(source.grid) == 1 and source.grid[0] <= MOST_USERS):
        yield ()
    if source.is_list:
        yield from [("frame",)] * (has_users and len(source.grid) == 2)
    elif len(source.grid) == 1:
        yield ("frame",)
        yield from [("element",)] * (array == "C" and all_forms)
        yield from [("0",)] * (source.grid[0] > MOST_CELLS and all_forms)  # fewer are tried one by one
    elif source.grid:
        yield from permutations(["frame", *["user"] * has_users, "subcarrier", "0"], len(source.grid))


def _may_be(name: str, length: int, array: str, expected: Expected) -> bool:
    """A quick check that rules out most names."""
    known = expected.lengths(array) | {PARTS: 2}
    if name in ("user", "user_antenna"):
        return length <= known.get("user", length)
    if name in ("row", "column") and name not in known:
        return known["element"] % length == 0
    return length == known.get(name, length)


def _choose(named: Axes, choices: Sequence[Sequence[str]], most_picks: int) -> Iterator[Axes]:
    if not choices:
        yield named
        return
    for name in choices[0]:
        if named.count(name) < (most_picks if name == "0" else 1):
            yield from _choose((*named, name), choices[1:], most_picks)


def _makes_sense(axes: Axes) -> bool:
    if "row" in axes or "column" in axes:
        places = [place for place, axis in enumerate(axes) if axis in ("row", "column")]
        if "element" in axes or places != [places[0], places[0] + 1]:
            return False
    if "user_antenna" in axes and "user" not in axes:
        return False  # the same as calling that axis `user`
    return "0" not in axes or "frame" in axes  # one spare axis is frames


def _with_unit_axes(named: Axes, shape: Sequence[int], unused: Sequence[str], array: str) -> Iterator[Axes]:
    """Add names for the axes of length 1: the model's unused ones, then 0, or `frame` at either end."""
    spare = [name for name in AXES[array] if name in unused and not (name == "element" and "row" in named)]
    units = [place for place, length in enumerate(shape) if length == 1]
    ends = [place for place in (0, len(shape) - 1) if place in units]
    for frame in [*ends[: "frame" in unused and len(units) > len(spare)], None]:
        long, short = iter(named), iter(spare)
        yield tuple(
            "frame" if place == frame else next(short, "0") if length == 1 else next(long)
            for place, length in enumerate(shape)
        )
