"""Integrals of one and two dimensions against closed forms and direct integration of densities."""

import numpy as np
import pytest
from scipy import integrate, stats

from msrm.risk.fourier import quadrants
from msrm.risk.fourier.bivariate import integrate_pairs
from msrm.risk.fourier.point_sets import LATTICE, SOBOL, Randomisation
from msrm.risk.fourier.standardised import Standardised
from msrm.risk.fourier.univariate import PartialMoments, choose_sides
from msrm.risk.models.mean_variance_mixture import gaussian
from msrm.risk.models.nig import nig


def root(rho):
    return np.array([[1, 0], [rho, np.sqrt(1 - rho**2)]])


def pair(model, allocation, points=2048, rule=LATTICE, key=1):
    pairs = quadrants.Pairs.of(model, Standardised.of(model), np.array([[0], [1]]))
    choice = quadrants.QuadrantChoice.at(pairs, np.array(allocation, dtype=float), None)
    means, covariances = integrate_pairs(choice, None, np.array([points]), Randomisation(rule, 8, key))
    return means[0], covariances[0], 1 - 2 * choice.flipped[:, 0]


@pytest.mark.parametrize("shape", [None, 5, 0.3])
@pytest.mark.parametrize("rho", [-0.9999, -0.8, -0.5, 0, 0.7, 0.76, 0.999999, 1])
def test_a_quadrant_at_the_money_has_the_arc_cosine_formula(rho, shape):
    # A symmetric mixture's scale has mean 1, so the Gaussian formula holds for it too.
    zero = np.zeros(2)
    model = gaussian(zero, root(rho)) if shape is None else nig(shape**0.5, zero, shape**0.5, zero, root(rho))
    found, _, signs = pair(model, [0, 0])
    angle = np.arccos(-rho * signs.prod())
    assert found[quadrants.VALUE] == pytest.approx((np.sin(angle) - angle * np.cos(angle)) / (2 * np.pi), abs=1e-8)
    assert found[quadrants.CURVE_JK] == pytest.approx(signs.prod() * angle / (2 * np.pi), abs=1e-7)


@pytest.mark.parametrize("rho", [-0.95, 0.3, 0.9])
@pytest.mark.parametrize("allocation", [[0.9, 1.2], [-0.8, 0.5], [-1.5, -1.0]])
def test_a_pairs_derivatives_match_differences(rho, allocation):
    model = nig(1.5, np.array([0.4, -0.2]), 1.2, np.zeros(2), root(rho) * [[1], [2]])
    found, step = pair(model, allocation, 4096)[0], 1e-4
    along = [
        (pair(model, allocation + h, 4096)[0] - pair(model, allocation - h, 4096)[0]) / (2 * step)
        for h in step * np.eye(2)
    ]
    slopes = [along[0][quadrants.VALUE], along[1][quadrants.VALUE]]
    curves = [along[0][quadrants.SLOPE_J], along[0][quadrants.SLOPE_K], along[1][quadrants.SLOPE_K]]
    assert found[quadrants.SLOPE_J : quadrants.PAIR_MASS] == pytest.approx(slopes + curves, abs=1e-6)


@pytest.mark.parametrize("rule", [LATTICE, SOBOL])
def test_a_coarse_rule_has_no_bias_and_knows_its_variance(rule):
    model = nig(1.0, np.array([0.2, 0.1]), 0.6, np.zeros(2), root(0.4))
    exact = pair(model, [1.5, 2], 8192)[0][quadrants.VALUE]
    values, variances = np.array([[one[0] for one in pair(model, [1.5, 2], 32, rule, key)[:2]] for key in range(600)]).T
    assert abs(values.mean() - exact) < 3.5 * values.std() / np.sqrt(len(values))
    assert variances.mean() == pytest.approx(values.var(), rel=0.25)


@pytest.mark.parametrize("capital", [-30, -2, 0.3, 4, 40])
def test_a_line_is_exact_relative_to_its_own_tail(capital):
    alpha, beta, delta = 0.9, 0.3, 0.7
    book, allocation = (
        Standardised.of(nig(alpha, np.array([beta]), delta, np.zeros(1), np.eye(1))),
        np.array([capital * 1.0]),
    )
    flipped = choose_sides(book.moneyness(allocation), None)
    lines = PartialMoments.integrate(book, allocation, flipped, 1024, Randomisation(LATTICE, 2, 0))
    density = stats.norminvgauss(alpha * delta, beta * delta, scale=delta).pdf
    for power, factorial in enumerate([1, 1, 2]):
        end = capital + (-80 if flipped[0] else 80)
        exact = integrate.quad(
            lambda x, p=power: (x - capital) ** p * density(x), capital, end, epsabs=0, epsrel=1e-11
        )[0]
        assert lines.power(power).mean() == pytest.approx(exact / factorial, rel=1e-9, abs=0)
    assert lines.power(-1).mean() == pytest.approx(density(capital), rel=1e-7, abs=0)
