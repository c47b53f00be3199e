import numpy as np
import pytest

from msrm.risk.matrices import correlation_root, covariance_root
from msrm.risk.numerics.points import Stream
from msrm.risk.types import IllPosedError


def singular(seed, decades=0):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(12, 5)) * 10 ** rng.uniform(-decades, decades, (12, 1))
    return rows @ rows.T


@pytest.mark.parametrize("seed", range(5))
def test_small_members_are_as_exact_as_large_ones(seed):
    matrix = singular(seed, decades=8)
    root, notes = covariance_root(matrix, "covariance")
    sd = np.sqrt(np.diag(matrix))
    assert np.abs((root @ root.T - matrix) / sd / sd[:, None]).max() < 1e-14
    assert (root.shape[1], notes) == (5, [])


@pytest.mark.parametrize("seed", range(5))
def test_a_matrix_printed_to_six_digits_is_accepted_with_a_warning(seed):
    printed = np.vectorize(lambda x: float(f"{x:.6g}"))(singular(seed))
    root, notes = covariance_root(printed, "covariance")
    assert np.diag(root @ root.T) == pytest.approx(np.diag(printed), rel=1e-12)
    assert [note.code for note in notes] == ["matrix_rounded"]


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "smallest eigenvalue is -0.8"),
        ([[1e12, 0, 0], [0, 1e-6, 2e-6], [0, 2e-6, 1e-6]], "smallest eigenvalue is -1e-06"),
        ([[1, 0], [0, -1]], "diagonal entry 1"),
        ([[0, 1], [1, 1]], "not positive semi-definite"),
        ([[1, 0.5], [0.1, 1]], "must be symmetric"),
    ],
)
def test_a_matrix_that_is_no_covariance_is_refused(matrix, words):
    with pytest.raises(IllPosedError, match=words):
        covariance_root(np.array(matrix, dtype=float), "covariance")


def test_a_covariance_is_no_correlation():
    with pytest.raises(IllPosedError, match="Diagonal entry 1 is 4"):
        correlation_root(np.diag([1.0, 4]), "correlation")


@pytest.mark.parametrize("sequence", ["sobol", "random"])
def test_streams_repeat_by_seed_and_avoid_the_edges(sequence):
    points = Stream(3, sequence, 5, 1).draw(1024)
    assert (points == Stream(3, sequence, 5, 1).draw(1024)).all()
    assert (points != Stream(3, sequence, 5, 2).draw(1024)).all()
    assert (points * 2**30 % 1 == 0.5).all()
