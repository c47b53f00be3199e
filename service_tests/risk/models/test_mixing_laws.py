"""The contract that every mixing law must keep, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import special, stats

from msrm.risk.models.mixing import dispatch
from msrm.risk.models.mixing.base import Constant, MixingLaw, TransformLaw
from msrm.risk.models.mixing.gamma import MAX_KAPPA, MIN_KAPPA, Gamma
from msrm.risk.models.mixing.inverse_gamma import InverseGamma
from msrm.risk.models.mixing.inverse_gaussian import InverseGaussian
from msrm.risk.models.mixing.trapezoid import log_trapezoid, trapezoid
from msrm.risk.numerics.blocks import EXPONENT, IMAGINARY, LOG_MGF, new_block

# A new law needs only a line here.
SCIPY = {
    **{InverseGaussian(k): stats.invgauss(k, scale=1 / k) for k in (1e-4, 0.3, 3, 100)},
    **{Gamma(k): stats.gamma(1 / k, scale=k) for k in (1e-4, 0.3, 1, 5)},
    **{InverseGamma(dof): stats.invgamma(dof / 2, scale=dof / 2) for dof in (1.2, 2.1, 5, 1e4)},
}
every_law = pytest.mark.parametrize("law", SCIPY, ids=str)
every_transform = pytest.mark.parametrize("law", [law for law in SCIPY if isinstance(law, TransformLaw)], ids=str)


def descendants(cls):
    return {found for child in cls.__subclasses__() for found in {child} | descendants(child)}


def exponents(law):
    return np.array([-3, -0.2, 1e-9, 0.1, 0.9]) * min(law.q_limit, 10)


def test_every_law_is_tested():
    assert descendants(MixingLaw) - {TransformLaw, Constant} == {type(law) for law in SCIPY}


@every_law
def test_the_quantile_inverts_the_distribution_function(law):
    scores = np.linspace(-5, 5, 41)
    assert special.ndtri(SCIPY[law].cdf(law.quantile(scores))) == pytest.approx(scores, abs=1e-6)


@pytest.mark.parametrize("kappa", [MIN_KAPPA, MAX_KAPPA])
def test_the_gamma_quantile_rises_at_its_limits(kappa):
    assert (np.diff(np.log(Gamma(kappa).quantile(np.linspace(-6.2, 6.2, 99)))) > 0).all()


@every_law
def test_the_density_is_scipys_up_to_a_constant(law):
    w = SCIPY[law].ppf([0.01, 0.3, 0.6, 0.99])
    assert np.ptp(law.log_density(np.log(w)) - SCIPY[law].logpdf(w) - np.log(w)) < 1e-9
    assert law.log_density(np.zeros(1)) == 0


@every_law
def test_the_rule_gives_the_moments_that_exist(law):
    assert law.mean == pytest.approx(SCIPY[law].mean())
    assert np.isfinite(SCIPY[law].var()) == (law.moment_limit > 2)
    power = 1.0 if law.moment_limit > 1 else 0.5
    nodes, weights = trapezoid(law, power=power)
    # E W^p of an inverse gamma.
    exact = law.mean if power == 1 else special.poch(law.dof / 2, -power) * (law.dof / 2) ** power
    fine, coarse = weights @ nodes**power
    assert fine == pytest.approx(exact, rel=1e-11)
    assert coarse == pytest.approx(exact, rel=1e-4)


@every_transform
def test_the_cumulants_are_those_of_the_density(law):
    assert law.kappa == pytest.approx(SCIPY[law].var())
    for q in exponents(law):
        logs, (log_weights, _) = log_trapezoid(law, 1, 0, 2, q)
        mass, first, second = (np.exp(log_weights + q * np.exp(logs) + p * logs).sum() for p in range(3))
        expected = np.log(mass), first / mass, second / mass - (first / mass) ** 2
        assert law.cumulants(np.array(q)) == pytest.approx(expected, rel=1e-9, abs=1e-14)


@every_transform
def test_the_cumulant_function_ends_at_its_limit(law):
    _, (near, nearer), _ = law.cumulants(law.q_limit * (1 - np.array([1e-2, 1e-10])))
    assert nearer > 1e3 * near


@every_transform
def test_the_compiled_forms_agree(law):
    code, q = dispatch.mixing_row(law)[dispatch.CODE], exponents(law)
    found = np.transpose([dispatch.real_cumulants(code, each, float(law.kappa)) for each in q])
    assert found == pytest.approx(np.array(law.cumulants(q)), rel=1e-12, abs=0)
    q = (q[:, None] + 1j * np.array([0, 1e-8, -0.3, 7, -1e9])).ravel()
    for slope, row in ((False, LOG_MGF), (True, EXPONENT)):
        block = new_block()
        block[EXPONENT:][: len(q)], block[EXPONENT + IMAGINARY :][: len(q)] = q.real, q.imag
        dispatch.transform_block(code, block, len(q), float(law.kappa), slope)
        found = block[row:][: len(q)] + 1j * block[row + IMAGINARY :][: len(q)]
        assert found == pytest.approx(law.cumulants(q)[slope], rel=1e-12, abs=0)


@every_transform
def test_tilts_and_means_of_copies_stay_in_the_family(law):
    q = exponents(law)
    assert law.averaged(3).cumulants(3 * q)[0] == pytest.approx(3 * law.cumulants(q)[0])
    tilt = 0.4 * min(law.q_limit, 10)
    (row,), (value, slope, _) = dispatch.tilted_rows(law, np.array([tilt])), law.cumulants(np.array(tilt))
    tilted = type(law)(row[dispatch.KAPPA])
    assert tilted.q_limit == pytest.approx(row[dispatch.Q_LIMIT])
    assert tilted.cumulants(slope * q / 2)[0] == pytest.approx(law.cumulants(tilt + q / 2)[0] - value, abs=1e-12)


def test_a_law_without_compiled_forms_is_an_error_and_not_another_law():
    with pytest.raises(KeyError):
        dispatch.mixing_row(InverseGamma(3))
    assert np.isnan(dispatch.real_cumulants(99.0, 0.1, 1.0)).all()
