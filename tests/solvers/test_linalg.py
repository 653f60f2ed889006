import numpy as np
import pytest

from controller.solvers import linalg
from tests.solvers.cases import gaussian, nats


@pytest.mark.parametrize("size", [1, 2, 7])
def test_cholesky_matches_numpy(size):
    root = gaussian(np.random.default_rng(size), size, size + 2)
    matrix = root @ root.conj().T
    lower = matrix.copy()
    linalg.cholesky(lower)
    np.testing.assert_allclose(np.tril(lower), np.linalg.cholesky(matrix), atol=1e-12)


@pytest.mark.parametrize("scale", [0.0, 1e-20, 1.0, 1e20])
@pytest.mark.parametrize(("size", "rank"), [(1, 1), (3, 3), (4, 1), (9, 9)])
def test_eigh_matches_numpy(size, rank, scale):
    root = gaussian(np.random.default_rng(size), size, rank)
    matrix = scale * root @ root.conj().T
    values, vectors = np.empty(size), np.empty((size, size), complex)
    linalg.eigh(matrix.copy(), size, values, vectors)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[::-1], atol=1e-13 * scale)
    np.testing.assert_allclose(matrix @ vectors, vectors * values, atol=1e-13 * scale)
    np.testing.assert_allclose(vectors.conj().T @ vectors, np.eye(size), atol=1e-13)


@pytest.mark.parametrize("snr_db", [-120, 0, 80, 140])
@pytest.mark.parametrize(("columns", "rank"), [(12, 6), (4, 4), (12, 1)])
def test_log_det_is_exact_at_any_snr_and_rank(columns, rank, snr_db):
    rng = np.random.default_rng(0)
    rows = gaussian(rng, 6, rank) @ gaussian(rng, rank, columns) * 10 ** (snr_db / 20)
    lower = np.zeros((6, 6), complex)
    # Rounding grows with the amplitude; forming A Aᴴ would make it grow with the power.
    tolerance = 1e-12 if snr_db <= 80 else 1e-9
    assert linalg.gram_factor(rows.copy(), lower) == pytest.approx(nats(rows), rel=tolerance, abs=0)
    gram = np.eye(6) + rows @ rows.conj().T
    np.testing.assert_allclose(lower @ lower.conj().T, gram, atol=1e-13 * np.abs(gram).max())
