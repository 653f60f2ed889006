"""SCPI's headers, arguments and errors, for emulated meters."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

UNDEFINED = '-113,"Undefined header"'
ILLEGAL = '-224,"Illegal parameter value"'
INIT_IGNORED = '-213,"Init ignored"'


class ScpiFault(Exception):
    """A SCPI error. It goes to the error queue, and the rest of the line is dropped."""


def header_pattern(notation: str) -> re.Pattern[str]:
    """From a manual's notation: lower case and [brackets] may be left out, and # is the suffix 1 or none."""
    pattern = re.sub(r"[*?]", r"\\\g<0>", notation).replace("[", "(?:").replace("]", ")?").replace("#", "1?")
    return re.compile(re.sub("[a-z]+", lambda rest: f"(?:{rest[0].upper()})?", pattern))


def choice(*notations: str) -> Callable[[str], str]:
    """A parser for one of these words, which gives its short form."""

    def parse(argument: str) -> str:
        for notation in notations:
            if header_pattern(notation).fullmatch(argument.upper().replace(" ", "")):
                return re.sub(r"[a-z]|\[.*\]", "", notation)
        raise ScpiFault(ILLEGAL)

    return parse


def boolean(argument: str) -> bool:
    return choice("ON", "1", "TRUE", "OFF", "0", "FALSE")(argument) in ("ON", "1", "TRUE")


def number(least: float, most: float, kind: type = float) -> Callable[[str], Any]:
    """A parser that clips without an error, as the instruments do."""

    def parse(argument: str) -> Any:
        try:
            return kind(min(max(float(argument), least), most))
        except ValueError:
            raise ScpiFault(ILLEGAL) from None

    return parse
