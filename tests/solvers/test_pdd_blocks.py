"""Each block update minimises its block of the augmented Lagrangian, and agrees with plain NumPy."""

import itertools
import math

import numpy as np
import pytest

from benchmarks.numpy_pdd import NumpyPdd, adjoint
from controller.solvers.pdd import antennas, inner, phases, products, wmmse
from controller.solvers.pdd.variables import random_start
from controller.solvers.problem import normalise
from tests.solvers.cases import FORMS, blocks, gaussian, make, selections

RHO, RHO_PHI, NOISE = 0.7, 1.9, 1.6
MODERATE = [name for name in FORMS if "dB" not in name]


class Point:
    """An infeasible point with non-zero duals, for the kernels and for NumPy alike."""

    def __init__(self, **form):
        self.system, channel = make(**form)
        self.problem = normalise(self.system, channel)
        self.rng = rng = np.random.default_rng(1)
        self.x, self.dual = x, dual = random_start(self.problem, 0)
        for real in (x.s, x.s_bar, dual.xi, dual.mu, dual.lam):
            real[:] = rng.uniform(0.1, 0.9, real.shape)
        x.phi[:], dual.tau[:] = gaussian(rng, 2, len(x.phi))
        self.peer = peer = NumpyPdd(self.problem, x, NOISE)
        peer.xi, peer.mu, peer.lam, peer.tau = dual.xi[0], dual.mu.copy(), dual.lam.copy(), dual.tau.copy()
        peer.update_weights_and_receiver()
        x.a[:] = peer.A
        for a, root, receiver in zip(x.a, x.root, x.receiver, strict=True):
            wmmse.update_weights(a, x.s, NOISE, root)
            wmmse.update_receiver(a, x.s, NOISE, root, receiver)
        self.W, self.U = adjoint(x.root) @ x.root, adjoint(np.linalg.solve(x.root, x.receiver))
        self.r = x.receiver * x.s

    def lagrangian(self, **changed):
        """As the paper defines it."""
        now = {"W": self.W, "U": self.U} | self.x._asdict() | changed
        W, U, s, s_bar, phi, codes, p = (now[k] for k in ("W", "U", "s", "s_bar", "phi", "codes", "p"))
        xi, mu, lam, tau = self.dual
        error = adjoint(U) @ (s[:, None] * (self.peer.channel(phi) @ p)) - np.eye(p.shape[2])
        E = error @ adjoint(error) + NOISE * adjoint(U) @ U
        mse = np.mean(np.trace(W @ E, axis1=1, axis2=2).real - np.linalg.slogdet(W)[1])
        gaps = np.r_[s.sum() - self.peer.chains + RHO * xi, s - s_bar + RHO * mu, s * (1 - s_bar) + RHO * lam]
        phase_gaps = np.abs(phi - self.problem.states[codes] + RHO_PHI * tau)
        return mse + gaps @ gaps / (2 * RHO) + phase_gaps @ phase_gaps / (2 * RHO_PHI)

    def assert_minimum(self, name, value, project=lambda moved: moved, slack=0.0):
        least = self.lagrangian(**{name: value})
        for _ in range(10):
            step = 1e-4 * gaussian(self.rng, *value.shape)
            step = step if np.iscomplexobj(value) else step.real
            for moved in (value + step, value - step):
                assert self.lagrangian(**{name: project(moved)}) > least - slack


@pytest.fixture(params=MODERATE)
def point(request):
    return Point(**FORMS[request.param])


def test_weights_and_receiver(point):
    np.testing.assert_allclose(point.W, point.peer.W, atol=1e-9)
    np.testing.assert_allclose(point.U, point.peer.U, atol=1e-9)
    point.assert_minimum("W", point.W, lambda w: (w + adjoint(w)) / 2)
    point.assert_minimum("U", point.U)


@pytest.mark.parametrize("binary", [False, True])
def test_selection_copy(point, binary):
    x, dual = point.x, point.dual
    antennas.update_selection_copy(x.s, dual.mu, dual.lam, RHO, point.problem.reach, binary, x.s_bar)
    point.peer.update_selection_copy(RHO, binary)
    np.testing.assert_allclose(x.s_bar, point.peer.s_bar)
    if binary:
        choices = [np.isin(range(len(x.s)), list(pick)) * 1.0 for pick in selections(point.system)]
        assert point.lagrangian() == pytest.approx(min(point.lagrangian(s_bar=c) for c in choices))
    else:
        point.assert_minimum("s_bar", x.s_bar)


def test_selection(point):
    x, (xi, mu, lam, _) = point.x, point.dual
    antennas.update_selection(x.a, x.receiver, NOISE, point.peer.chains, x.s_bar, xi[0], mu, lam, RHO, x.s)
    point.peer.update_selection(RHO)
    np.testing.assert_allclose(x.s, point.peer.s, atol=1e-9)
    point.assert_minimum("s", x.s)


