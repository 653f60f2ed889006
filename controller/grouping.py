"""Elements that move together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from controller.model import Channel, Complex, Design, Indices


class Groups:
    """The surface cut into blocks, whose elements all take the same code."""

    def __init__(
        self, elements: int, shape: tuple[int, int] | None = None, block: tuple[int, int] | None = None
    ) -> None:
        """Blocks are numbered row by row. Those at the right and bottom edges may be smaller."""
        rows, columns = shape or (1, elements)
        height, width = block or (1, 1)
        row, column = np.divmod(np.arange(elements), columns)
        self.of_element: Indices = row // height * -(-columns // width) + column // width
        self._first, self.sizes = np.unique(self.of_element, return_index=True, return_counts=True)[1:]
        self.count = len(self.sizes)
        #: The rows and columns of groups, if the surface's shape is known.
        self.shape = (-(-rows // height), -(-columns // width)) if shape else None
        #: (groups, 2) each group's mean row and column, from the middle of the surface.
        self.centres = np.stack(
            [
                np.bincount(self.of_element, at - (size - 1) / 2) / self.sizes
                for at, size in ((row, rows), (column, columns))
            ],
            axis=1,
        )

    def codes(self, pattern: ArrayLike) -> tuple[int, ...]:
        """Each element's code, from each group's."""
        return tuple(np.asarray(pattern)[self.of_element].tolist())

    def spread(self, cascade: Complex) -> Complex:
        """(…, groups, N, U) as (…, M, N, U), in even shares. Right for codes that keep to the groups."""
        return (cascade / self.sizes[:, None, None])[..., self.of_element, :, :]

    def channel(self, channel: Channel) -> Channel:
        members = np.split(np.argsort(self.of_element, kind="stable"), np.cumsum(self.sizes)[:-1])
        if channel.C is not None:
            sums = [channel.C[:, group].sum(axis=1) for group in members]
        else:
            assert channel.G is not None and channel.H is not None
            sums = [channel.G[:, :, group] @ channel.H[:, group] for group in members]
        return replace(channel, G=None, H=None, C=np.stack(sums, axis=1))

    def narrow(self, design: Design) -> Design:
        return replace(design, codes=design.codes[self._first])

    def widen(self, design: Design) -> Design:
        return replace(design, codes=design.codes[self.of_element])
