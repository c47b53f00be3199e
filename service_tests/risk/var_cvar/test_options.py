import copy

import numpy as np
import pytest
from scipy import integrate, stats

from msrm.risk.numerics.points import Stream
from msrm.risk.options.black_scholes import EuropeanPositions
from msrm.risk.var_cvar.conditional.european_book import EuropeanBook
from msrm.risk.var_cvar.conditional.line_sampling import CoordinateLines, DirectionalSampling, ParallelLines
from msrm.risk.var_cvar.conditional.sampler import ConditionalSampler
from msrm.risk.var_cvar.conditional.separable import GRID, LossTable
from msrm.risk.var_cvar.result import TailOptions
from msrm.risk.var_cvar.rqmc import simulate_tail
from service_tests.risk import option_books as books
from service_tests.risk.option_books import PORTFOLIO_B, PUT, OneAsset, covers, option, options_book, tail, values

WEEK = 1 / 52
SURE = {"confidence": 0.9999}
ONE_ASSET = {
    "long put": PUT,
    "short call": options_book([option("call", 105, -1)]),
    "long straddle": books.straddles(1, 1),
    "short straddle": books.straddles(1, -1),
    "delta hedge": options_book([option("call", 100, -1), option("call", 0, 0.55)]),
    "calendar": options_book([option("call", 100, 1, maturity=1.0), option("call", 100, -1, maturity=0.03)]),
    "wild": options_book([option("call", 100, -1, maturity=2.0)], volatility=1.0, horizon=1.0),
}


def quadratic(linear, matrix, mean=None, covariance=None, constant=0):
    size = len(linear)
    return {
        "type": "delta_gamma",
        "constant": constant,
        "linear": linear,
        "quadratic": np.asarray(matrix, dtype=float).tolist(),
        "mean": mean or [0] * size,
        "covariance": np.eye(size).tolist() if covariance is None else covariance,
    }


@pytest.mark.parametrize("volatility", [0.0, 0.01, 0.2, 3.0])
def test_the_vectorised_formula_is_black_scholes(volatility):
    held = [option(kind, strike, -2.0) for kind in ("call", "put") for strike in (0, 50, 100, 400)]
    market, contracts = books.built(options_book(held, volatility=volatility))
    prices = np.geomspace(1, 1e4, 301)
    found = EuropeanPositions(market, contracts, 0.0).value(np.log(prices)[None, :])[0]
    expected = [-2 * books.black_scholes(o["kind"], prices, o["strike"], 0.03, volatility, 0.25) for o in held]
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-11)


@pytest.mark.parametrize("level", [0.5, 0.975, 0.9999])
@pytest.mark.parametrize("name", ONE_ASSET)
def test_one_asset_agrees_with_quadrature(name, level):
    var, cvar, contributions = OneAsset(ONE_ASSET[name]).tail(level)
    reply = tail(ONE_ASSET[name], level, **SURE)
    assert (reply.diagnostics.converged, reply.warnings) == (True, [])
    assert covers(reply.var, var)
    assert covers(reply.cvar, cvar)
    assert all(map(covers, reply.contributions, contributions))
    assert sum(values(reply.contributions)) == pytest.approx(reply.cvar.value, rel=1e-12)
    assert reply.cvar.ci[1] - cvar <= 2e-3 * max(abs(cvar), reply.diagnostics.standard_deviation)


@pytest.mark.parametrize("field", ["rate", "spot", "volatility", "drift"])
def test_sensitivities_are_the_differences_of_cvar(field):
    book = options_book([option("call", 105, -1), option("put", 95, -2, maturity=0.1)], horizon=0.05)

    def cvar(step):
        moved = copy.deepcopy(book)
        (moved if field == "rate" else moved["assets"][0])[field] += step
        return OneAsset(moved).tail(0.9)[1]

    found = getattr(tail(book, 0.9, rtol=1e-5).sensitivities, field)
    assert (found if field == "rate" else found["S0"]).value == pytest.approx(
        (cvar(1e-5) - cvar(-1e-5)) / 2e-5, rel=1e-4
    )


