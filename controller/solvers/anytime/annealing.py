"""The thorough search: sixteen designs cool together, and the better ones replace the worse."""

from __future__ import annotations

from controller.model import Complex, Indices
from controller.solvers.anytime.algebra import refresh, score
from controller.solvers.anytime.jit import leaf
from controller.solvers.anytime.lane_maths import NEVER, random_state
from controller.solvers.anytime.lanes import WIDTH, Lanes, empty, lane, spread, where
from controller.solvers.anytime.moves import (
    breed,
    build_all_rows,
    rank,
    scatter_antennas,
    swap_antenna,
    tune_precoders,
)
from controller.solvers.anytime.phases import sweep_full_rank, sweep_rank_one
from controller.solvers.anytime.swarm import Swarm, build_row, make_swarm
from controller.solvers.clock import expired, now
from controller.solvers.jit import kernel
from controller.solvers.problem import Problem

_COOLED = 0.4  # the share of the heat that is left at the quench
_QUENCH = 0.85  # the progress from which there is no heat
_LAST_BREEDING = 0.8
_SWEEPS_A_GENERATION = 2
_SURVIVORS = 8
_SWAP_CHANCE = 0.2  # nats
_EVENNESS, _LEAST_EVENNESS = 0.15, 1e-4
_FIRST_SWAPS = 3


@kernel
def anneal(
    problem: Problem,
    codes: Indices,
    antennas: Indices,
    precoders: Complex,
    afresh: bool,
    heat: float,
    seed: int,
    sweeps: int,
    deadline: float,
) -> int:
    """Replace a feasible design with the best at the end of one cooling, which may be a worse one.

    The designs start as copies of it, or with random codes and antennas if `afresh`. The cooling is
    spread over `sweeps` or over the time, whichever ends first. Returns the sweeps made.
    """
    swarm = make_swarm(problem, seed)
    subcarriers, count, width = problem.direct.shape
    chains = len(antennas)
    work, terms = empty((3, max(width, chains)), 0j), empty((subcarriers, 4, max(chains, 3)), 0j)
    gains, every_row = empty((chains,), 0.0), empty((subcarriers, count, width), 0j)
    _start(swarm, codes, antennas, precoders, afresh)
    refresh(swarm, work)
    slope: Lanes = spread(0.0)
    started, made, sweep_s = now(), 0, 0.0
    while made < sweeps and not expired(deadline - sweep_s):
        made += 1
        progress = max(made / sweeps, (now() + sweep_s - started) / (deadline - started))
        warmth = max(0.0, 1.0 - progress / _QUENCH)
        jolts = slope * (heat * (_COOLED + (1.0 - _COOLED) * warmth) * (warmth > 0.0))
        before = now()
        if problem.g.shape[1]:
            slope = sweep_rank_one(swarm, jolts, work, terms, deadline)
        else:
            slope = sweep_full_rank(swarm, jolts, work, deadline)
        tune_precoders(swarm, _LEAST_EVENNESS + _EVENNESS * warmth, work)
        refresh(swarm, work)
        sweep_s = min(now() - before, 2.0 * sweep_s) if made > 1 else now() - before  # a stall is no guide
        if (
            made % _SWEEPS_A_GENERATION == 1
            and progress < _LAST_BREEDING
            and not expired(deadline - 4 * sweep_s)
        ):
            _next_generation(swarm, afresh and made == 1, every_row, work, gains)
    _extract(swarm, codes, antennas, precoders)
    return made


@leaf
def _next_generation(swarm: Swarm, first: bool, every_row: Lanes, work: Lanes, gains: Lanes) -> None:
    """Phases adapt to the antennas that they serve, so a swap seldom pays at once. Copies must make one."""
    threshold = chance = spread(0.0)
    if not first:
        ranks = rank(score(swarm))
        breed(swarm, ranks, _SURVIVORS)
        refresh(swarm, work)
        threshold, chance = (
            where(ranks < _SURVIVORS, 0.0, NEVER / 2),
            where(ranks < _SURVIVORS, 0.0, _SWAP_CHANCE),
        )
    if every_row.shape[1] > len(swarm.antennas):
        build_all_rows(swarm, every_row)
        for _ in range(_FIRST_SWAPS if first else 1):
            swap_antenna(swarm, every_row, threshold, chance, work, gains)


@leaf
def _start(swarm: Swarm, codes: Indices, antennas: Indices, precoders: Complex, afresh: bool) -> None:
    for t in range(len(antennas)):
        swarm.antennas[t] = spread(antennas[t])
    if afresh:
        scatter_antennas(swarm)
    for m in range(len(codes)):
        if afresh:
            swarm.codes[m], swarm.phases[m] = random_state(swarm.states, swarm.random)
        else:
            swarm.codes[m], swarm.phases[m] = spread(codes[m]), spread(swarm.states[codes[m]])
    for s in range(len(precoders)):
        for u in range(precoders.shape[1]):
            for j in range(precoders.shape[2]):
                swarm.precoders[s, u, j] = spread(precoders[s, u, j])
        for t in range(len(antennas)):
            build_row(swarm, s, swarm.antennas[t], swarm.rows[s, t])


@leaf
def _extract(swarm: Swarm, codes: Indices, antennas: Indices, precoders: Complex) -> None:
    ranks, best = rank(score(swarm)), 0
    for i in range(WIDTH):
        if lane(ranks, i) == 0:
            best = i
    for m in range(len(codes)):
        codes[m] = lane(swarm.codes[m], best)
    for t in range(len(antennas)):
        antennas[t] = lane(swarm.antennas[t], best)
    for s in range(len(precoders)):
        for u in range(precoders.shape[1]):
            for j in range(precoders.shape[2]):
                precoders[s, u, j] = lane(swarm.precoders[s, u, j], best)
