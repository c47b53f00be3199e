import numpy as np
import pytest

from msrm.risk.models.mean_variance_mixture import gaussian, independent_sum
from msrm.risk.models.nig import nig
from msrm.risk.numerics.points import Stream

ROOT = np.array([[1.0, 0], [0.5, 2]])
SKEWED = nig(2.0, np.array([0.5, -0.2]), 1.3, np.array([0.1, -1]), ROOT)


def test_the_moment_generating_function_is_the_published_one():
    y, beta, gamma = np.array([0.3, 0.2]), np.array([0.5, -0.2]), ROOT @ ROOT.T
    exact = y @ [0.1, -1] + 1.3 * (np.sqrt(4 - beta @ gamma @ beta) - np.sqrt(4 - (beta + y) @ gamma @ (beta + y)))
    assert SKEWED.log_mgf(y) == pytest.approx(exact, rel=1e-12)
    assert SKEWED.has_exponential_moment(np.array([y, 10 * y])).tolist() == [True, False]


def test_draws_of_a_projected_sum_have_its_moments():
    parts = [
        SKEWED,
        gaussian(np.ones(2), ROOT.T),
        nig(3.0, np.ones(1), 1.0, np.zeros(1), np.eye(1)).project(ROOT[:, :1]),
    ]
    model = independent_sum(parts).project(np.array([[1, 2.0], [0, -1], [3, 0]]))
    draws, y = model.sample(Stream(model.dimension, "sobol", 0).scores(2**16)), np.array([0.05, 0.1, -0.05])
    assert draws.mean(axis=0) == pytest.approx(model.mean, abs=2e-3)
    assert draws.std(axis=0) == pytest.approx(model.sd, rel=2e-3)
    assert np.log(np.exp(draws @ y).mean()) == pytest.approx(model.log_mgf(y), abs=1e-3)


def test_a_perfect_hedge_has_exactly_no_risk():
    book = gaussian(np.zeros(2), ROOT / 3).project(np.array([[0.1, 0.7], [0.2, -0.3], [-0.3, -0.4]]))
    assert book.project(np.ones((1, 3))).sd[0] == 0