@pytest.mark.slow
def test_the_published_rate_sensitivity_of_portfolio_b_and_its_coverage():
    replies = [tail(PORTFOLIO_B, 0.9, seed=seed) for seed in range(20)]
    assert np.mean([reply.sensitivities.rate.value for reply in replies]) == pytest.approx(15.1564, abs=4e-3)
    assert sum(covers(reply.sensitivities.rate, 15.1564) for reply in replies) >= 17


@pytest.mark.parametrize(
    "book",
    [
        books.straddles(4, -1),
        books.straddles(3, 1, correlation=0.3),
        options_book([option("call", 100, 1, 0), option("call", 100, -1, 1), option("put", 90, -3, 2)], 3, 0.9),
        options_book([option("call", 100, 1, 0), option("put", 100, -1, 1)], 3, 1.0, [0.2, 0.4, 0.1]),
        options_book([option("call", 95, 1, 0), option("put", 95, 1, 1)], 2, 0.5, [0.0, 0.2]),
    ],
    ids=["short gamma", "long gamma", "hedged", "singular", "no volatility"],
)
def test_several_assets_agree_with_plain_sampling(book):
    var, cvar, contributions = books.sample_tail(books.position_losses(book, books.correlated_scores(book, 17)), 0.95)
    reply = tail(book, 0.95)
    assert reply.diagnostics.converged
    assert [reply.var.value, reply.cvar.value] == pytest.approx([var, cvar], rel=5e-3)
    assert values(reply.contributions) == pytest.approx(contributions, abs=0.03 * np.abs(contributions).max())


def test_rare_losses_on_many_assets_are_found():
    book = options_book([option("put", 88, -1, asset, WEEK) for asset in range(8)], 8)
    one = options_book([option("put", 88, -1, 0, WEEK)])
    premium = books.black_scholes("put", 100, 88, 0.03, 0.2, WEEK)
    loss = OneAsset(one).loss
    payout = integrate.quad(lambda z: (loss(z)[0] + premium) * stats.norm.pdf(z), -9, -4.6, epsabs=1e-14, limit=200)[0]
    reply = tail(book, 0.99, **SURE)
    assert reply.var.value == pytest.approx(-8 * premium, rel=1e-6)
    assert covers(reply.cvar, 8 * (payout / 0.01 - premium))
    assert reply.diagnostics.converged


def test_a_tail_that_is_one_atom():
    reply = tail(options_book([option("put", 95, 1, 0, WEEK)]), 0.9)
    premium = books.black_scholes("put", 100, 95, 0.03, 0.2, WEEK)
    assert [reply.var.value, reply.cvar.value] == pytest.approx([premium, premium], rel=1e-9)


@pytest.mark.parametrize(
    "book",
    [
        options_book([option("put", 95), option("put", 95, -1)]),
        options_book([option("put", 95), option("put", 95, -1, 1)], 2, 1.0),
        options_book([option("call", 95), option("put", 95, -1), option("call", 105, -1), option("put", 105)]),
        options_book([option("call", 95)], volatility=0.0),
        options_book([option("call", 95, 0)]),
    ],
    ids=["offset", "twin assets", "box", "no volatility", "empty"],
)
def test_a_riskless_book_loses_a_constant(book):
    certain = books.position_losses(book, np.zeros((1, 2))).sum()
    reply = tail(book, 0.99)
    assert [reply.var.value, reply.cvar.value] == pytest.approx([certain, certain], abs=1e-11)
    assert reply.diagnostics.converged


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_the_unit_of_money_does_not_matter(scale):
    scaled, plain = tail(options_book([option("put", 95 * scale)], spot=100 * scale), 0.99), tail(PUT, 0.99)
    assert scaled.cvar.ci == pytest.approx(scale * np.array(plain.cvar.ci), rel=1e-6)