@pytest.mark.parametrize(
    ("form", "dense"),
    [(FORMS[name], False) for name in MODERATE]
    + [(FORMS[name], True) for name in MODERATE if "cascade" not in name]
    + [({"elements": 90}, False), ({"elements": 33}, True)],
)
def test_phases(form, dense):
    point = Point(**form)
    x, (g, h, cascade, _, states) = point.x, point.problem[:5]
    e, move = np.empty_like(x.root), np.empty_like(x.phi)
    for sub in range(len(e)):
        phases.misfit(point.r[sub], x.a[sub], x.root[sub], e[sub])
    phases.penalty_pull(x.phi, x.codes, states, point.dual.tau, RHO_PHI, move)
    if dense:
        phases.solve_phases_dense(
            g.swapaxes(1, 2).copy(), h.swapaxes(1, 2).copy(), point.r, e, x.p, RHO_PHI, move
        )
    else:
        phases.solve_phases_low_rank(g, h, cascade, point.r, e, x.p, RHO_PHI, move, 1e-12, math.inf)
    point.peer.update_phases(RHO_PHI)
    np.testing.assert_allclose(x.phi + move, point.peer.phi, atol=1e-8)
    point.assert_minimum("phi", x.phi + move)


def test_codes(point):
    x = point.x
    phases.update_codes(x.phi, point.dual.tau, point.problem.states, RHO_PHI, x.codes)
    point.peer.update_codes(RHO_PHI)
    np.testing.assert_array_equal(x.codes, point.peer.codes)
    for m, code in itertools.product(range(len(x.codes)), range(len(point.problem.states))):
        other = np.where(np.arange(len(x.codes)) == m, code, x.codes)
        assert point.lagrangian(codes=other) >= point.lagrangian()


@pytest.mark.parametrize("gain", [1.0, 30.0], ids=["at the power limit", "inside it"])
def test_precoders(point, gain):
    x, problem, peer = point.x, point.problem, point.peer
    x.phi[:] *= gain
    peer.F = peer.channel(x.phi)
    offsets = problem.user_offsets, problem.stream_offsets
    for sub, f in enumerate(peer.F):
        wmmse.update_precoders(point.r[sub], x.root[sub], f, *offsets, x.multipliers[sub], x.p[sub])
    peer.update_precoders()
    np.testing.assert_allclose(x.p, peer.P, atol=1e-5)

    def feasible(p):
        limited = np.zeros_like(p)
        for rows, columns in blocks(problem):
            size = np.linalg.norm(p[:, rows, columns], axis=(1, 2), keepdims=True)
            limited[:, rows, columns] = p[:, rows, columns] / np.maximum(size, 1)
        return limited

    np.testing.assert_allclose(feasible(x.p), x.p, atol=1e-12)
    point.assert_minimum("p", x.p, feasible, slack=1e-6)


def test_violation_and_duals(point):
    peer, states = point.peer, point.problem.states
    worst = max(np.abs(residual).max() for residual in peer.residuals())
    assert inner.violation(point.x, states, peer.chains) == pytest.approx(worst)
    inner.update_duals(point.x, point.dual, states, peer.chains, RHO, RHO_PHI)
    peer.update_duals(RHO, RHO_PHI)
    np.testing.assert_allclose(np.concatenate(point.dual), np.r_[peer.xi, peer.mu, peer.lam, peer.tau])
    point.x.phi[0] = np.nan
    assert inner.violation(point.x, states, peer.chains) == math.inf


@pytest.mark.parametrize("name", [name for name in MODERATE if "cascade" not in name])
def test_descent_follows_numpy(name):
    point = Point(**FORMS[name])
    assert (
        inner.descend(point.problem, point.x, point.dual, RHO, RHO_PHI, NOISE, False, 5, 0.0, math.inf) == 5
    )
    for _ in range(5):
        point.peer.step(RHO, RHO_PHI, False)
    for ours, peers in ((point.x.s, point.peer.s), (point.x.phi, point.peer.phi), (point.x.p, point.peer.P)):
        np.testing.assert_allclose(ours, peers, atol=1e-4)


def test_products_at_every_ragged_size():
    rng = np.random.default_rng(0)
    for rows, count, columns in itertools.product((1, 3, 4, 9), (0, 1, 6), (1, 3, 4, 5, 11)):
        a, b = gaussian(rng, count, rows), gaussian(rng, count, columns)
        np.testing.assert_allclose(products.times(products.transposed(a), b, products.PLAIN), a.T @ b)
        np.testing.assert_allclose(products.times(a, b, products.TRANSPOSE), a.T @ b)
        np.testing.assert_allclose(products.times(a, b, products.ADJOINT), adjoint(a) @ b)
        gram = products.times(b, b, products.GRAM)
        np.testing.assert_allclose(np.triu(gram), np.triu(adjoint(b) @ b), atol=1e-12)


@pytest.mark.parametrize("size", [1, 3, 4, 5, 14])
def test_cholesky_solve(size):
    rng = np.random.default_rng(size)
    a, x = gaussian(rng, size, size), gaussian(rng, size)
    matrix = a @ adjoint(a) + np.eye(size)
    expected = np.linalg.solve(matrix, x)
    products.factorise(matrix, 1.0)
    products.substitute(matrix, x)
    np.testing.assert_allclose(x, expected)
