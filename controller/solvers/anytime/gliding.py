"""The quick search: from random codes, all elements follow the rate's gradient together."""

from __future__ import annotations

import math

import numpy as np

from controller.model import Complex, Indices
from controller.solvers.anytime import jit
from controller.solvers.anytime.gradient import factor, gradients, make_scratch
from controller.solvers.anytime.lanes import WIDTH, Lanes, lane
from controller.solvers.anytime.stepping import drift, jump
from controller.solvers.anytime.surface import build_rows, find_slopes, make_surface, scaled
from controller.solvers.clock import expired, now, share
from controller.solvers.effective import precode_all
from controller.solvers.jit import kernel
from controller.solvers.linalg import abs2, copy
from controller.solvers.problem import Problem
from controller.solvers.selection import select_greedy, swap_antennas

_GAIN_STEPS = 8
_FEWEST_GAIN_STEPS = (
    3  # even past the deadline: they cost less than scaling the frame, and win most of the gain
)
_GAIN_SHARE = 0.3  # of the time
_RATE_STEPS, _MOST_RATE_STEPS = 24, 96  # for each subcarrier, and in all
_STEPS_BETWEEN_SWAPS = 5
_GAIN_RESTLESSNESS, _FIRST_RESTLESSNESS, _LAST_RESTLESSNESS = 0.5, 0.3, -0.1
_PRECODER_STEP = 2.0
# Of all chains together, through random phases. Outside this range single precision loses the gradient.
_LEAST_SNR, _MOST_SNR = 1e-3, 1e6


@kernel
def glide(
    problem: Problem, codes: Indices, antennas: Indices, precoders: Complex, seed: int, deadline: float
) -> None:
    """Write the best design that it passes, or the last if it drifts. `precoders` also gives the start."""
    surface = make_surface(problem, seed)
    users, streams = problem.user_offsets, problem.stream_offsets
    subcarriers, count, width = problem.direct.shape
    chains, columns = len(antennas), precoders.shape[2]
    drifting = subcarriers > 1
    steps = min(_RATE_STEPS * subcarriers, _MOST_RATE_STEPS)
    everyone = np.empty(count, np.int64)
    for n in range(count):
        everyone[n] = n
    every_row = np.empty((subcarriers, count, width), np.complex128)
    every_precoded = np.empty((subcarriers, count, columns), np.complex128)

    # As in SO, channel gain comes first, since it needs no choice of antennas.
    gain_ends = share(deadline, _GAIN_SHARE)
    build_rows(surface, everyone, 1.0, every_row)
    for step in range(_GAIN_STEPS):
        if step >= _FEWEST_GAIN_STEPS and expired(gain_ends):
            break
        find_slopes(surface, everyone, every_row)
        if drifting:
            drift(surface, 0.0)
        else:
            jump(surface, _GAIN_RESTLESSNESS)
        build_rows(surface, everyone, 1.0, every_row)
    precode_all(every_row, precoders, users, streams, every_precoded)
    select_greedy(every_precoded, problem.reach, antennas, deadline)

    chosen, tuned = antennas.copy(), precoders.copy()
    rows = np.empty((subcarriers, chains, width), np.complex128)
    weights = np.empty((subcarriers, chains, width), np.complex128)
    slopes = np.empty(precoders.shape, np.complex128)
    scratch = make_scratch(chains, width, columns)
    scale = 1.0 / surface.amplitude
    noise = min(max(scale * scale, chains / _MOST_SNR), chains / _LEAST_SNR)
    best, started = -math.inf, now()
    _keep(surface.codes, chosen, tuned, codes, antennas, precoders)
    for step in range(steps):
        if expired(deadline):
            return
        build_rows(surface, chosen, scale, rows)
        rate = 0.0
        for s in range(subcarriers):
            rate += factor(rows[s], tuned[s], users, streams, noise, scratch)
            gradients(rows[s], users, streams, scratch, weights[s], slopes[s])
        if rate > best and not drifting:
            best = rate
            _keep(surface.codes, chosen, tuned, codes, antennas, precoders)
        elapsed = now() - started
        step_s = elapsed / (step + 1)
        last = step == steps - 1 or expired(deadline - step_s)
        if last and not drifting:
            return
        progress = max((step + 2) / steps, (elapsed + step_s) / (deadline - started))
        for s in range(subcarriers):
            _step_precoder(slopes[s], users, streams, tuned[s])
        find_slopes(surface, chosen, weights)
        if drifting:
            drift(surface, min(progress, 1.0))
            _keep(surface.codes, chosen, tuned, codes, antennas, precoders)
            if last:
                return
            continue
        jump(surface, _FIRST_RESTLESSNESS + (_LAST_RESTLESSNESS - _FIRST_RESTLESSNESS) * progress**2)
        if step % _STEPS_BETWEEN_SWAPS == _STEPS_BETWEEN_SWAPS - 2 and progress < 0.8:
            build_rows(surface, everyone, 1.0, every_row)
            precode_all(every_row, tuned, users, streams, every_precoded)
            swap_antennas(every_precoded, problem.reach, chosen, deadline)


@jit.leaf
def _step_precoder(slope: Complex, users: Indices, streams: Indices, precoder: Complex) -> None:
    """Each user's precoder takes a step along its own gradient, and returns to full power."""
    for k in range(len(users) - 1):
        size = 1e-300
        for u in range(users[k], users[k + 1]):
            for j in range(streams[k], streams[k + 1]):
                size += abs2(slope[u, j])
        step, power = _PRECODER_STEP / math.sqrt(size), 0.0
        for u in range(users[k], users[k + 1]):
            for j in range(streams[k], streams[k + 1]):
                precoder[u, j] += scaled(slope[u, j], step)
                power += abs2(precoder[u, j])
        scale = 1.0 / math.sqrt(power)
        for u in range(users[k], users[k + 1]):
            for j in range(streams[k], streams[k + 1]):
                precoder[u, j] = scaled(precoder[u, j], scale)


@jit.leaf
def _keep(
    blocks: Lanes, chosen: Indices, tuned: Complex, codes: Indices, antennas: Indices, precoders: Complex
) -> None:
    for m in range(len(codes)):
        codes[m] = lane(blocks[m // WIDTH], m % WIDTH)
    for t in range(len(antennas)):
        antennas[t] = chosen[t]
    for s in range(len(precoders)):
        copy(tuned[s], precoders[s])
