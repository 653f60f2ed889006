"""`--concatenate`: files that each hold some of the frames.

Files with the same variables form a series, such as G_1, G_2 and so on beside H_1, H_2. A batch takes one
file from each series, and a series of one file serves every batch.
"""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.files.expressions import FUNCTIONS
from controller.files.formats import list_variables
from controller.files.frames import Batch, Frames, frame_count
from controller.files.layout import Layout, choose_sources
from controller.files.maps import Maps
from controller.files.names import natural_order, numeric_order, without_last_number
from controller.files.variable import Variable, name_after, with_grids


@dataclass(frozen=True)
class Member:
    """One file of a series, with its variables listed but closed: there may be more than can stay open."""

    path: Path
    variables: list[Variable]
    alias: str | None  # the name for an only variable that is named after its file

    def open(self, open_files: ExitStack) -> list[Variable]:
        return _renamed(with_grids(list_variables(self.path, open_files)), self.alias)


def _renamed(variables: list[Variable], alias: str | None) -> list[Variable]:
    return [replace(variables[0], name=alias)] if alias else variables


def _closed() -> np.ndarray:
    raise ValueError("the file is closed")


def list_members(paths: Sequence[Path], maps: Maps) -> list[Member]:
    """List the files in natural order.

    A .npy or CSV file names its variable after itself, so f1.npy, f2.npy and so on are given one name for
    it: the one that a map uses, or else `f`.
    """
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("--concatenate is given one file twice. Name each file once.")
    listed = {path: _closed_list(path) for path in sorted(paths, key=lambda path: natural_order(str(path)))}
    lone = {path: own[0].name for path, own in listed.items() if [v.name for v in own] == [name_after(path)]}
    words = {word for given in maps.values() if given for word in re.findall(r"[\w.-]+", given.variable)}
    words -= set(FUNCTIONS)
    named = {without_last_number(name): name for name in lone.values() if name in words}

    def alias(name: str) -> str:
        stem = without_last_number(name)
        if name in words or stem in named:
            return name if name in words else named[stem]
        is_all = maps.get("C") and len(words) == 1 and stem != "D"  # then any such file is the cascade
        return min(words) if is_all else stem or "frame"

    aliases = {path: alias(name) for path, name in lone.items()}
    return [Member(path, _renamed(own, aliases.get(path)), aliases.get(path)) for path, own in listed.items()]


def _closed_list(path: Path) -> list[Variable]:
    """A file's variables with their names and shapes only, so that no values stay in memory."""
    with ExitStack() as open_files:
        closed = {v.name: replace(v, open=v.open and _closed) for v in list_variables(path, open_files)}
    return with_grids(
        [replace(v, cells=tuple(closed[cell.name] for cell in v.cells)) for v in closed.values()]
    )


def first_of_each(members: Sequence[Member]) -> list[Member]:
    """The files that bring a variable which no file before them has."""
    seen: set[str] = set()
    firsts = []
    for member in members:
        if not (names := {variable.name for variable in member.variables}) <= seen:
            firsts.append(member)
        seen |= names
    return firsts


def with_new_variables(batches: Sequence[Sequence[Member]]) -> list[int]:
    """The numbers of the later batches that bring a variable which no batch before them has."""
    firsts = {member.path for member in first_of_each([member for batch in batches for member in batch])}
    firsts -= {member.path for member in batches[0]}
    return [number for number, batch in enumerate(batches) if any(each.path in firsts for each in batch)]


def doubts_of_order(batches: Sequence[Sequence[Member]]) -> Iterator[str]:
    """A warning if natural order, which knows no signs or decimal points, seems to shuffle the files."""
    for series in zip(*batches, strict=True):
        for one, other in pairwise(str(member.path) for member in series):
            if numeric_order(one) > numeric_order(other):
                yield (
                    f"{one} is read before {other}, since signs and decimal points do not count in natural "
                    "order. If the order matters, number the files 0, 1, 2 and so on."
                )
                return


def batches_of(members: Sequence[Member], maps: Maps, holds_direct: bool) -> list[list[Member]]:
    """Group the files into batches, each of which holds every mapped variable once."""
    distinct = {v.name: v for member in reversed(members) for v in member.variables}
    sources = choose_sources(list(distinct.values()), maps, holds_direct)
    wanted = {variable.name for source in sources.values() for variable in source.variables}
    series: dict[frozenset[str], list[Member]] = {}
    for member in members:
        names = frozenset(wanted.intersection(variable.name for variable in member.variables))
        if not names:
            raise InputError(f"{member.path} holds none of {', '.join(sorted(wanted))}. Leave the file out.")
        for other, files in series.items():
            if other != names and other & names:
                has, lacks = (member, files[0]) if names - other else (files[0], member)
                raise InputError(
                    f"{lacks.path} has no {min(names - other or other - names)!r}, which {has.path} has. "
                    "To be concatenated, files need the same variables."
                )
        series.setdefault(names, []).append(member)
    longest = max(series.values(), key=len)
    for files in series.values():
        if len(files) not in (1, len(longest)):
            raise InputError(
                f"there are {len(longest)} files like {longest[0].path}, and {len(files)} like "
                f"{files[0].path}. Give as many of each."
            )
    return [[files[place % len(files)] for files in series.values()] for place in range(len(longest))]


def check_alike(first: Sequence[Layout], other: Sequence[Layout]) -> None:
    """Refuse a later batch that cannot follow the first."""
    for one, two in zip(first, other, strict=True):
        if one.source.keys == two.source.keys and frame_count([one]) > 1:
            raise InputError(
                f"{one.source} has {frame_count([one])} frames, which would repeat for each of the other "
                "files. Split it as they are split, or join them into one."
            )
        sizes: list[Mapping[str, int]] = [
            {axis: n for axis, n in each.lengths.items() if axis != "frame"} for each in (one, two)
        ]
        if sizes[0] != sizes[1]:
            raise InputError(
                f"{two.source} has {two.source.describe_shape()}, and {one.source} has "
                f"{one.source.describe_shape()}. To be concatenated, files may differ only in their frames."
            )


class Concatenated(Frames):
    """Batches one after another. Only one is open at a time; `first` is open already."""

    def __init__(self, first: Batch, counts: Sequence[int], open_batch: Callable[[int], Batch]) -> None:
        self._starts = [0, *accumulate(counts)]
        self._open_batch = open_batch
        self._number, self._batch = 0, first

    def __len__(self) -> int:
        return self._starts[-1]

    def _find(self, index: int) -> tuple[Batch, int]:
        number = bisect_right(self._starts, index) - 1
        if number != self._number:
            batch = self._open_batch(number)
            if len(batch) != self._starts[number + 1] - self._starts[number]:
                batch.close()
                raise InputError(f"{batch.layouts[0].source} changed while it was read. Start again.")
            self._batch.close()
            self._number, self._batch = number, batch
        return self._batch, index - self._starts[number]

    def _read(self, index: int) -> dict[str, np.ndarray]:
        batch, place = self._find(index)
        return batch[place]

    def noise_dbm(self, index: int) -> float | None:
        batch, place = self._find(index % len(self))
        return batch.noise_dbm(place)

    def close(self) -> None:
        self._batch.close()
