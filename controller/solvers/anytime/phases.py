"""Sweeps over the elements in all lanes at once.

Each element takes the state with the best change in rate plus Re(δ · a random number of size `heat`).
A sweep keeps the rows and Z⁻¹ in step, and returns the typical slope of the rate, which scales the next heat.
"""

from __future__ import annotations

from controller.solvers.anytime.algebra import dot, invert, multiply, weigh
from controller.solvers.anytime.jit import inlined, kernel, leaf
from controller.solvers.anytime.lane_maths import (
    NEVER,
    at_least,
    best_state,
    complex_normals,
    inner,
    soft_log,
)
from controller.solvers.anytime.lanes import (
    Lanes,
    anywhere,
    conj,
    empty,
    fma,
    pair,
    real_part,
    spread,
    sqrt,
    where,
)
from controller.solvers.anytime.swarm import Swarm, pick
from controller.solvers.clock import expired, expired_at


@leaf
def sweep_rank_one(swarm: Swarm, heat: Lanes, work: Lanes, terms: Lanes, deadline: float) -> Lanes:
    """For C[m] = g hᵀ, where a change δ multiplies det Z by |1 + δc|² + |δ|² a e.

    With q = Q h*, w = F q, x = Z⁻¹g and y = Z⁻¹w: a = gᴴx, c = wᴴx and e = hᵀq − wᴴy.
    `terms` (S, 4, ≥ T and 3) keeps g, x, y and (c, a, e) of each subcarrier between scoring and moving.
    """
    rows, inverse, states, phases = swarm.rows, swarm.inverse, swarm.states, swarm.phases
    subcarriers, chains, width = rows.shape
    q, w = work[0], work[1, :chains]
    slope = spread(0.0)
    for m in range(len(phases)):
        if expired_at(deadline, m, subcarriers):
            break
        held, linear, square = phases[m], spread(0j), spread(0.0)
        for s in range(subcarriers):
            g, x, y = terms[s, 0, :chains], terms[s, 1], terms[s, 2]
            for t in range(chains):
                g[t] = pick(swarm.g[s, m], swarm.antennas[t])
            power = weigh(swarm.covariance[s], swarm.users, swarm.h[s, m], q)
            multiply(rows[s], q, w)
            multiply(inverse[s], g, x)
            multiply(inverse[s], w, y)
            a, c, e = real_part(dot(g, x)), dot(w, x), at_least(power - real_part(dot(w, y)), 0.0)
            terms[s, 3, 0], terms[s, 3, 1], terms[s, 3, 2] = c, pair(a, 0.0), pair(e, 0.0)
            linear += c
            square += inner(c, c) + a * e
        field = conj(linear) - held * square
        slope += inner(field, field)
        jolt = complex_normals(swarm.random) * heat
        if subcarriers == 1:
            code, state = best_state(states, held, spread(-1.0), linear + jolt, square)
        else:
            code, state = _best_for_all_subcarriers(states, held, jolt, terms)
        change = state - held
        swarm.codes[m], phases[m] = code, state
        if anywhere(inner(change, change) > 0.0):
            for s in range(subcarriers):
                _update_inverse(inverse[s], change, terms[s])
                for t in range(chains):
                    weight = change * terms[s, 0, t]
                    for u in range(width):
                        rows[s, t, u] = fma(rows[s, t, u], weight, spread(swarm.h[s, m, u]))
    return sqrt(slope / len(phases))


@leaf
def _best_for_all_subcarriers(states: Lanes, held: Lanes, jolt: Lanes, terms: Lanes) -> Lanes:
    most, best, chosen = spread(NEVER), spread(0.0), spread(states[0])
    for code in range(len(states)):
        state = spread(states[code])
        change = state - held
        size, gain = inner(change, change), real_part(change * jolt) * 2.0
        for s in range(len(terms)):
            direct = change * terms[s, 3, 0] + 1.0
            gain += soft_log(
                inner(direct, direct) + size * real_part(terms[s, 3, 1]) * real_part(terms[s, 3, 2])
            )
        better = gain > most
        most, best, chosen = (
            where(better, gain, most),
            where(better, code, best),
            where(better, state, chosen),
        )
    return best, chosen


@inlined
def _update_inverse(inverse: Lanes, change: Lanes, terms: Lanes) -> None:
    """Woodbury: Z⁻¹ −= [x y] K [x y]ᴴ, with K = [[|δ|²e, δ + |δ|²c*], [·, −|δ|²a]] / (det Z's factor)."""
    x, y, c, a, e = terms[1], terms[2], terms[3, 0], real_part(terms[3, 1]), real_part(terms[3, 2])
    size, direct = inner(change, change), change * c + 1.0
    scale = -1.0 / at_least(inner(direct, direct) + size * a * e, 1e-4)
    xx, xy, yy = size * e * scale, (change + conj(c) * size) * scale, size * a * scale * -1.0
    for i in range(len(inverse)):
        with_x, with_y = fma(x[i] * xx, y[i], conj(xy)), fma(y[i] * yy, x[i], xy)
        for j in range(i + 1):
            entry = fma(fma(inverse[i, j], with_x, conj(x[j])), with_y, conj(y[j]))
            inverse[j, i], inverse[i, j] = conj(entry), entry


