"""One frame in the solvers' units: the noise is 1, and so is each user's power budget."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model import Channel, Complex, Design, Indices, System
from controller.solvers.effective import effective_rows, rate, spread_evenly
from controller.solvers.linalg import Real
from controller.solvers.scaling import balance, limit_power, split_rank_one

Reach = NDArray[np.bool_]

_MULTIPLY_S = 2e-9  # one complex multiply-add in a kernel, on a slow core
_FETCH_S = 9e-9  # one entry of a cascade too large for the processor's cache
_CACHED_BYTES = 2**20
_FINISH_CALLS_S = 30e-6


class Problem(NamedTuple):
    """Arrays are C-contiguous and writable, but no solver may change them. Kernels can take it whole.

    C[s, m] is g[s, m] ⊗ h[s, m] or cascade[s, m]; the form that is not in use has M = 0.
    """

    g: Complex  # (S, M, N)
    h: Complex  # (S, M, U)
    cascade: Complex  # (S, M, N, U)
    direct: Complex  # (S, N, U)
    states: Complex  # (2^Q,)
    user_offsets: Indices  # (K + 1,) user k owns antennas user_offsets[k] to user_offsets[k + 1] − 1
    stream_offsets: Indices  # (K + 1,) likewise for its streams
    reach: Reach  # (T, N) whether a chain can take an antenna
    amplitudes: Real  # (U,) √mW of the user that owns each antenna
    given_cascade: Complex  # the cascade as it came, for the final score, even if g and h stand in for it
    wideband: bool

    @property
    def elements(self) -> int:
        return self.g.shape[1] + self.cascade.shape[1]

    @property
    def finish_s(self) -> float:
        """A cautious estimate of the time that `finish` takes."""
        subcarriers, _, width = self.direct.shape
        chains = len(self.reach)
        summed = self.given_cascade.shape[1] or self.elements // 3  # G and H go through BLAS
        multiplies = subcarriers * width * (chains * (summed + 4 * chains) + 4 * width)
        fetches = subcarriers * width * chains * self.elements * (self.given_cascade.nbytes > _CACHED_BYTES)
        return _FINISH_CALLS_S + _MULTIPLY_S * multiplies + _FETCH_S * fetches

    def even_precoders(self, subcarriers: int | None = None) -> Complex:
        """(S, U, L) equal power on each user's first L_k antennas."""
        shape = (subcarriers or len(self.direct), len(self.amplitudes), self.stream_offsets[-1])
        precoders = np.zeros(shape, np.complex128)
        spread_evenly(self.user_offsets, self.stream_offsets, precoders)
        return precoders

    def joined(self, blocks: tuple[Complex, ...]) -> Complex:
        """(S, U, L) a Design's precoders in these units, or even ones if it has other subcarriers."""
        precoders = self.even_precoders()
        edges = (itertools.pairwise(offsets.tolist()) for offsets in (self.user_offsets, self.stream_offsets))
        for block, (first, last), (start, stop) in zip(blocks, *edges, strict=True):
            if block.ndim == 2 or len(block) == len(precoders):
                precoders[:, first:last, start:stop] = block / self.amplitudes[first]
        return precoders

    def finish(
        self,
        codes: Indices,
        antennas: Indices,
        precoders: Complex,
        details: dict[str, Any] | None = None,
        trace: dict[str, Real] | None = None,
    ) -> Design:
        """The design in the user's units, with its exact rate. `precoders` is block-diagonal (S, U, L)."""
        g, h = self.g, self.h
        if self.given_cascade.shape[1]:
            g, h = g[:, :0], h[:, :0]
        selected = effective_rows(g, h, self.given_cascade, self.direct, self.states, codes, antennas)
        return self.score(selected, codes, antennas, precoders, details, trace)

    def score(
        self,
        selected: Complex,
        codes: Indices,
        antennas: Indices,
        precoders: Complex,
        details: dict[str, Any] | None = None,
        trace: dict[str, Real] | None = None,
    ) -> Design:
        """`finish`, for a design whose selected rows (S, T, U) are known."""
        limited = limit_power(precoders, self.user_offsets, self.stream_offsets)
        bits = rate(selected, limited, self.user_offsets, self.stream_offsets) / math.log(2)
        scaled = (limited if self.wideband else limited[0]) * self.amplitudes[:, None]
        rows, columns = self.user_offsets.tolist(), self.stream_offsets.tolist()
        blocks = [
            scaled[..., rows[k] : rows[k + 1], columns[k] : columns[k + 1]].copy()
            for k in range(len(rows) - 1)
        ]
        return Design(codes.copy(), antennas.copy(), tuple(blocks), bits, details or {}, trace or {})


def normalise(system: System, channel: Channel) -> Problem:
    states, user_offsets, stream_offsets, reach, amplitudes = layout(system)
    gains = amplitudes / math.sqrt(channel.noise_mw)
    subcarriers, antennas, width = channel.subcarriers, system.antennas, system.user_antennas
    g = np.empty((subcarriers, system.elements, antennas), np.complex128)
    h = np.empty((subcarriers, system.elements, width), np.complex128)
    cascade = given = np.empty((subcarriers, 0, antennas, width), np.complex128)
    if channel.C is None:
        assert channel.G is not None and channel.H is not None
        balance(_read_only(channel.G), _read_only(channel.H), gains, g, h)
    else:
        given = channel.C * gains
        if not split_rank_one(given, g, h):
            g, h, cascade = g[:, :0], h[:, :0], given
    direct = (
        np.zeros((subcarriers, antennas, width), np.complex128) if channel.D is None else channel.D * gains
    )
    return Problem(
        g,
        h,
        cascade,
        direct,
        states,
        user_offsets,
        stream_offsets,
        reach,
        amplitudes,
        given,
        channel.wideband,
    )


@lru_cache(maxsize=16)
def layout(system: System) -> tuple[Complex, Indices, Indices, Reach, Real]:
    """The fields of a Problem that stay the same from frame to frame."""
    antennas = [user.antennas for user in system.users]
    return (
        np.array(system.states, np.complex128),
        np.cumsum([0, *antennas], dtype=np.int64),
        np.cumsum([0, *(user.streams for user in system.users)], dtype=np.int64),
        _reach(system),
        np.repeat([math.sqrt(user.power_mw) for user in system.users], antennas),
    )


def _reach(system: System) -> Reach:
    reach = np.full((system.rf_chains, system.antennas), system.banks is None)
    served = min(reach.shape)
    if system.banks is not None:
        # Imported here because SciPy is slow to load.
        from scipy.sparse import csgraph, csr_matrix

        for chain, bank in enumerate(system.banks):
            reach[chain, list(bank)] = True
        served = int(np.sum(csgraph.maximum_bipartite_matching(csr_matrix(reach)) >= 0))
    if served < system.rf_chains:
        raise ValueError(
            f"only {served} of the {system.rf_chains} chains can have an antenna of their own. "
            "Use fewer chains, or let them reach more antennas."
        )
    return reach


def _read_only(array: Complex) -> Complex:
    """numba compiles apart for writable and read-only arrays, so frames of both kinds go in as read-only."""
    view = array.view() if array.flags.aligned else array.copy()
    view.setflags(write=False)
    return view
