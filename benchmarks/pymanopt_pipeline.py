"""The usual research pipeline: manifold optimisation of continuous phases, then rounding.

Only the conjugate gradient is pymanopt's, and it is given the analytic gradient. Narrowband G and H only.
"""

from __future__ import annotations

import numpy as np
import pymanopt
from pymanopt.manifolds import ComplexCircle
from pymanopt.optimizers import ConjugateGradient
from scipy.linalg import block_diag

from benchmarks.numpy_so import select_greedy, water_fill
from benchmarks.yardstick import Frame
from controller.model import Complex, Design, System, effective_rate, even_precoders

ROUNDS = 3
ITERATIONS = 60


def solve(system: System, frame: Frame, seed: int = 0) -> Design:
    G = frame["G"].astype(np.complex128) / np.sqrt(system.noise_mw)
    H = frame["H"].astype(np.complex128)
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(system.elements))
    precoders = even_precoders(system)
    for _ in range(ROUNDS):
        precoded = H @ block_diag(*precoders)
        antennas = select_greedy((G * phases) @ precoded, system.rf_chains)
        phases = best_phases(G[antennas], precoded, phases)
        precoders = water_fill(system, (G[antennas] * phases) @ H)
    codes = np.abs(phases[:, None] - system.states).argmin(axis=1)
    selected = (G[antennas] * system.states[codes]) @ H
    precoders = water_fill(system, selected)
    return Design(codes, antennas, tuple(precoders), effective_rate(selected[None], precoders, 1.0))


def phase_problem(G: Complex, K: Complex) -> pymanopt.Problem:
    """Minimise −ln det(I + A Aᴴ) over unit phases φ, with A = G diag(φ) K."""
    manifold, identity = ComplexCircle(len(K)), np.eye(len(G))
    G_adjoint, K_conjugate = G.conj().T, K.conj()

    @pymanopt.function.numpy(manifold)
    def cost(phases: Complex) -> float:
        A = (G * phases) @ K
        return -np.linalg.slogdet(identity + A @ A.conj().T)[1]

    @pymanopt.function.numpy(manifold)
    def gradient(phases: Complex) -> Complex:
        A = (G * phases) @ K
        return -2 * ((G_adjoint @ np.linalg.solve(identity + A @ A.conj().T, A)) * K_conjugate).sum(axis=1)

    return pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)


def best_phases(G: Complex, K: Complex, start: Complex) -> Complex:
    optimizer = ConjugateGradient(max_iterations=ITERATIONS, verbosity=0)
    return optimizer.run(phase_problem(G, K), initial_point=start).point
