"""The text of `--map`: where an array is in the files, and what its axes are."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from controller.errors import InputError
from controller.model import AXES

SYNTAX = re.compile(r"(?P<array>[^=]+)=\s*(?P<variable>\S.*):(?P<axes>.+)")
PARTS = "re_im"  # an axis of length 2: the real part, then the imaginary part
INDEX = re.compile(r"[0-9]{1,12}")  # in place of an axis's name, it picks one index of that axis
FACTOR = re.compile(r"(.*?)(?:=([1-9][0-9]{0,11}))?", re.S)
LEFT_OUT = re.compile(r"(?P<array>[^=]+)=\s*none")
SPLIT_AXES = {"element": ("element", "row", "column"), "user": ("user", "user_antenna")}


@dataclass(frozen=True)
class Map:
    """One parsed `--map`: what holds an array of the model, and the names of its axes."""

    array: str  # G, H, C or D
    variable: str  # a name, or an expression that only the files' own names can settle
    axes: tuple[str, ...]

    @property
    def text(self) -> str:
        return f"{self.array}={self.variable}:{','.join(self.axes)}"

    def __str__(self) -> str:
        return f"--map {shlex.quote(self.text)}" if "'" in self.text else f"--map '{self.text}'"


Maps = Mapping[str, Map | None]  # by array; None for one that is left out


def possible_axes(array: str) -> tuple[str, ...]:
    """Every axis that an array can have, in our order."""
    return ("frame", "subcarrier", *(name for axis in AXES[array] for name in SPLIT_AXES.get(axis, [axis])))


def noun(axis: str) -> str:
    """What messages call one step along an axis."""
    return "user antenna" if axis == "user" else axis


def factors(axis: str) -> list[tuple[str, int]]:
    """Split a merged axis such as `antenna=4*element` into names and lengths. A length not given is 0."""
    matches = filter(None, map(FACTOR.fullmatch, axis.split("*")))
    return [(match[1], int(match[2] or 0)) for match in matches]


def parse_maps(texts: Sequence[str]) -> Maps:
    maps: dict[str, Map | None] = {}
    for text in texts:
        try:
            array, parsed = _parse(text.strip())
        except InputError as error:
            raise InputError(f"--map {text!r}: {error}") from None
        if array in maps:
            raise InputError(f"{array} is mapped twice. Give one --map for each array.")
        maps[array] = parsed
    return maps


def _parse(text: str) -> tuple[str, Map | None]:
    if len(text) > 1 and text[0] == text[-1] == "'":
        text = text[1:-1]  # Windows' cmd.exe passes single quotes on
    match = LEFT_OUT.fullmatch(text) or SYNTAX.fullmatch(text)
    if match is None:
        raise InputError(
            "this is not ARRAY=VARIABLE:AXES. Write it like 'G=G_all:element,antenna,frame' "
            "or 'H=conj(ch.H):element,user,frame'."
        )
    array = match["array"].strip()
    if array not in AXES:
        raise InputError(f"{array!r} is not an array of the model. Put one of {', '.join(AXES)} before '='.")
    if match.re is LEFT_OUT:
        return array, None
    axes = tuple("".join(axis.split()) for axis in match["axes"].split(","))
    _check_axes(array, [name for axis in axes if not INDEX.fullmatch(axis) for name, _ in factors(axis)])
    return array, Map(array, match["variable"].strip(), axes)


def _check_axes(array: str, axes: Sequence[str]) -> None:
    possible = (*possible_axes(array), PARTS)
    for axis in axes:
        if INDEX.fullmatch(axis.removeprefix("-")):
            raise InputError(f"{axis} cannot pick an index. An index counts from 0, and stands alone.")
        if axis not in possible:
            nearest = get_close_matches(axis.lower(), possible, n=1, cutoff=0.65)
            hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
            raise InputError(
                f"{array} has no axis {axis!r}. {hint}Choose from {', '.join(possible)}, "
                "or pick one index by its number."
            )
        if axes.count(axis) > 1:
            raise InputError(f"the axis {axis!r} is there twice. Name each axis once.")
    if (surface := {"element", "row", "column"} & {*axes}) - {"element"} and surface != {"row", "column"}:
        raise InputError("row and column together take the place of element. Name both, or element alone.")
