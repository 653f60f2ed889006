"""Sweeps over the elements, each in turn taking its best state while the others stay.

A sweep changes `codes`, keeps `channel` (S, N, U) in step with them, and returns how many it changed.

The rate's terms come from a Householder factorisation of [I, A], for the selected precoded rows A. Forming
I + A Aᴴ would lose them to rounding at high SNR, with fewer streams than chains or a channel of low rank.
"""

from __future__ import annotations

import math

import numpy as np

from controller.model import Complex, Indices
from controller.solvers.clock import expired, expired_at
from controller.solvers.effective import add_element, precode, take_rows
from controller.solvers.jit import inlined, kernel, leaf
from controller.solvers.linalg import Real, abs2, copy, deflate, energy, gram_factor
from controller.solvers.problem import Problem

_LEAST_GAIN = 1e-12  # relative; less than this may be rounding


@kernel
def sweep_gain(problem: Problem, weights: Real, codes: Indices, channel: Complex, deadline: float) -> int:
    """Maximise the channel gain Σ weights[u] |F[s, n, u]|², without forming the paper's M × M matrix."""
    g, h, cascade, states = problem.g, problem.h, problem.cascade, problem.states
    subcarriers, antennas, width = channel.shape
    weighted = np.empty(width, np.complex128)
    changed = 0
    for m in range(len(codes)):
        if expired_at(deadline, m, subcarriers):
            break
        # A change δ in the coefficient adds 2 Re(δ · linear) + |δ|² · square.
        linear, square = 0j, 0.0
        for s in range(subcarriers):
            if g.shape[1]:
                out = into = 0.0
                for u in range(width):
                    weighted[u] = h[s, m, u] * weights[u]
                    into += weights[u] * abs2(h[s, m, u])
                for n in range(antennas):
                    overlap = 0j
                    for u in range(width):
                        overlap += weighted[u] * channel[s, n, u].conjugate()
                    linear += overlap * g[s, m, n]
                    out += abs2(g[s, m, n])
                square += out * into
            else:
                for n in range(antennas):
                    for u in range(width):
                        linear += cascade[s, m, n, u] * channel[s, n, u].conjugate() * weights[u]
                        square += abs2(cascade[s, m, n, u]) * weights[u]
        best, most = codes[m], _LEAST_GAIN * square
        for code in range(len(states)):
            gain = _quadratic(states[code] - states[codes[m]], linear, square)
            if gain > most:
                best, most = code, gain
        if best != codes[m]:
            add_element(g, h, cascade, m, states[best] - states[codes[m]], channel)
            codes[m] = best
            changed += 1
    return changed


@kernel
def sweep_rate(
    problem: Problem, codes: Indices, antennas: Indices, precoders: Complex, channel: Complex, deadline: float
) -> int:
    """Maximise the exact rate, with the antennas and the precoders fixed."""
    g, h, cascade, states = problem.g, problem.h, problem.cascade, problem.states
    users, streams = problem.user_offsets, problem.stream_offsets
    subcarriers, chains, width = len(channel), len(antennas), precoders.shape[2]
    rows = np.empty((subcarriers, chains, channel.shape[2]), np.complex128)
    precoded = np.empty((subcarriers, chains, width), np.complex128)  # A
    step = np.empty((chains, width), np.complex128)  # the element's share of A
    deflated = np.empty((subcarriers, chains + 1, width), np.complex128)  # with a spare row for k
    lower = np.empty((subcarriers, chains, chains), np.complex128)
    whitened, gains = np.empty(chains, np.complex128), np.empty(len(states), np.float64)
    changed, stale, total = 0, True, 0.0
    for m in range(len(codes)):
        if expired_at(deadline, m, subcarriers):
            break
        if stale:  # factoring afresh after each change lets no rounding build up
            take_rows(channel, antennas, rows)
            stale, total = False, 0.0
            for s in range(subcarriers):
                precode(rows[s], precoders[s], users, streams, precoded[s])
                copy(precoded[s], deflated[s])
                total += gram_factor(deflated[s, :chains], lower[s])
        held = states[codes[m]]
        for code in range(len(states)):
            gains[code] = 0.0
        for s in range(subcarriers):
            if g.shape[1]:
                precode(h[s, m : m + 1], precoders[s], users, streams, deflated[s, chains:])
                linear, square = rank_one_terms(deflated[s], lower[s], g[s, m], antennas, whitened)
                for code in range(len(states)):
                    gain = _quadratic(states[code] - held, linear, square)
                    gains[code] += gain if subcarriers == 1 else math.log1p(gain)
            else:
                if expired(deadline):
                    return changed
                take_rows(cascade[s, m : m + 1], antennas, rows)
                precode(rows[0], precoders[s], users, streams, step)
                _add_rates(precoded[s], step, states, held, deflated[s, :chains], lower[s], gains)
        best, most = codes[m], gains[codes[m]] + _LEAST_GAIN * total
        for code in range(len(states)):
            if gains[code] > most:
                best, most = code, gains[code]
        if best != codes[m]:
            add_element(g, h, cascade, m, states[best] - held, channel)
            codes[m], stale = best, True
            changed += 1
    return changed


@inlined
def _quadratic(change: complex, linear: complex, square: float) -> float:
    return 2.0 * (change * linear).real + abs2(change) * square


@inlined
def rank_one_terms(
    deflated: Complex, lower: Complex, column: Complex, antennas: Indices, whitened: Complex
) -> tuple[complex, float]:
    """(c, d) such that adding δ g kᵀ to A multiplies det Z by 1 + 2 Re(δc) + |δ|² d, with Z = I + A Aᴴ.

    c = kᵀAᴴZ⁻¹g and d = |c|² + gᴴZ⁻¹g · kᵀ(I + AᴴA)⁻¹k*. The last factor is ‖k‖² − kᵀAᴴZ⁻¹A k*, which
    cancels at high SNR, so it is taken as the energy left in k after deflation instead.
    `deflated` and `lower` come from gram_factor(A), with k as one more row; g is column[antennas].
    """
    chains = len(antennas)
    linear, spread = 0j, 0.0
    for t in range(chains):
        root = lower[t, t].real
        total = column[antennas[t]]
        for i in range(t):
            total -= lower[t, i] * whitened[i]
        whitened[t] = total * (1.0 / root)
        spread += abs2(whitened[t])
        linear += deflate(deflated, chains, t, root) * whitened[t]
    return linear, abs2(linear) + spread * energy(deflated, chains)


@leaf
def _add_rates(
    precoded: Complex,
    step: Complex,
    states: Complex,
    held: complex,
    work: Complex,
    lower: Complex,
    rates: Real,
) -> None:
    """rates[code] += the rate with that state. A share of full rank has no shorter formula."""
    for code in range(len(states)):
        change = states[code] - held
        for t in range(work.shape[0]):
            for j in range(work.shape[1]):
                work[t, j] = precoded[t, j] + change * step[t, j]
        rates[code] += gram_factor(work, lower)
