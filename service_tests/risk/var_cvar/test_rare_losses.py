import numpy as np
import pytest
from scipy import integrate, stats

from msrm.risk.var_cvar.conditional.european_book import EuropeanBook
from msrm.risk.var_cvar.conditional.sampler import ConditionalSampler
from msrm.risk.var_cvar.result import TailOptions
from msrm.risk.var_cvar.rqmc import simulate_tail
from service_tests.risk.option_books import built, covers, option, options_book, straddles, tail
from service_tests.risk.rare_books import (
    TwoIndependentAssets,
    butterflies,
    copula_book,
    copula_tail,
    expiring,
    expiring_book,
)

SURE = {"confidence": 0.9999}
# A rare loss on the first asset is a tenth of the tail, and the rest lies along the second.
HIDDEN_PUT = options_book(
    [option("put", 80, -1, 0, 0.04), option("call", 129, -25, 1, 0.08), option("call", 130, 25, 1, 0.08)],
    assets=2,
    volatility=0.3,
    horizon=0.04,
)


def near(estimate, truth, slack):
    """`slack` is for the error of the reference's grid."""
    return estimate.ci[0] - slack <= truth <= estimate.ci[1] + slack


def assert_agrees(reply, reference):
    slack = 5e-4 * np.abs(reference.contributions).max()
    assert reply.diagnostics.converged
    assert near(reply.var, reference.var, slack)
    assert near(reply.cvar, reference.cvar, slack)
    assert all(near(*pair, slack) for pair in zip(reply.contributions, reference.contributions, strict=True))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 9, 39, 46])
def test_strategies_that_expire_agree_with_quadrature(seed):
    book, level = expiring_book(seed), (0.9, 0.99, 0.999)[seed % 3]
    assert_agrees(tail(book, level, **SURE), TwoIndependentAssets(book, level))


def test_a_rare_loss_beside_the_main_direction_is_sampled():
    assert_agrees(tail(HIDDEN_PUT, 0.999, **SURE), TwoIndependentAssets(HIDDEN_PUT, 0.999))


def test_a_rare_loss_that_no_draw_reached_widens_the_intervals():
    reference, options = TwoIndependentAssets(HIDDEN_PUT, 0.999), TailOptions(0.999, rtol=0.1, seed=11)
    found = simulate_tail(ConditionalSampler(EuropeanBook(*built(HIDDEN_PUT)), options), options)
    assert found.var.low <= reference.var <= found.var.high
    assert found.cvar.low <= reference.cvar <= found.cvar.high


def test_a_far_hedge_that_no_draw_exercised_has_a_contribution_with_width():
    book = expiring([option("call", 100, -1), option("put", 75, 1, 1)], 2)
    median = np.log(100) + (0.08 - 0.3**2 / 2) * 0.04
    strike = (np.log(75) - median) / 0.06
    paid = integrate.quad(lambda z: (75 - np.exp(median + 0.06 * z)) * stats.norm.pdf(z), -12, strike, epsabs=0)[0]
    premium = TwoIndependentAssets(book, 0.99, 1000).losses[-1, 1]
    assert covers(tail(book, 0.99).contributions[1], premium - paid)


@pytest.mark.parametrize(
    ("book", "cells"), [(butterflies(2), 200_000), (straddles(2, 1), 50_000)], ids=["butterflies", "long straddles"]
)
def test_sensitivities_that_cancel_are_the_differences_of_cvar(book, cells):
    reply, reference = tail(book, 0.99, **SURE), TwoIndependentAssets(book, 0.99, cells)
    assert reply.diagnostics.converged
    assert reply.diagnostics.points <= 8192
    for field, step in (("spot", 0.02), ("volatility", 1e-3), ("drift", 5e-3)):
        truth = reference.sensitivity(field, step)
        assert near(getattr(reply.sensitivities, field)["S0"], truth, 2e-3 * abs(truth))


def test_the_likelihood_ratio_has_the_pathwise_mean_on_correlated_assets():
    held = [option("call", 100, -1), option("put", 97, -2, 1, 0.05), option("call", 104, 1, 2)]
    book = EuropeanBook(*built(options_book(held, 3, 0.6, [0.2, 0.3, 0.4])))
    scores = stats.norm.ppf(stats.qmc.Sobol(3, rng=0).random_base2(16)) @ book.loadings.T
    losses, quantities = book.evaluate(scores)
    direct, score, rise = book.likelihood_ratio(scores, quantities)
    beyond = losses > 0.5
    pathwise = quantities[beyond][:, book.likelihood_ratio_columns].mean(axis=0)
    controlled = direct + np.minimum(losses[:, None] - 0.5, rise) * score
    assert controlled[beyond].mean(axis=0) == pytest.approx(pathwise, rel=0.02)


@pytest.mark.parametrize("seed", [8, 20, 34, 38, 100, 101])
def test_a_small_member_with_a_heavy_tail_has_its_own_way_into_the_tail(seed):
    book, level = copula_book(seed), (0.9, 0.99, 0.999)[seed % 3]
    var, contributions = copula_tail(book, level)
    reply = tail(book, level, rtol=0.01, **SURE)
    assert reply.diagnostics.converged
    assert all(map(covers, [reply.var, reply.cvar, *reply.contributions], [var, contributions.sum(), *contributions]))
