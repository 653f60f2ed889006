"""A model of received power, fitted to every reading: ‖d + Σ_k state[code_k] · c_k‖².

d and the c_k have one entry for a single link, and more where the power is summed over several.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from controller.model import Complex, Indices
from controller.search.surface import Real

_NULL_FLOOR = 0.25  # of the typical amplitude: errors scale with the reading, but not all the way to a null
_PRIOR = 0.004  # a reading's relative variance: what weighs the readings against small coefficients
_FAINT = 0.16  # of the direct path
_MOST_RANK = 4
_FRESH_STARTS, _DIRECT_STARTS, _KEPT_STARTS, _PROJECTIONS, _STEPS = 24, 8, 3, 40, 12
_DIRECTIONS, _CLIMBS = 48, 8


@dataclass(frozen=True)
class PowerModel:
    """The fitted paths, and how badly they explain the readings."""

    states: Complex
    paths: Complex  # (groups + 1, rank), the direct one first
    misfit: float = 0.0
    error: float = 0.0  # the RMS error of amplitude on the weaker readings

    def amplitude(self, patterns: Indices) -> Real:
        return np.linalg.norm(_regressors(self.states, patterns) @ self.paths, axis=1)

    def best_pattern(self, rng: np.random.Generator) -> Indices:
        """Line every group up with one direction of the sum, take the sum's own direction, and repeat."""
        directions = _gaussian(rng, _DIRECTIONS, self.paths.shape[1])
        for _ in range(_CLIMBS):
            along = directions.conj() @ self.paths[1:].T
            patterns = (along[:, :, None] * self.states).real.argmax(axis=2)
            directions = _regressors(self.states, patterns) @ self.paths
        return patterns[np.linalg.norm(directions, axis=1).argmax()]


def fit(
    states: Complex,
    patterns: Indices,
    amplitudes: Real,
    rank: int,
    rng: np.random.Generator,
    earlier: Complex | None = None,
) -> PowerModel:
    """`amplitudes` should be near 1. The problem has local minima, so several starts compete."""
    regressors = _regressors(states, patterns)
    weights = 1 / np.maximum(amplitudes, _NULL_FLOOR)
    ridge = _PRIOR * regressors.shape[1] * rank
    starts = _project(regressors, amplitudes, rank, rng)
    starts = starts if earlier is None else [earlier, *starts[:-1]]
    fits = [_refine(regressors, amplitudes, weights, ridge, start) for start in starts]
    paths, misfit = min(fits, key=lambda result: result[1])
    return PowerModel(states, paths, misfit)


def fit_any_rank(
    states: Complex,
    patterns: Indices,
    amplitudes: Real,
    rng: np.random.Generator,
    earlier: PowerModel | None = None,
) -> PowerModel:
    """The rank that explains the readings best for its number of unknowns, from amplitudes of any size."""
    unit, (readings, groups) = math.sqrt(np.mean(amplitudes**2)), patterns.shape
    models = []
    for rank in range(1, _MOST_RANK + 1):
        if rank == 1 or readings > 2.5 * rank * (groups + 1):
            start = earlier.paths / unit if earlier and earlier.paths.shape[1] == rank else None
            models.append(fit(states, patterns, amplitudes / unit, rank, rng, start))
    best = min(models, key=lambda model: readings * math.log(model.misfit) + 4 * model.paths.size)
    weakest = np.argsort(amplitudes)[: -(-readings // 2)]
    error = math.sqrt(np.mean((unit * best.amplitude(patterns[weakest]) - amplitudes[weakest]) ** 2))
    return PowerModel(states, best.paths * unit, best.misfit, error)


def _regressors(states: Complex, patterns: Indices) -> Complex:
    return np.c_[np.ones(len(patterns)), states[patterns]]


def _gaussian(rng: np.random.Generator, *shape: int) -> Complex:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def _project(regressors: Complex, amplitudes: Real, rank: int, rng: np.random.Generator) -> list[Complex]:
    """The best few of many starts, after alternating between the readings' sizes and the model."""
    readings, unknowns = regressors.shape
    adjoint, ridge = regressors.conj().T, 0.1 * unknowns * np.eye(min(readings, unknowns))
    if unknowns < readings:  # the same matrix either way, from the smaller system
        solution = np.linalg.solve(adjoint @ regressors + ridge, adjoint)
    else:
        solution = np.linalg.solve(regressors @ adjoint + ridge, regressors).conj().T
    sums = _gaussian(rng, _FRESH_STARTS, readings, rank)
    # Steered beams have much in common, and with a strong direct path random phases all end in local minima.
    # So some starts are that path alone, each with a faint random surface to choose a side for the phases.
    faint = _gaussian(rng, _DIRECT_STARTS, unknowns, rank) * _FAINT / math.sqrt(unknowns)
    sums[:_DIRECT_STARTS] = 1 + regressors @ faint
    for _ in range(_PROJECTIONS):
        paths = solution @ (sums * (amplitudes / (np.linalg.norm(sums, axis=2) + 1e-12))[:, :, None])
        sums = regressors @ paths
    errors = np.sum((np.linalg.norm(sums, axis=2) - amplitudes) ** 2, axis=1)
    return list(paths[np.argsort(errors)[:_KEPT_STARTS]])


def _refine(
    regressors: Complex, amplitudes: Real, weights: Real, ridge: float, paths: Complex
) -> tuple[Complex, float]:
    """Gauss-Newton on the weighted errors of amplitude, with a ridge."""
    best, least = paths, math.inf
    for _ in range(_STEPS):
        sums = regressors @ paths
        sizes = np.linalg.norm(sums, axis=1) + 1e-12
        misfit = float(np.sum((weights * (sizes - amplitudes)) ** 2) + ridge * np.sum(np.abs(paths) ** 2))
        if misfit < least:
            best, least = paths, misfit
        # Along the present direction of each sum, its size is linear in the paths.
        slopes = regressors.conj()[:, :, None] * (sums * (weights / sizes)[:, None])[:, None, :]
        rows, target = slopes.reshape(len(sums), -1).view(float), weights * amplitudes
        if rows.shape[1] < len(rows):
            solved = np.linalg.solve(rows.T @ rows + ridge * np.eye(rows.shape[1]), rows.T @ target)
        else:
            solved = rows.T @ np.linalg.solve(rows @ rows.T + ridge * np.eye(len(rows)), target)
        paths = solved.view(complex).reshape(paths.shape)
    return best, least
