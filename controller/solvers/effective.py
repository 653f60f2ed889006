"""The channel that a design makes, and its rate: in kernels, the mean over subcarriers in nats."""

from __future__ import annotations

import math

import numpy as np

from controller.model import Complex, Indices
from controller.solvers.clock import expired_at
from controller.solvers.jit import inlined, kernel, leaf
from controller.solvers.linalg import gram_factor


def effective_rows(
    g: Complex, h: Complex, cascade: Complex, direct: Complex, states: Complex, codes: Indices, rows: Indices
) -> Complex:
    """(S, len(rows), U) the given antennas' rows of F = D + Σ_m states[codes[m]] · C[m]."""
    weights, channel = _weights_and_rest(g, cascade, direct, states, codes, rows)
    channel += weights @ h  # BLAS is several times faster here than a kernel's loops
    return channel


@kernel
def _weights_and_rest(
    g: Complex, cascade: Complex, direct: Complex, states: Complex, codes: Indices, rows: Indices
) -> tuple[Complex, Complex]:
    """G's rows times the states, and all of F's rows that does not pass through G."""
    subcarriers, _, width = direct.shape
    weights = np.empty((subcarriers, len(rows), g.shape[1]), np.complex128)
    channel = np.empty((subcarriers, len(rows), width), np.complex128)
    for s in range(subcarriers):
        for t in range(len(rows)):
            n = rows[t]
            for u in range(width):
                channel[s, t, u] = direct[s, n, u]
            for m in range(g.shape[1]):
                weights[s, t, m] = states[codes[m]] * g[s, m, n]
        for m in range(cascade.shape[1]):
            weight = states[codes[m]]
            for t in range(len(rows)):
                n = rows[t]
                for u in range(width):
                    channel[s, t, u] += weight * cascade[s, m, n, u]
    return weights, channel


@inlined
def precode(
    rows: Complex, precoder: Complex, user_offsets: Indices, stream_offsets: Indices, out: Complex
) -> None:
    """out (R, L) = rows (R, U) · precoder (U, L), which is block-diagonal."""
    for k in range(len(user_offsets) - 1):
        for stream in range(stream_offsets[k], stream_offsets[k + 1]):
            for t in range(len(rows)):
                total = 0j
                for u in range(user_offsets[k], user_offsets[k + 1]):
                    total += rows[t, u] * precoder[u, stream]
                out[t, stream] = total


@kernel
def rate(selected: Complex, precoders: Complex, user_offsets: Indices, stream_offsets: Indices) -> float:
    """The mean of ln det(I + A Aᴴ), with A = selected (S, T, U) · precoders (S, U, L)."""
    subcarriers, chains, _ = selected.shape
    precoded = np.empty((chains, precoders.shape[2]), np.complex128)
    lower = np.empty((chains, chains), np.complex128)
    total = 0.0
    for s in range(subcarriers):
        precode(selected[s], precoders[s], user_offsets, stream_offsets, precoded)
        total += gram_factor(precoded, lower)
    return total / subcarriers


@leaf
def spread_evenly(user_offsets: Indices, stream_offsets: Indices, precoders: Complex) -> None:
    """Fill zeroed precoders (S, U, L) with equal power on each user's first L_k antennas."""
    for k in range(len(user_offsets) - 1):
        streams = stream_offsets[k + 1] - stream_offsets[k]
        for s in range(len(precoders)):
            for i in range(streams):
                precoders[s, user_offsets[k] + i, stream_offsets[k] + i] = 1.0 / math.sqrt(streams)


@leaf
def add_element(g: Complex, h: Complex, cascade: Complex, m: int, weight: complex, channel: Complex) -> None:
    """channel (S, N, U) += weight · C[m]."""
    subcarriers, antennas, width = channel.shape
    for s in range(subcarriers):
        for n in range(antennas):
            if g.shape[1]:
                factor = weight * g[s, m, n]
                for u in range(width):
                    channel[s, n, u] += factor * h[s, m, u]
            else:
                for u in range(width):
                    channel[s, n, u] += weight * cascade[s, m, n, u]


@leaf
def build_channel(
    g: Complex,
    h: Complex,
    cascade: Complex,
    states: Complex,
    codes: Indices,
    channel: Complex,
    deadline: float,
) -> bool:
    """Add every element to channel (S, N, U), which holds D. False if the deadline cut this short."""
    for m in range(len(codes)):
        if expired_at(deadline, m, len(channel)):
            return False
        add_element(g, h, cascade, m, states[codes[m]], channel)
    return True


@leaf
def take_rows(channel: Complex, antennas: Indices, selected: Complex) -> None:
    """selected[:, :T] = channel[:, antennas]."""
    for s in range(len(channel)):
        for t in range(len(antennas)):
            for u in range(channel.shape[2]):
                selected[s, t, u] = channel[s, antennas[t], u]


@leaf
def precode_all(
    channel: Complex, precoders: Complex, user_offsets: Indices, stream_offsets: Indices, out: Complex
) -> None:
    """`precode` on every subcarrier."""
    for s in range(len(channel)):
        precode(channel[s], precoders[s], user_offsets, stream_offsets, out[s])
