"""The t copula's tables and draws, against SciPy."""

import numpy as np
import pytest
from scipy import special, stats

from msrm.risk.models.t_copula import TCopula
from msrm.risk.numerics.points import Stream
from msrm.risk.numerics.quantile_tables import StudentMargins, radius

DEGREES = [0.5, 1, 2.1, 6, 50, 1e6]
TAILS = np.concatenate([np.geomspace(1e-12, 0.01, 300), np.linspace(0.011, 0.499, 300)])


@pytest.mark.parametrize("dof", DEGREES)
def test_margins_have_the_probability_of_the_copula(dof):
    student = np.tile(stats.t.isf(TAILS, dof)[:, None], len(DEGREES))
    margins = StudentMargins(dof, np.array(DEGREES))
    assert margins(student) == pytest.approx(stats.t.isf(TAILS[:, None], DEGREES), rel=1e-6, abs=2e-6)
    assert (margins(-student) == -margins(student)).all()


def test_margins_keep_rising_beyond_their_table():
    found = StudentMargins(6, np.array([3.0]))(np.geomspace(1, 1e9, 200)[:, None])[:, 0]
    assert (np.diff(found) > 0).all()
    assert np.log(found[-1] / found[-2]) == pytest.approx(2 * np.log(1e9) / 199, rel=1e-4)


@pytest.mark.parametrize("dof", DEGREES)
def test_the_radius_is_that_of_a_chi_square(dof):
    scores = np.linspace(-6.2, 6.2, 777)
    squares = np.where(
        scores > 0, stats.chi2.ppf(special.ndtr(-scores), dof), stats.chi2.isf(special.ndtr(scores), dof)
    )
    assert radius(scores, dof) == pytest.approx(np.sqrt(dof / squares), rel=1e-8)


def test_draws_have_the_margins_and_the_joint_tail():
    correlation, dof, scale = np.array([[1, 0.6], [0.6, 1]]), np.array([3.0, 9.0]), np.array([2, 0.5])
    model = TCopula(np.linalg.cholesky(correlation), 4.0, dof, np.diag(scale), np.array([1.0, -1]))
    losses = model.sample(Stream(model.dimension, "sobol", 0).scores(2**16))
    worst = stats.t.sf(losses, dof, model.location, scale) < 0.05
    joint = stats.multivariate_t(shape=correlation, df=4).cdf(np.full(2, stats.t.ppf(0.05, 4)), random_state=0)
    assert worst.mean(axis=0) == pytest.approx(0.05, abs=1e-3)
    assert worst.all(axis=1).mean() == pytest.approx(joint, abs=1e-3)
