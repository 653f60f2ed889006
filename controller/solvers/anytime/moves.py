"""The moves between sweeps, in all lanes at once: precoders, antennas, and copying the better designs."""

from __future__ import annotations

import numpy as np

from controller.solvers.anytime.algebra import dot, multiply, refresh, weigh
from controller.solvers.anytime.jit import leaf
from controller.solvers.anytime.lane_maths import NEVER, at_least, inner, normals, soft_log
from controller.solvers.anytime.lanes import (
    WIDTH,
    Lanes,
    anywhere,
    conj,
    fma,
    lane,
    load,
    permute,
    real_part,
    spread,
    sqrt,
    where,
)
from controller.solvers.anytime.swarm import Swarm, build_row

_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)


@leaf
def tune_precoders(swarm: Swarm, evenness: float, work: Lanes) -> None:
    """One step towards water-filling with no eigenvectors: P_k ← P_k + ∇_k / ‖∇_k‖, back at full power.

    ∇_k = F_kᴴ Z⁻¹ F_k P_k, and the optimum is a fixed point. Adding `evenness` · I keeps weak modes
    alive, so that a user's streams do not settle before the phases have. Needs a `refresh` after it.
    """
    users, streams, precoders, rows = swarm.users, swarm.streams, swarm.precoders, swarm.rows
    subcarriers, chains, _ = rows.shape
    for s in range(subcarriers):
        slopes = swarm.covariance[s]  # about to be out of date, so it serves as scratch
        for k in range(len(users) - 1):
            size = spread(1e-30)
            for j in range(streams[k + 1] - streams[k]):
                for t in range(chains):
                    total = spread(0j)
                    for u in range(users[k], users[k + 1]):
                        total = fma(total, rows[s, t, u], precoders[s, u, streams[k] + j])
                    work[0, t] = total
                multiply(swarm.inverse[s], work[0], work[1])
                for u in range(users[k], users[k + 1]):
                    total = spread(0j)
                    for t in range(chains):
                        total = fma(total, conj(rows[s, t, u]), work[1, t])
                    slopes[u, j] = total
                    size += inner(total, total)
            step, power = 1.0 / sqrt(size), spread(1e-30)
            for j in range(streams[k + 1] - streams[k]):
                for u in range(users[k], users[k + 1]):
                    entry = precoders[s, u, streams[k] + j] + slopes[u, j] * step
                    if u == users[k] + j:
                        entry += evenness
                    precoders[s, u, streams[k] + j] = entry
                    power += inner(entry, entry)
            scale = 1.0 / sqrt(power)
            for j in range(streams[k], streams[k + 1]):
                for u in range(users[k], users[k + 1]):
                    precoders[s, u, j] *= scale


@leaf
def build_all_rows(swarm: Swarm, every_row: Lanes) -> None:
    """every_row (S, N, U) = the effective channel of every antenna, for `swap_antenna`."""
    for s in range(every_row.shape[0]):
        for n in range(every_row.shape[1]):
            build_row(swarm, s, spread(n), every_row[s, n])


@leaf
def swap_antenna(
    swarm: Swarm, every_row: Lanes, threshold: Lanes, chance: Lanes, work: Lanes, gains: Lanes
) -> None:
    """Make each design's best swap, if its gain exceeds `threshold`.

    `chance` is the size of a random term in each gain. Putting row f on chain t multiplies det Z by
    Z⁻¹[t, t] (noise + f Q fᴴ − wᴴy) + |y[t]|², with w = F Q fᴴ and y = Z⁻¹w.
    """
    rows, inverse, antennas = swarm.rows, swarm.inverse, swarm.antennas
    subcarriers, chains, width = rows.shape
    q, w, y = work[0], work[1, :chains], work[2]
    most, chain, antenna = threshold, spread(-1.0), spread(-1.0)
    for n in range(every_row.shape[1]):
        start = spread(0.0)
        for t in range(chains):
            start = where(antennas[t] == n, NEVER, start)
        for t in range(chains):
            gains[t] = start + chance * normals(swarm.random)
        for s in range(subcarriers):
            power = weigh(swarm.covariance[s], swarm.users, every_row[s, n], q)
            multiply(rows[s], q, w)
            multiply(inverse[s], w, y)
            fresh = at_least(power - real_part(dot(w, y)), 0.0) + swarm.noise[0]
            for t in range(chains):
                gains[t] += soft_log(real_part(inverse[s, t, t]) * fresh + inner(y[t], y[t])) / subcarriers
        for t in range(chains):
            if swarm.reach[t, n]:
                better = gains[t] > most
                most, chain, antenna = (
                    where(better, gains[t], most),
                    where(better, t, chain),
                    where(better, n, antenna),
                )
    if not anywhere(chain > -1.0):
        return
    for t in range(chains):
        antennas[t] = where(chain == t, antenna, antennas[t])
    for s in range(subcarriers):
        for u in range(width):
            entry = spread(0j)
            for n in range(every_row.shape[1]):
                entry = where(antenna == n, every_row[s, n, u], entry)
            for t in range(chains):
                rows[s, t, u] = where(chain == t, entry, rows[s, t, u])
    refresh(swarm, work)


@leaf
def scatter_antennas(swarm: Swarm) -> None:
    """Move each chain to a random antenna that it reaches and no other chain has."""
    antennas = swarm.antennas
    for t in range(len(antennas)):
        most, chosen = spread(NEVER), antennas[t]
        for n in range(swarm.reach.shape[1]):
            if swarm.reach[t, n]:
                luck = normals(swarm.random)
                for other in range(len(antennas)):
                    if other != t:
                        luck = where(antennas[other] == n, NEVER, luck)
                chosen, most = where(luck > most, n, chosen), where(luck > most, luck, most)
        antennas[t] = chosen


@leaf
def rank(scores: Lanes) -> Lanes:
    """0 for the best design, and WIDTH − 1 for the worst."""
    scores = at_least(scores, NEVER)
    ranks = spread(0.0)
    for i in range(WIDTH):
        tie = where(load(_LANE_NUMBERS, 0) > i, 1.0, 0.0)
        ranks += where(scores == lane(scores, i), tie, where(scores < lane(scores, i), 1.0, 0.0))
    return ranks


@leaf
def breed(swarm: Swarm, ranks: Lanes, survivors: int) -> None:
    """Replace all but the best `survivors` with copies of those. Needs a `refresh` after it."""
    wanted = ranks
    for place in range(survivors, WIDTH):
        wanted = where(ranks == place, (place - survivors) % survivors, wanted)
    sources = spread(0.0)
    for i in range(WIDTH):
        sources = where(wanted == lane(ranks, i), i, sources)
    for m in range(len(swarm.codes)):
        swarm.codes[m], swarm.phases[m] = permute(swarm.codes[m], sources), permute(swarm.phases[m], sources)
    for t in range(len(swarm.antennas)):
        swarm.antennas[t] = permute(swarm.antennas[t], sources)
    for array in (swarm.precoders, swarm.rows):
        for s in range(array.shape[0]):
            for i in range(array.shape[1]):
                for j in range(array.shape[2]):
                    array[s, i, j] = permute(array[s, i, j], sources)
