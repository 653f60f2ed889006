"""The text of `--map`: which variable holds an array, and what its axes are."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from controller.errors import InputError
from controller.model import AXES

SYNTAX = re.compile(
    r"(?P<array>[^=]+)=\s*(?:conj\((?P<conjugated>[^()]+)\)\s*|(?P<plain>[^()]+)):(?P<axes>.+)"
)
PARTS = "re_im"  # an axis of length 2: the real part, then the imaginary part
FACTOR = re.compile(r"(.*?)(?:=([1-9][0-9]{0,11}))?", re.S)
LEFT_OUT = re.compile(r"(?P<array>[^=]+)=\s*none")


@dataclass(frozen=True)
class Map:
    """One parsed `--map`: the variable that holds an array of the model, and the names of its axes."""

    array: str  # G, H, C or D
    variable: str
    axes: tuple[str, ...]
    conjugate: bool = False

    @property
    def text(self) -> str:
        source = f"conj({self.variable})" if self.conjugate else self.variable
        return f"{self.array}={source}:{','.join(self.axes)}"

    def __str__(self) -> str:
        return f"--map {shlex.quote(self.text)}" if "'" in self.text else f"--map '{self.text}'"


def possible_axes(array: str) -> tuple[str, ...]:
    """Every axis that an array can have, in our order."""
    return ("frame", "subcarrier", *AXES[array], *(["user_antenna"] if "user" in AXES[array] else []))


def factors(axis: str) -> list[tuple[str, int]]:
    """The axes in one such as `antenna=4*element`, each with its length, or 0 where none is given."""
    matches = filter(None, map(FACTOR.fullmatch, axis.split("*")))
    return [(match[1], int(match[2] or 0)) for match in matches]


def parse_maps(texts: Sequence[str]) -> dict[str, Map | None]:
    """The map of each array that is named, or None for one that is left out."""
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
    _check_axes(array, tuple(name for axis in axes for name, _ in factors(axis)))
    variable = (match["conjugated"] or match["plain"]).strip()
    return array, Map(array, variable, axes, conjugate=match["conjugated"] is not None)


def _check_axes(array: str, axes: tuple[str, ...]) -> None:
    possible = (*possible_axes(array), PARTS)
    for axis in axes:
        if axis not in possible:
            nearest = get_close_matches(axis.lower(), possible, n=1, cutoff=0.7)
            hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
            raise InputError(f"{array} has no axis {axis!r}. {hint}Choose from {', '.join(possible)}.")
        if axes.count(axis) > 1:
            raise InputError(f"the axis {axis!r} is there twice. Name each axis once.")
