"""PDD in plain NumPy, in the paper's letters: the peer of the benchmark and the reference of the tests.

It takes the same start and schedule as the kernels, but has no budget and no restart after a runaway.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from controller.model import effective_rate
from controller.solvers.pdd.schedule import plan_for
from controller.solvers.pdd.variables import random_start


def adjoint(a):
    return a.conj().swapaxes(-1, -2)


class NumpyPdd:
    """Arrays lead with the subcarrier axis. Each `update_*` method minimises one block."""

    def __init__(self, problem, start, noise):
        self.problem, self.noise, self.chains = problem, noise, len(problem.reach)
        self.s, self.s_bar, self.phi = start.s.copy(), start.s_bar.copy(), start.phi.copy()
        self.codes, self.P = start.codes.copy(), start.p.copy()
        self.xi, self.mu, self.lam, self.tau = 0.0, 0 * self.s, 0 * self.s, 0 * self.phi
        users, streams = problem.user_offsets, problem.stream_offsets
        self.blocks = [(slice(*users[k : k + 2]), slice(*streams[k : k + 2])) for k in range(len(users) - 1)]
        self.multipliers = np.zeros((len(self.P), len(self.blocks)))
        self.F = self.channel(self.phi)

    def channel(self, phi):
        g, h, cascade, direct = self.problem[:4]
        if g.size:
            return direct + (g.swapaxes(1, 2) * phi) @ h
        return direct + np.tensordot(phi, cascade, (0, 1))

    def heaviest(self, weights):
        return linear_sum_assignment(np.where(self.problem.reach, weights, -np.inf), maximize=True)[1]

    def update_weights_and_receiver(self):
        self.A = self.F @ self.P
        heard = self.s[:, None] * self.A
        self.W = np.eye(heard.shape[2]) + adjoint(heard) @ heard / self.noise
        self.U = adjoint(np.linalg.solve(self.W, adjoint(heard))) / self.noise

    def update_selection_copy(self, rho, binary):
        a, b = 1 + self.s**2, self.s + rho * self.mu + self.s**2 + rho * self.lam * self.s
        self.s_bar = b / a
        if binary:
            self.s_bar = np.bincount(self.heaviest(2 * b - a), minlength=len(a)).astype(float)

    def update_selection(self, rho):
        UW, off = self.U @ self.W, 1 - self.s_bar
        Q = ((UW @ adjoint(self.U)) * (self.A @ adjoint(self.A)).swapaxes(1, 2)).real.mean(0)
        Q += (1 + np.diag(1 + off**2)) / (2 * rho)
        g = 2 * (UW * self.A.conj()).real.sum(2).mean(0)
        g -= self.xi + self.mu + off * self.lam - (self.chains + self.s_bar) / rho
        self.s = np.linalg.solve(Q, g / 2)

    def update_phases(self, rho):
        g, h, cascade, direct = self.problem[:4]
        DU = self.s[:, None] * self.U
        X = DU @ self.W @ adjoint(DU)
        aim = DU @ self.W - X @ direct @ self.P
        if g.size:
            K = h @ self.P
            B = ((g.conj() @ X @ g.swapaxes(1, 2)) * (K.conj() @ K.swapaxes(1, 2))).mean(0)
            b = ((g.conj() @ aim) * K.conj()).sum(2).mean(0)
        else:
            CP = cascade @ self.P[:, None]
            B = np.tensordot(CP.conj(), X[:, None] @ CP, ((0, 2, 3), (0, 2, 3))) / len(X)
            b = np.tensordot(CP.conj(), aim, ((0, 2, 3), (0, 1, 2))) / len(X)
        b += (self.problem.states[self.codes] - rho * self.tau) / (2 * rho)
        self.phi = np.linalg.solve(B + np.eye(len(b)) / (2 * rho), b)
        self.F = self.channel(self.phi)

    def update_codes(self, rho):
        self.codes = np.abs((self.phi + rho * self.tau)[:, None] - self.problem.states).argmin(1)

    def update_precoders(self):
        O = adjoint(self.F) @ (self.s[:, None] * self.U)  # noqa: E741
        D = O @ self.W
        C = D @ adjoint(O)
        for sub in range(len(C)):
            for k, (rows, columns) in enumerate(self.blocks):
                values, vectors = np.linalg.eigh(C[sub, rows, rows])
                turned = adjoint(vectors) @ D[sub, rows, columns]
                nu = power_multiplier(values, (np.abs(turned) ** 2).sum(1), self.multipliers[sub, k])
                self.multipliers[sub, k] = nu
                self.P[sub, rows, columns] = vectors @ (turned / (values + nu)[:, None])

    def step(self, rho, rho_phi, binary):
        s, phi = self.s, self.phi
        self.update_weights_and_receiver()
        self.update_selection_copy(rho, binary)
        self.update_selection(rho)
        self.update_phases(rho_phi)
        self.update_codes(rho_phi)
        self.update_precoders()
        return max(np.abs(self.s - s).max(), np.abs(self.phi - phi).max())

    def residuals(self):
        s, v = self.s, self.problem.states[self.codes]
        return s.sum() - self.chains, s - self.s_bar, s * (1 - self.s_bar), self.phi - v

    def update_duals(self, rho, rho_phi):
        count, copy, binary, phase = self.residuals()
        self.xi += count / rho
        self.mu += copy / rho
        self.lam += binary / rho
        self.tau += phase / rho_phi

    def feasible_rate(self):
        rows = self.channel(self.problem.states[self.codes])[:, self.heaviest(self.s)]
        return effective_rate(rows, [self.P[:, r, c] for r, c in self.blocks], 1.0)


def power_multiplier(values, energies, nu):
    """The least ν ≥ 0 with Σ energies / (values + ν)² ≤ 1, by Newton's method, which beats bisection."""
    floor = 1e-12 * values.sum() + 1e-100
    nu = max(nu, floor)
    for _ in range(40):
        terms = energies / (values + nu) ** 2
        power = terms.sum()
        if abs(power - 1) < 1e-6 or (power < 1 and nu <= floor) or power == 0:
            break
        nu = max(nu + (np.sqrt(power) - 1) * power / (terms / (values + nu)).sum(), floor)
    return nu


def solve(problem, options, seed):
    """The trace of one run: rate, violation and inner steps for each outer round."""
    start, _ = random_start(problem, seed)
    plan = plan_for(problem, options, start.a)
    x = NumpyPdd(problem, start, plan.noise)
    penalty, threshold, rows = plan.penalty, plan.threshold, []
    for _ in range(plan.max_rounds):
        rho, rho_phi = penalty * plan.selection_scale, penalty * plan.phase_scale
        steps, moved = 0, np.inf
        while steps < plan.inner_steps and moved > plan.inner_tolerance * min(1.0, threshold):
            moved = x.step(rho, rho_phi, penalty < plan.binary_below)
            steps += 1
        h = max(np.abs(residual).max() for residual in x.residuals())
        rows.append((x.feasible_rate(), h, steps))
        if h < plan.tolerance:
            break
        if h < threshold or not plan.either_or:
            x.update_duals(rho, rho_phi)
        if h >= threshold or not plan.either_or:
            penalty *= plan.shrink
        threshold = plan.shrink * h
    return dict(zip(("rate", "violation", "steps"), np.array(rows).T, strict=True))
