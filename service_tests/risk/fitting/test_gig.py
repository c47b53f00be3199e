import numpy as np
import pytest
from scipy import integrate, special

from msrm.risk.fitting.families import MIXTURES
from msrm.risk.fitting.gig import Gig, log_bessel_k


@pytest.mark.parametrize("order", [0.0, 0.5, -1.0, 2.3, 10.5, 49.2, 60.0, -120.7])
def test_the_log_of_bessels_k_is_scipys(order):
    x = np.geomspace(0.5, 1e5, 60)
    np.testing.assert_allclose(log_bessel_k(order, x), np.log(special.kve(order, x)) - x, rtol=0, atol=2e-9)


def test_an_order_that_overflows_has_the_small_argument_limit():
    x = np.array([1e-6, 1e-4])
    np.testing.assert_allclose(log_bessel_k(900.3, x), special.gammaln(900.3) - np.log(2) + 900.3 * np.log(2 / x))


@pytest.mark.parametrize(("index", "chi", "psi"), [(-2.5, 3, 0.7), (1.3, 0.2, 4), (70.2, 5, 140), (-4.1, 6, 0)])
def test_the_moments_are_the_integrals(index, chi, psi):
    def integral(f):
        return integrate.quad(
            lambda t: f(t) * np.exp(index * t - (chi / np.exp(t) + psi * np.exp(t)) / 2), -12, 12, points=[0], epsabs=0
        )[0]

    law, mass = Gig(index, np.array([chi], dtype=float), psi), integral(np.ones_like)
    log_mass, mean, inverse = law.moments()
    assert log_mass[0] == pytest.approx(np.log(mass))
    assert inverse[0] == pytest.approx(integral(lambda t: np.exp(-t)) / mass)
    assert mean[0] == (pytest.approx(integral(np.exp) / mass) if psi else 0)
    assert law.mean_log()[0] == pytest.approx(integral(lambda t: t + 20) / mass - 20, abs=1e-6)


@pytest.mark.parametrize("family", MIXTURES.values(), ids=MIXTURES)
def test_a_family_fits_the_law_that_the_solvers_then_use(family):
    logs, (index, chi, psi) = np.linspace(-3, 3, 7), family.gig(2.7)
    gig = index * logs - (chi / np.exp(logs) + psi * np.exp(logs)) / 2
    assert np.ptp(family.law(2.7).log_density(logs) - gig) < 1e-12
