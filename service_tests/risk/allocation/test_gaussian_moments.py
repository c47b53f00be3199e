"""The compiled moments of normal pairs, against SciPy's Owen's T and against their own differences."""

import numpy as np
import pytest
from scipy import special

from msrm.risk.allocation.estimators.quadrature.gaussian_moments import quadratic_moments
from msrm.risk.losses.qpc import qpc


def moments(mean, rho):
    return quadratic_moments(qpc(2, 1), np.array([mean]), np.array([[[1, rho], [rho, 1]]]))


@pytest.mark.parametrize("seed", range(40))
def test_a_quadrant_has_owens_probability_and_the_slope_is_the_values(seed):
    random = np.random.default_rng(seed)
    (h, k), rho = random.normal(size=2) * 10 ** random.uniform(-2, 1), float(np.tanh(random.normal(0, 2)))
    wedges = sum(special.owens_t(a, (b - rho * a) / a / np.sqrt(1 - rho**2)) for a, b in ((h, k), (k, h)))
    rare = special.ndtr(-np.abs([h, k]))
    both = np.sign([h, k]) @ rare / 2 + (max(h, k) < 0) - wedges
    found = moments([-h, -k], rho)
    assert found.hessian[0, 0, 1] == pytest.approx(both, rel=1e-11, abs=1e-11 * rare.max())
    rise = moments([1e-5 - h, -k], rho).value - moments([-1e-5 - h, -k], rho).value
    assert found.slope[0, 0] == pytest.approx(rise[0] / 2e-5, rel=1e-6, abs=1e-8 * found.absolute_value[0])
