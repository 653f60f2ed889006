"""Antenna selection. `antennas[t]` is the antenna on chain t, or −1 while the chain is free.

`rows` (S, N, L) is the precoded channel of every antenna, and the aim is the sum over subcarriers of
ln det(I + A Aᴴ), with A the chosen rows.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from controller.model import Complex, Indices
from controller.solvers.clock import expired
from controller.solvers.jit import kernel, leaf
from controller.solvers.linalg import Real, abs2, deflate, energy, gram_factor

Reach = NDArray[np.bool_]

_LEAST_GAIN = 1e-11  # nats; less than this may be rounding, and could swap back and forth for ever


@kernel
def assign(reach: Reach, antennas: Indices, antenna: int) -> bool:
    """Give one more antenna a chain, moving others between chains if need be. False if there is no way.

    Banks may overlap, so this is a breadth-first search for an augmenting path of a bipartite matching.
    """
    chains = len(antennas)
    queue, source = np.empty(chains, np.int64), np.empty(chains, np.int64)
    for t in range(chains):
        source[t] = -2  # not reached; later, the chain whose antenna would move here, or −1 for the new one
        if antennas[t] == antenna:
            return False
    head, tail, chain = 0, 0, -1
    while True:
        moving = antenna if chain < 0 else antennas[chain]
        for t in range(chains):
            if source[t] == -2 and reach[t, moving]:
                source[t], queue[tail] = chain, t
                tail += 1
                if antennas[t] < 0:
                    free = t
                    while source[free] >= 0:
                        antennas[free] = antennas[source[free]]
                        free = source[free]
                    antennas[free] = antenna
                    return True
        if head == tail:
            return False
        chain = queue[head]
        head += 1


@kernel
def select_greedy(rows: Complex, reach: Reach, antennas: Indices, deadline: float) -> None:
    """Fill `antennas`, each time with the feasible antenna that adds the most rate. Overwrites `rows`.

    Past the deadline, the remaining picks look at the first subcarrier only.
    """
    subcarriers, count, _ = rows.shape
    scores = np.empty(count, np.float64)  # −1 once an antenna is taken or cannot be
    for n in range(count):
        scores[n] = 0.0
    for t in range(len(antennas)):
        antennas[t] = -1
    for _ in range(len(antennas)):
        if expired(deadline):
            subcarriers = 1
        for n in range(count):
            if scores[n] >= 0.0:
                scores[n] = 0.0
                for s in range(subcarriers):
                    gain = energy(rows[s], n)
                    scores[n] += gain if subcarriers == 1 else math.log1p(gain)
        best = 0
        for _ in range(count):
            best = _largest(scores)
            scores[best] = -1.0
            if assign(reach, antennas, best):
                break
        for s in range(subcarriers):
            root = math.sqrt(1.0 + energy(rows[s], best))
            for n in range(count):
                if scores[n] >= 0.0:
                    deflate(rows[s], n, best, root)


@kernel
def swap_antennas(rows: Complex, reach: Reach, antennas: Indices, deadline: float) -> int:
    """Make the best feasible swap of one antenna until none gains. Returns the number made."""
    subcarriers, count, streams = rows.shape
    chains = len(antennas)
    spare = count - chains
    order = np.empty(count, np.int64)
    work, lower = np.empty((count, streams), np.complex128), np.empty((count, chains), np.complex128)
    scratch = np.empty(chains, np.complex128)
    gains = np.empty(chains * spare, np.float64)
    for swaps in range(chains * spare):
        _chosen_first(antennas, order)
        for i in range(len(gains)):
            gains[i] = 0.0
        for s in range(subcarriers):
            if expired(deadline):
                return swaps
            for n in range(count):
                for j in range(streams):
                    work[n, j] = rows[s, order[n], j]
            gram_factor(work, lower)
            _add_swap_gains(work, lower, scratch, gains)
        while True:
            best = _largest(gains)
            if not gains[best] > _LEAST_GAIN:
                return swaps
            t = best // spare
            antennas[t] = -1
            if assign(reach, antennas, order[chains + best % spare]):
                break
            antennas[t], gains[best] = order[t], 0.0
    return chains * spare


@leaf
def _add_swap_gains(work: Complex, lower: Complex, scratch: Complex, gains: Real) -> None:
    """gains[t, j] += the change in ln det Z when spare row b_j replaces chosen row t, from `gram_factor`.

    det Z is multiplied by Z⁻¹[t, t] (1 + b (I + AᴴA)⁻¹ bᴴ) + |(b Aᴴ Z⁻¹)[t]|², in which nothing cancels.
    """
    count, chains = lower.shape
    for t in range(chains):
        diagonal = 0.0
        for i in range(t, chains):  # column t of L⁻¹
            total = 1.0 + 0j if i == t else 0j
            for k in range(t, i):
                total -= lower[i, k] * scratch[k]
            scratch[i] = total * (1.0 / lower[i, i].real)
            diagonal += abs2(scratch[i])
        for n in range(chains, count):
            overlap = 0j
            for i in range(t, chains):
                overlap += lower[n, i] * scratch[i]
            factor = diagonal * (1.0 + energy(work, n)) + abs2(overlap)
            gains[t * (count - chains) + n - chains] += math.log(factor)


@leaf
def _chosen_first(antennas: Indices, order: Indices) -> None:
    filled = len(antennas)
    for n in range(len(order)):
        chosen = False
        for t in range(len(antennas)):
            if antennas[t] == n:
                order[t], chosen = n, True
        if not chosen:
            order[filled] = n
            filled += 1


@leaf
def _largest(values: Real) -> int:
    best = 0
    for i in range(len(values)):
        if values[i] > values[best]:
            best = i
    return best
