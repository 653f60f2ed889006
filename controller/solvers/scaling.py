"""Kernels that take arrays from the user's units to the solvers' and back."""

from __future__ import annotations

import math

import numpy as np

from controller.model import Complex, Indices
from controller.solvers.jit import kernel, leaf
from controller.solvers.linalg import Real, abs2

_RANK_ONE_TOLERANCE = 1e-6  # a few roundings of complex64, in which CSI often comes
_FULL_POWER = 1.0 - 1e-13  # so that no order of summation finds the power above its limit


@leaf
def balance(G: Complex, H: Complex, gains: Real, g: Complex, h: Complex) -> None:
    """g[s, m] ⊗ h[s, m] = G[s, :, m] ⊗ (H[s, m] · gains), with the two factors of like size."""
    top = 0.0
    for u in range(len(gains)):
        top = max(top, gains[u])
    per_top = 1.0 / top
    for s in range(g.shape[0]):
        for m in range(g.shape[1]):
            # Nothing is squared, so no split of scale can overflow.
            out = into = 1e-300
            for n in range(g.shape[2]):
                out = max(out, abs(G[s, n, m].real) + abs(G[s, n, m].imag))
            for u in range(h.shape[2]):
                into = max(into, abs(H[s, m, u].real) + abs(H[s, m, u].imag))
            size = math.sqrt(out * into * top)
            out, into = size / out, size / into
            for n in range(g.shape[2]):
                g[s, m, n] = complex(G[s, n, m].real * out, G[s, n, m].imag * out)
            for u in range(h.shape[2]):
                scale = into * (gains[u] * per_top)
                h[s, m, u] = complex(H[s, m, u].real * scale, H[s, m, u].imag * scale)


@leaf
def split_rank_one(cascade: Complex, g: Complex, h: Complex) -> bool:
    """Whether cascade[s, m] = g[s, m] ⊗ h[s, m] to rounding, for the g and h that this writes."""
    subcarriers, elements, antennas, width = cascade.shape
    for s in range(subcarriers):
        for m in range(elements):
            peak, row, column = 0.0, 0, 0
            for n in range(antennas):
                for u in range(width):
                    if abs2(cascade[s, m, n, u]) > peak:
                        peak, row, column = abs2(cascade[s, m, n, u]), n, u
            size = math.sqrt(peak)
            scale = 1.0 / math.sqrt(size) if peak > 0.0 else 0.0
            turn = cascade[s, m, row, column].conjugate() * (scale * scale)
            for u in range(width):
                h[s, m, u] = cascade[s, m, row, u] * scale
            error = 0.0
            for n in range(antennas):
                factor = g[s, m, n] = cascade[s, m, n, column] * turn * scale
                for u in range(width):
                    error += abs2(cascade[s, m, n, u] - factor * h[s, m, u])
            if error > _RANK_ONE_TOLERANCE**2 * peak * antennas * width:
                return False
    return True


@kernel
def limit_power(precoders: Complex, user_offsets: Indices, stream_offsets: Indices) -> Complex:
    """The diagonal blocks of precoders (S, U, L), each scaled down to a power of 1 if it is above."""
    limited = np.empty(precoders.shape, np.complex128)
    for s in range(len(precoders)):
        for k in range(len(user_offsets) - 1):
            power = 0.0
            for u in range(user_offsets[k], user_offsets[k + 1]):
                for stream in range(stream_offsets[k], stream_offsets[k + 1]):
                    power += abs2(precoders[s, u, stream])
            scale = math.sqrt(_FULL_POWER / max(power, _FULL_POWER))
            for u in range(user_offsets[k], user_offsets[k + 1]):
                for stream in range(precoders.shape[2]):
                    own = stream_offsets[k] <= stream < stream_offsets[k + 1]
                    limited[s, u, stream] = precoders[s, u, stream] * scale if own else 0j
    return limited
