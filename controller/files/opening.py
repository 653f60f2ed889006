"""Open CSI files as frames, and warn of whatever in them seems to be misread."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

from controller.errors import InputError, log
from controller.files.advice import advised_layout
from controller.files.concatenation import (
    Concatenated,
    batches_of,
    check_alike,
    doubts_of_order,
    list_members,
    with_new_variables,
)
from controller.files.doubts import doubts
from controller.files.formats import list_variables
from controller.files.frames import Batch, DirectInCascade, Frames, frame_count
from controller.files.layout import lay_out
from controller.files.maps import Maps, parse_maps
from controller.files.variable import with_grids
from controller.files.views import Expected
from controller.model import System

MANY_FILES = 200  # some systems allow 256 open ones


def open_frames(
    paths: Sequence[Path],
    system: System | None,
    maps: Sequence[str] = (),
    direct_in_cascade: DirectInCascade = None,
    *,
    concatenate: bool = False,
    surface: tuple[int, int] | None = None,
) -> Frames:
    """Open files that hold one channel between them, or raise InputError.

    They are read side by side, or one after another if `concatenate`. Without a `system`, the arrays' sizes
    are only checked against each other. `surface` has the rows and columns, if the config gives them.
    """
    if not paths:
        raise InputError("no CSI file is given. Name at least one.")
    if direct_in_cascade not in ("first", "last", None):
        raise InputError(f"--direct-in-cascade is {direct_in_cascade!r}. Give first or last.")
    parsed, expected = parse_maps(maps), Expected(system, direct_in_cascade is not None, surface)
    if concatenate:
        return _one_after_another(paths, parsed, expected, direct_in_cascade)
    with ExitStack() as open_files:
        try:
            variables = [each for path in paths for each in with_grids(list_variables(path, open_files))]
        except (InputError, OSError) as error:
            if len(paths) <= MANY_FILES:
                raise
            raise InputError(
                f"{error} Each file stays open. If they hold frames, add --concatenate."
            ) from None
        layouts = advised_layout(variables, parsed, expected)
        read = {variable.path for layout in layouts for variable in layout.source.variables}
        for path in paths:
            if path not in read:
                fix = "If it is part of the channel, give it a --map. For more frames, add --concatenate."
                log.warning("nothing is read from %s. %s", path, fix)
        batch = Batch(layouts, direct_in_cascade, variables, open_files)
        _warn(doubts(batch, parsed, expected))
        return batch


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)


def _one_after_another(
    paths: Sequence[Path], maps: Maps, expected: Expected, direct: DirectInCascade
) -> Frames:
    batches = batches_of(list_members(paths, maps), maps, expected.holds_direct)

    def open_batch(number: int) -> Batch:
        with ExitStack() as open_files:
            variables = [variable for member in batches[number] for variable in member.open(open_files)]
            return Batch(advised_layout(variables, maps, expected), direct, variables, open_files)

    with ExitStack() as on_failure:
        first = on_failure.enter_context(open_batch(0))
        counts = [len(first)]
        for batch in batches[1:]:  # so that a stray file stops the command before its first frame
            try:
                layouts = lay_out([v for member in batch for v in member.variables], maps, expected)
            except InputError as error:
                raise InputError(f"{error} The map does fit {batches[0][0].path}: check this file.") from None
            check_alike(first.layouts, layouts)
            counts.append(frame_count(layouts))
        warnings = list(doubts(first, maps, expected))
        for number in with_new_variables(batches):
            if not warnings:
                with open_batch(number) as later:
                    warnings = list(doubts(later, maps, expected))
        _warn([*warnings, *doubts_of_order(batches)])
        frames = Concatenated(first, counts, open_batch)
        on_failure.pop_all()
    return frames