@pytest.mark.parametrize("level", [0.5, 0.9999])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("size", [1, 4])
def test_delta_gamma_is_a_noncentral_chi_square(size, sign, level):
    def cvar(shift):
        law = stats.ncx2(size, shift**2)
        var = law.isf(1 - level) if sign > 0 else law.ppf(1 - level)
        beyond = [(law.sf if sign > 0 else law.cdf)(var) for law in (stats.ncx2(size + k, shift**2) for k in (2, 4))]
        return sign * var, sign * (size * beyond[0] + shift**2 * beyond[1]) / (1 - level)

    reply = tail(quadratic([0] * size, sign * np.eye(size), [0.5] + [0] * (size - 1), constant=2), level, **SURE)
    assert covers(reply.var, 2 + cvar(0.5)[0])
    assert covers(reply.cvar, 2 + cvar(0.5)[1])
    assert covers(reply.sensitivities.mean["factor_1"], (cvar(0.5001)[1] - cvar(0.4999)[1]) / 2e-4)
    assert (reply.contributions[-1].name, reply.contributions[-1].value) == ("constant", pytest.approx(2))
    assert sum(values(reply.contributions)) == pytest.approx(reply.cvar.value)
    assert reply.diagnostics.converged


def test_only_the_symmetric_part_of_the_quadratic_counts():
    lopsided, even = (tail(quadratic([1, 2], matrix), 0.9) for matrix in ([[1, 2], [0, -1]], [[1, 1], [1, -1]]))
    assert (lopsided.cvar, lopsided.sensitivities) == (even.cvar, even.sensitivities)


def test_delta_gamma_without_variance():
    reply = tail(quadratic([1, 2], np.eye(2), [1, 1], [[0, 0], [0, 0]]), 0.9)
    assert values([reply.var, reply.cvar, *reply.sensitivities.mean.values()]) == pytest.approx([5, 5, 3, 4])


@pytest.mark.parametrize(
    "sampler",
    [
        ParallelLines(np.eye(3), np.array([1, 1.5, 1])),
        DirectionalSampling(np.eye(3), np.array([2, 1, 1.2]), np.array([0.3, 0, -0.2])),
        CoordinateLines(np.eye(3), np.eye(3), LossTable(np.outer([1, -2, 0], GRID))),
    ],
    ids=lambda sampler: type(sampler).__name__,
)
def test_every_line_sampler_draws_the_standard_normal_wherever_it_is_cut(sampler):
    batch = sampler.batch(Stream(sampler.dimension, "sobol", 0).draw(2**14), np.eye(3))
    cuts = LossTable(np.sin(np.outer([1, 2, 3], GRID))).strata(batch.bases, batch.directions, sampler.nodes, 0.2, 0.9)
    _, scores, weights = sampler.place(batch, *cuts)
    moments = weights @ np.column_stack([scores[:, 0] > 1, scores[:, 1] ** 2, np.exp(scores[:, 2])]) / 2**14
    assert moments == pytest.approx([stats.norm.sf(1), 1, np.exp(0.5)], rel=0.02)


def test_a_tolerance_beyond_the_budget_ends_with_an_honest_interval():
    options = TailOptions(0.9, rtol=1e-12, **SURE)
    result = simulate_tail(ConditionalSampler(EuropeanBook(*books.built(PUT)), options), options, budget=5e7)
    assert (result.converged, [note.code for note in result.notes]) == (False, ["not_converged"])
    assert result.cvar.low <= OneAsset(PUT).tail(0.9)[1] <= result.cvar.high


def test_the_seed_and_the_sequence_decide_the_numbers():
    first, again, other = (tail(PUT, 0.9, seed=seed) for seed in (1, 1, 2))
    assert first.cvar == again.cvar != other.cvar
    plain = tail(PUT, 0.9, sequence="random", **SURE)
    assert covers(plain.cvar, first.cvar.value)
    assert plain.diagnostics.points > first.diagnostics.points
