"""From the bytes of a config, as an editor saved them, to its tables."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from controller.errors import InputError
from controller.text import UNREADABLE, decode_text

_FREE_TABLES = ("options",)  # whose keys belong to a driver
_HINTS = (
    (r"[“”‘’]", "Use straight quotes."),
    (r"\N{NO-BREAK SPACE}|\N{ZERO WIDTH SPACE}", "It holds an invisible character; type its spaces again."),
    (r"[−–—]\s*\d", "Use the keyboard's plain minus sign."),
    (r'"[^"]*\\', "Put a Windows path in single quotes, like port = '\\\\.\\COM10'."),
    (r"=\s*-?\d+,\d", "Write a decimal point, not a comma."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true or false in lower case."),
    (r"^\s*[;%]|\s[;%]", "Comments begin with #."),
    (r"=\s*[A-Za-z/]", "Put text in quotes."),
)


def read_tables(data: bytes, origin: str) -> dict[str, Any]:
    text = decode_text(data, origin)
    if "\0" in text:
        raise InputError(
            f"{origin} is not text, so it is no config. Give a TOML file, as `risctl init` writes."
        )
    try:
        return _tidied(tomllib.loads(text), origin, ())
    except RecursionError:
        raise InputError(
            f"{origin} nests too deeply to be a config. `risctl init` writes an example."
        ) from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{origin} is not valid TOML: {error}. {_hint(text, str(error))}") from None


def _hint(text: str, error: str) -> str:
    where = re.search(r"at line (\d+)", error)
    line = text.rstrip("\n").split("\n")[int(where[1]) - 1 if where else -1 :][:1] or [""]
    fix = next((fix for pattern, fix in _HINTS if re.search(pattern, line[0].split("#")[0])), "")
    return f"The line is: {line[0].strip()[:80]}\n{fix or '`risctl init` writes an example.'}"


def _tidied(value: Any, origin: str, path: tuple[str, ...]) -> Any:
    """Keys in lower case, and no text that was silently damaged."""
    if isinstance(value, list):
        return [_tidied(item, origin, path) for item in value]
    if isinstance(value, dict) and not (path and path[-1] in _FREE_TABLES):
        if len({key.lower() for key in value}) < len(value):
            where = ".".join(path) or "the top"
            raise InputError(f"{origin}: {where} has one key twice, in different letter case. Keep one.")
        return {key.lower(): _tidied(item, origin, (*path, key.lower())) for key, item in value.items()}
    if isinstance(value, str) and UNREADABLE in value:
        raise InputError(f"{origin}: {'.'.join(path)} is not UTF-8 text. Save the file as UTF-8.")
    if isinstance(value, str) and re.search(r"[\x00-\x1f]", value):
        raise InputError(
            f"{origin}: {'.'.join(path)} is {value!r}, since a backslash in double quotes is an escape. "
            "Put a Windows path in single quotes."
        )
    return value