@kernel
def sweep_full_rank(swarm: Swarm, heat: Lanes, work: Lanes, deadline: float) -> Lanes:
    """For any C[m], whose selected rows B make Z(δ) = Z + δX + δ*Xᴴ + |δ|²Y, with X = B Q Fᴴ and Y = B Q Bᴴ.

    The second-order expansion of ln det Z(δ) proposes another state, and the determinant itself decides.
    """
    rows, heard, inverse, phases = swarm.rows, swarm.heard, swarm.inverse, swarm.phases
    subcarriers, chains, width = rows.shape
    shares = empty((subcarriers, chains, width), 0j)
    # Row t holds column t of Xᴴ and of Y, and once a state is proposed, row t of Z(δ)⁻¹ and of Z(δ).
    cross, own = empty((subcarriers, chains, chains), 0j), empty((subcarriers, chains, chains), 0j)
    solved, pivots = empty((chains, chains), 0j), empty((subcarriers, chains), 0.0)
    slope = spread(0.0)
    for m in range(len(phases)):
        if expired(deadline):
            break
        held, linear, square = phases[m], spread(0j), spread(0.0)
        for s in range(subcarriers):
            for t in range(chains):
                for u in range(width):
                    shares[s, t, u] = pick(swarm.cascade[s, m, u], swarm.antennas[t])
            first, second = _expand(swarm, s, shares[s], cross[s], own[s], solved, work)
            linear += first
            square += second
        field = conj(linear) - held * square
        slope += inner(field, field)
        jolt = complex_normals(swarm.random) * heat
        code, state = best_state(swarm.states, held, swarm.codes[m], linear + jolt, square)
        change = state - held
        gain = real_part(change * jolt) * 2.0
        for s in range(subcarriers):
            _try_change(heard[s], change, cross[s], own[s], pivots[s], swarm.noise[0])
            ratio = spread(1.0)
            for t in range(chains):
                ratio *= pivots[s, t] / swarm.pivots[s, t]
            gain += soft_log(ratio)
        taken = gain > 0.0
        if anywhere(taken):
            swarm.codes[m], phases[m] = where(taken, code, swarm.codes[m]), where(taken, state, held)
            change = where(taken, change, 0.0)
            for s in range(subcarriers):
                for t in range(chains):
                    swarm.pivots[s, t] = where(taken, pivots[s, t], swarm.pivots[s, t])
                    for u in range(width):
                        rows[s, t, u] = fma(rows[s, t, u], change, shares[s, t, u])
                    for i in range(chains):
                        heard[s, t, i] = where(taken, own[s, t, i], heard[s, t, i])
                        inverse[s, t, i] = where(taken, cross[s, t, i], inverse[s, t, i])
    return sqrt(slope / len(phases))


@leaf
def _expand(
    swarm: Swarm, s: int, share: Lanes, cross: Lanes, own: Lanes, solved: Lanes, work: Lanes
) -> Lanes:
    """tr(Z⁻¹X), and tr(Z⁻¹Y) − tr(Z⁻¹X Z⁻¹Xᴴ): the terms in δ and |δ|² of ln det Z(δ)."""
    inverse = swarm.inverse[s]
    for t in range(len(share)):
        weigh(swarm.covariance[s], swarm.users, share[t], work[0])
        multiply(swarm.rows[s], work[0], cross[t])
        multiply(share, work[0], own[t])
        multiply(inverse, cross[t], solved[t])
    linear, square = spread(0j), spread(0j)
    for t in range(len(share)):
        linear += conj(solved[t, t])
        for i in range(len(share)):
            square = fma(square, inverse[t, i], own[t, i] - dot(cross[i], solved[t]))
    return linear, real_part(square)


@leaf
def _try_change(heard: Lanes, change: Lanes, cross: Lanes, own: Lanes, pivots: Lanes, noise: float) -> None:
    """Overwrite `own` with Z(δ), and `cross` with its inverse."""
    size = inner(change, change)
    for t in range(len(heard)):
        for i in range(t + 1):
            entry = fma(heard[i, t] + own[t, i] * size, conj(change), cross[t, i])
            entry = fma(entry, change, conj(cross[i, t]))
            own[i, t] = cross[i, t] = entry
            own[t, i] = cross[t, i] = conj(entry)
    invert(cross, pivots, noise)
