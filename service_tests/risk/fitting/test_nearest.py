import numpy as np
import pytest

from msrm.risk.fitting.nearest_correlation import nearest_correlation, nearest_covariance
from msrm.risk.types import IllPosedError


def broken(size, seed):
    entries = np.triu(np.random.default_rng(seed).uniform(-1, 1, (size, size)), 1)
    return entries + entries.T + np.eye(size)


def alternating_projections(matrix):
    """Dykstra's method, which shares nothing with the dual solver."""
    current, correction = matrix, 0
    for _ in range(3000):
        values, vectors = np.linalg.eigh(shifted := current - correction)
        current = (vectors * np.maximum(values, 0)) @ vectors.T
        correction = current - shifted
        np.fill_diagonal(current, 1)
    return current


@pytest.mark.parametrize(("size", "seed"), [(3, 3), (8, 1), (25, 2)])
def test_it_agrees_with_alternating_projections(size, seed):
    matrix = broken(size, seed)
    nearest = nearest_correlation(matrix)
    np.testing.assert_allclose(nearest, alternating_projections(matrix), atol=1e-6)
    assert np.linalg.eigvalsh(nearest)[0] > -1e-13
    assert (np.diag(nearest) == 1).all()


def test_equal_correlations_go_to_their_bound():
    nearest = nearest_correlation(np.full((5, 5), -0.9) + 1.9 * np.eye(5))
    np.testing.assert_allclose(nearest[0, 1:], -1 / 4, atol=1e-9)


def test_a_covariance_keeps_its_variances_over_any_scales():
    sd = np.array([1e-6, 1, 1e6, 5, 0])
    matrix = broken(5, 0) * np.outer(sd, sd)
    expected = nearest_correlation(broken(5, 0)[:4, :4]) * np.outer(sd[:4], sd[:4])
    np.testing.assert_allclose(nearest_covariance(matrix), np.pad(expected, (0, 1)), rtol=1e-5)


@pytest.mark.parametrize("matrix", [[[-1.0, 0], [0, 1]], [[1e-20, 1], [1, 1e-20]]])
def test_what_is_beyond_repair(matrix):
    with pytest.raises(IllPosedError):
        nearest_covariance(np.array(matrix))
