"""Write a file so that a reader sees the old one or the whole new one."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from controller.errors import InputError, RunError


def check_target(path: Path) -> Path:
    """The file that `path` names, through any links."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {target.parent}. Create it.")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a file. Choose another name.")
    return target


def check_writable(path: Path) -> None:
    """Raise now if `path` cannot be written, before long work whose result would be lost."""
    try:
        target = check_target(path)
        if target.exists():
            target.open("r+b").close()
        draft = draft_beside(target)
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None


def draft_beside(target: Path) -> Path:
    return target.with_name(f".risctl-{secrets.token_hex(4)}.part")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft to write, which takes the place of `path` if all goes well."""
    target = check_target(path)
    draft = draft_beside(target)
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
    except BaseException as error:
        with suppress(OSError):
            draft.unlink()
        if isinstance(error, OSError):
            raise RunError(f"cannot write {path}: {error.strerror}. Choose another place.") from None
        raise
    try:
        draft.replace(target)
    except OSError as error:  # on Windows, a file that a spreadsheet has open
        raise RunError(
            f"cannot replace {path}: {error.strerror}. The new file is {draft}: rename it."
        ) from None
