"""Which of the surface's elements each position on a panel drives."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np

from controller.config.table import ANY_CASE, Count, Index, Table

Wiring = tuple[int, ...]  # wiring[i] is the surface's element at the board's position i


class Mounting(Table):
    """The keys that say how a panel is mounted and wired.

    Seen from the front, the surface's elements are numbered row by row from the top left.
    """

    shape: tuple[Count, Count] | None = None  # rows and columns, as mounted
    rotate: Literal[0, 90, 180, 270] = 0  # clockwise
    mirror: Annotated[Literal["left-right", "up-down"], ANY_CASE] | None = None  # before the rotation
    element_map: tuple[Index, ...] | None = None  # for each board position, its element on the upright panel

    def wire(self, places: np.ndarray, key: str) -> Wiring:
        """`places` holds the surface's elements where the panel is, flat if it has no shape."""
        if self.rotate or self.mirror:
            if places.ndim < 2:
                raise ValueError(f"{key} is rotated or mirrored, so it needs shape = [rows, columns]")
            places = np.rot90(places, self.rotate // 90)
            if self.mirror:
                places = np.flip(places, 1 if self.mirror == "left-right" else 0)
        upright = places.ravel()
        if self.element_map is None:
            return tuple(upright.tolist())
        if sorted(self.element_map) != list(range(len(upright))):
            raise ValueError(f"{key}.element_map must list each of 0 to {len(upright) - 1} once")
        return tuple(upright[list(self.element_map)].tolist())


def check_coverage(wirings: Sequence[Wiring], elements: int) -> None:
    drivers = Counter(element for wiring in wirings for element in wiring)
    if wrong := [element for element in range(elements) if drivers[element] != 1]:
        raise ValueError(
            f"element {wrong[0]} lies on {drivers[wrong[0]]} panels. "
            "Set each panel's shape and `at` so that together they tile the surface"
        )
