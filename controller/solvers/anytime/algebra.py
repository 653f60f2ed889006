"""Keep each design's Q, Z and Z⁻¹ in step with its rows and precoders, and score it."""

from __future__ import annotations

from controller.model import Indices
from controller.solvers.anytime.jit import inlined, leaf
from controller.solvers.anytime.lane_maths import at_least
from controller.solvers.anytime.lanes import WIDTH, Lanes, conj, fma, lane, log, pair, real_part, spread
from controller.solvers.anytime.swarm import Swarm

# The search assumes a noise that keeps tr(F Q Fᴴ) / noise in this range. Above it single precision
# cancels, and below it the rate drowns in rounding. The best design hardly depends on the SNR out there.
MOST_SNR = 3000.0
LEAST_SNR = 0.03
_PIVOTS_IN_A_PRODUCT = 8  # MOST_SNR to this power fits single precision


@inlined
def weigh(covariance: Lanes, users: Indices, row: Lanes, out: Lanes) -> Lanes:
    """out (U,) = Q rowᴴ. Returns row Q rowᴴ."""
    power = spread(0j)
    for k in range(len(users) - 1):
        for u in range(users[k], users[k + 1]):
            total = spread(0j)
            for v in range(users[k], users[k + 1]):
                total = fma(total, covariance[u, v], conj(spread(row[v])))
            out[u] = total
            power = fma(power, total, spread(row[u]))
    return real_part(power)


@inlined
def multiply(matrix: Lanes, vector: Lanes, out: Lanes) -> None:
    """out = matrix · vector, two rows at a time so that the sums overlap in the processor."""
    last = len(matrix) - 1
    for i in range(0, len(matrix), 2):
        j = min(i + 1, last)
        first = second = spread(0j)
        for k in range(matrix.shape[1]):
            first = fma(first, matrix[i, k], vector[k])
            second = fma(second, matrix[j, k], vector[k])
        out[i], out[j] = first, second


@inlined
def dot(x: Lanes, y: Lanes) -> Lanes:
    """xᴴ y."""
    total = spread(0j)
    for i in range(len(x)):
        total = fma(total, conj(x[i]), y[i])
    return total


@leaf
def invert(matrix: Lanes, pivots: Lanes, noise: float) -> None:
    """In place, by Gauss-Jordan, for a matrix that is noise · I plus a positive semidefinite one."""
    size = len(matrix)
    for p in range(size):
        pivots[p] = at_least(real_part(matrix[p, p]), noise)
        scale = 1.0 / pivots[p]
        matrix[p, p] = spread(1 + 0j)
        for j in range(size):
            matrix[p, j] *= scale
        for i in range(size):
            if i != p:
                factor = matrix[i, p] * -1.0
                matrix[i, p] = spread(0j)
                for j in range(size):
                    matrix[i, j] = fma(matrix[i, j], factor, matrix[p, j])


@leaf
def refresh(swarm: Swarm, work: Lanes) -> None:
    """Compute all that follows from the rows and precoders afresh, which also clears built-up rounding."""
    rows, heard, inverse = swarm.rows, swarm.heard, swarm.inverse
    subcarriers, chains, width = rows.shape
    strongest = 1e-6
    for s in range(subcarriers):
        _square(swarm.precoders[s], swarm.users, swarm.streams, swarm.covariance[s])
        trace = spread(0.0)
        for t in range(chains):
            power = weigh(swarm.covariance[s], swarm.users, rows[s, t], work[0])
            heard[s, t, t] = pair(power, 0.0)
            trace += power
            for i in range(t):
                total = spread(0j)
                for u in range(width):
                    total = fma(total, rows[s, i, u], work[0, u])
                heard[s, i, t], heard[s, t, i] = total, conj(total)
        for i in range(WIDTH):
            strongest = max(strongest, lane(trace, i))
    noise = swarm.noise[0] = min(max(swarm.true_noise, strongest / MOST_SNR), strongest / LEAST_SNR)
    for s in range(subcarriers):
        for t in range(chains):
            heard[s, t, t] += noise
            for i in range(chains):
                inverse[s, t, i] = heard[s, t, i]
        invert(inverse[s], swarm.pivots[s], noise)


@leaf
def score(swarm: Swarm) -> Lanes:
    """The sum over subcarriers of each design's rate in nats, at the assumed noise. Needs a `refresh`."""
    total, product, factors = spread(0.0), spread(1.0), 0
    for s in range(swarm.pivots.shape[0]):
        for t in range(swarm.pivots.shape[1]):
            if factors == _PIVOTS_IN_A_PRODUCT:
                total, product, factors = total + log(product), spread(1.0), 0
            product *= swarm.pivots[s, t] * (1.0 / swarm.noise[0])
            factors += 1
    return total + log(product)


@inlined
def _square(precoder: Lanes, users: Indices, streams: Indices, covariance: Lanes) -> None:
    for k in range(len(users) - 1):
        for u in range(users[k], users[k + 1]):
            for v in range(users[k], u + 1):
                total = spread(0j)
                for j in range(streams[k], streams[k + 1]):
                    total = fma(total, precoder[u, j], conj(precoder[v, j]))
                covariance[v, u], covariance[u, v] = conj(total), total
