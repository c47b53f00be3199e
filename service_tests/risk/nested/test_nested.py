import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.stats import qmc

from msrm.risk.nested import smoothed_indicator as smoothing
from msrm.risk.nested.bias_check import closed_form_check
from msrm.risk.nested.inner import Inner
from msrm.risk.nested.inner_points import shifted_scores, split_net
from msrm.risk.nested.level import NestedProblem
from msrm.risk.nested.loss_probability import NestedOptions, loss_probability
from msrm.risk.nested.outer import Outer
from service_tests.risk import option_books as books
from service_tests.risk.option_books import PUT, OneAsset, covers, option, options_book, probability

WEEK = 1 / 52
PUBLISHED = 0.1001574


def assert_near(reply, truth, rmse):
    assert reply.diagnostics.converged
    assert reply.diagnostics.rmse <= rmse
    assert abs(reply.probability.value - truth) <= 3.5 * rmse


@pytest.mark.parametrize("method", ["mlmc", "fourier_mlmc", "fourier_mlqmc"])
def test_each_method_finds_the_published_put(method):
    reply = probability(PUT, 0.859, method=method, rmse=4e-3)
    assert_near(reply, PUBLISHED, 4e-3)
    found = reply.diagnostics
    assert sum(level.mean for level in found.levels) == pytest.approx(reply.probability.value)
    assert (found.bandwidth is None) == (method == "mlmc")
    assert found.rates.beta == pytest.approx({"mlmc": 0.5, "fourier_mlmc": 1.2, "fourier_mlqmc": 3.2}[method], rel=0.35)
    assert found.level_bias > 0
    assert found.book_value.value == pytest.approx(1.6691, abs=1e-4)


def test_the_error_is_what_was_asked_and_the_intervals_cover():
    replies = [probability(PUT, 0.859, rmse=2e-3, seed=seed) for seed in range(40)]
    assert np.sqrt(np.mean([(reply.probability.value - PUBLISHED) ** 2 for reply in replies])) <= 2e-3
    assert sum(covers(reply.probability, PUBLISHED) for reply in replies) >= 37


@pytest.mark.parametrize(
    ("book", "threshold"),
    [
        (PUT, 0),
        (PUT, -0.859),
        (PUT, -50),
        (options_book([option("call", 105, -1)]), 3),
        (options_book([option("call", 105, -1)]), -1),
        (options_book([option("call", 105, -1)]), 1e9),
        (options_book([option("put", 95e-6)], spot=1e-4), 0.859e-6),
        (options_book([option("put", 95, 1e9)]), 0.859e9),
        (books.straddles(1, -1), 1),
        (books.straddles(1, 1), 0.25),
        (options_book([option("call", 100, 1, maturity=5.0)], horizon=1 / 252), 1),
        (options_book([option("put", 95, 1, maturity=WEEK)]), 0.032),
        (options_book([option("call", 100, 1, maturity=0.5), option("call", 100, -1)]), 0.05),
    ],
)
def test_one_asset_agrees_with_root_finding(book, threshold):
    assert_near(probability(book, threshold, rmse=2e-3), OneAsset(book).probability(threshold), 2e-3)


def test_ten_assets_agree_with_the_formula():
    book = books.PORTFOLIO_B
    losses = books.position_losses(book, books.correlated_scores(book, 16)).sum(axis=1)
    assert_near(probability(book, 5, rmse=2e-3), np.mean(losses > 5), 2e-3)


def test_an_atom_at_the_threshold_is_not_above_it():
    book = options_book([option("put", 95, -1, maturity=WEEK)])
    premium = float(books.black_scholes("put", 100, 95, 0.03, 0.2, WEEK))
    assert_near(probability(book, -premium), OneAsset(book).probability(1e-9 - premium), 1e-3)


@pytest.mark.parametrize(
    ("book", "threshold", "expected"),
    [
        (PUT, 1.67, 0),
        (options_book([option("put", 95, -1)]), -1.67, 1),
        (options_book([option("put", 95), option("put", 95, -1)]), 0, 0),
        (options_book([option("put", 95), option("put", 95, -1)]), -1e-9, 1),
        (options_book([option("call", 95)], volatility=0.0), -0.1, 1),
        (options_book([option("call", 95)], volatility=0.0), -0.099, 0),
        (options_book([option("asian_call", 100)]), 10, 0),
    ],
)
def test_a_threshold_out_of_range_is_answered_exactly(book, threshold, expected):
    reply = probability(book, threshold)
    assert reply.probability.ci == (expected, expected)
    assert [warning.code for warning in reply.warnings] == ["threshold_out_of_range"]


def test_a_basket_of_one_asset_twice_is_a_european_option():
    book = options_book([option("basket_put", 95, weights={"S0": 0.25, "S1": 0.75})], 2, 1.0)
    reply = probability(book, 0.859, confidence=0.9999)
    assert_near(reply, PUBLISHED, 1e-3)
    assert covers(reply.diagnostics.book_value, books.black_scholes("put", 100, 95, 0.03, 0.2, 0.25))


def test_an_exchange_option_has_margrabes_value():
    book = options_book([option("basket_call", 0, -1, weights={"S0": 1, "S1": -1})], 2, 0.4, [0.2, 0.3])
    spread = np.sqrt(0.2**2 + 0.3**2 - 2 * 0.4 * 0.2 * 0.3)
    volatility = np.array([0.2, 0.3])
    prices = 100 * np.exp(
        (0.08 - volatility**2 / 2) * WEEK + volatility * WEEK**0.5 * books.correlated_scores(book, 16)
    )
    later = prices[:, 1] * books.black_scholes("call", prices[:, 0] / prices[:, 1], 1, 0, spread, 0.25 - WEEK)
    losses = later - books.black_scholes("call", 100, 100, 0, spread, 0.25)
    assert_near(probability(book, 2, rmse=2e-3), np.mean(losses > 2), 2e-3)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_an_asian_option_with_a_fixing_before_the_horizon(kind):
    """Once the first of two prices is known, the option is half a European one with another strike."""
    early, horizon, maturity = 0.05, 0.1, 0.25
    book = options_book([option(f"asian_{kind}", 100, fixings=[early, maturity])], horizon=horizon)

    def step(price, drift, time, scores):
        return price * np.exp((drift - 0.02) * time + 0.2 * np.sqrt(time) * scores)

    def value(first, price, time):
        forward, strike, deviation = (
            price * np.exp(0.03 * (maturity - time)),
            200 - first,
            0.2 * (maturity - time) ** 0.5,
        )
        d1 = np.log(forward / strike) / deviation + deviation / 2
        call = forward * special.ndtr(d1) - strike * special.ndtr(d1 - deviation)
        return np.exp(-0.03 * (maturity - time)) * (call if kind == "call" else call - forward + strike) / 2

    def weighted(z):
        first = step(100, 0.03, early, z)
        return np.exp(-0.03 * early) * value(first, first, early) * stats.norm.pdf(z)

    scores = special.ndtri(qmc.Sobol(2, rng=0).random_base2(16) + 2.0**-31)
    first = step(100, 0.08, early, scores[:, 0])
    today = integrate.quad(weighted, -8, 8)[0]
    losses = today - value(first, step(first, 0.08, horizon - early, scores[:, 1]), horizon)
    reply = probability(book, 1, rmse=2e-3, confidence=0.9999)
    assert_near(reply, np.mean(losses > 1), 2e-3)
    assert covers(reply.diagnostics.book_value, today)


def test_an_asian_option_with_many_fixings_agrees_with_whole_paths():
    """Its value at the horizon rises with the price, so the threshold can be placed at a known quantile."""
    times = 0.5 * np.arange(1, 13) / 12
    scores = special.ndtri(qmc.Sobol(12, rng=0).random_base2(16) + 2.0**-31)

    def value(price, time):
        paths = np.cumsum(scores * np.sqrt(np.diff(times, prepend=time)), axis=1)
        average = price * np.exp(0.01 * (times - time) + 0.2 * paths).mean(axis=1)
        return np.exp(-0.03 * (0.5 - time)) * np.maximum(average - 100, 0).mean()

    threshold = value(100, 0) - value(100 * np.exp(0.06 * WEEK + 0.2 * WEEK**0.5 * special.ndtri(0.1)), WEEK)
    assert_near(probability(options_book([option("asian_call", 100, maturity=0.5)]), threshold), 0.1, 1e-3)


def test_an_option_that_expires_before_the_horizon_earns_interest_on_its_payoff():
    book = options_book([option("call", 100, -1, maturity=0.1)], horizon=1.0)
    payoff = (5 + books.black_scholes("call", 100, 100, 0.03, 0.2, 0.1)) * np.exp(-0.03 * 0.9)
    assert_near(probability(book, 5), stats.norm.sf(np.log(1 + payoff / 100), 0.006, 0.2 * 0.1**0.5), 1e-3)


def test_an_error_beyond_the_budget_ends_with_an_honest_interval():
    result = loss_probability(*books.built(PUT), NestedOptions(0.859, rmse=1e-12, confidence=0.999), budget=1e8)
    assert (result.converged, [note.code for note in result.notes]) == (False, ["not_converged"])
    assert PUBLISHED - 0.01 < result.probability.low <= PUBLISHED <= result.probability.high < PUBLISHED + 0.01


def test_noise_that_hides_the_loss_gives_no_false_certainty():
    twins = options_book([option("put", 95), option("put", 95, -1, 1)], 2, 1.0)
    result = loss_probability(*books.built(twins), NestedOptions(0.0), budget=1e8)
    assert (result.converged, result.probability.low, result.probability.high) == (False, 0, 1)


def test_the_same_seed_gives_the_same_numbers():
    first, again, other = (probability(PUT, 0.859, rmse=5e-3, seed=seed).probability for seed in (1, 1, 2))
    assert first == again != other


def test_the_blocks_of_a_net_are_sobols_points_and_their_scores_are_normal_quantiles():
    points, shifts = split_net(7, 256, 16)
    expected = special.ndtri(qmc.Sobol(7, scramble=False).random(256) + 2.0**-31)
    np.testing.assert_allclose(shifted_scores(points, shifts).T, expected, atol=1e-8)


@pytest.mark.parametrize("x", [-40.0, -2.0, -0.3, 0.01, 1.0, 40.0])
def test_the_smoothed_step_is_its_fourier_integral(x):
    sums, squares = np.zeros((1, 3, smoothing.BANDWIDTHS)), np.zeros(smoothing.BANDWIDTHS)
    smoothing.add_terms(sums, squares, np.full((1, 1, 1), x), np.ones(1), 1.0)
    integral = integrate.quad(lambda u: np.sin(u * x) / u * (1 + u * u / 2) * np.exp(-u * u / 2), 0, 10, limit=500)[0]
    bandwidth_index = list(smoothing.bandwidths(1.0)).index(1.0)
    assert sums[0, smoothing.STEP, bandwidth_index] == pytest.approx(0.5 + integral / np.pi, abs=1e-5)
    assert squares == pytest.approx(sums[0, smoothing.STEP] ** 2, abs=1e-12)


def test_the_default_costs_no_more_than_the_inverse_square_of_the_error():
    rough, fine = (probability(PUT, 0.859, rmse=rmse) for rmse in (2e-3, 2e-4))
    assert_near(fine, PUBLISHED, 2e-4)
    assert fine.diagnostics.evaluations <= 100 * rough.diagnostics.evaluations


def test_a_volatility_too_small_to_square_is_no_volatility():
    faint, none = (
        options_book([option("asian_call", 95), option("put", 95, asset=1)], 2, 0.5, [volatility, 0.2])
        for volatility in (1e-200, 0.0)
    )
    assert_near(probability(faint, 0.5), probability(none, 0.5).probability.value, 1e-3)


def _short_dated_call(chance):
    """The call often ends almost worthless, so its losses pile up just below the premium."""
    book = options_book([option("call", 100, maturity=0.1)], horizon=1 / 12)
    return book, float(books.position_losses(book, special.ndtri([[chance]]))[0, 0])


def test_an_option_that_is_almost_worthless_adds_little_noise():
    for seed in range(3):
        reply = probability(*_short_dated_call(0.1), method="fourier_mlmc", rmse=5e-3, seed=seed)
        assert_near(reply, 0.1, 5e-3)
        assert reply.diagnostics.evaluations < 1e8


@pytest.mark.parametrize("method", ["mlmc", "fourier_mlmc", "fourier_mlqmc"])
def test_losses_that_pile_up_beside_the_threshold_do_not_hide_the_bias(method):
    book, threshold = _short_dated_call(0.02)
    found = loss_probability(*books.built(book), NestedOptions(threshold, method, rmse=5e-3), budget=1e9).probability
    assert found.low <= 0.02 <= found.high < 0.3


def test_the_closed_form_check_follows_an_option_that_expires_before_the_horizon():
    book = options_book([option("call", 100, -1, maturity=0.1), option("call", 0, 1e-9, maturity=1)], horizon=0.5)
    market, contracts = books.built(book)
    outer = Outer(market, contracts)
    found = closed_form_check(
        market, contracts, NestedProblem(outer, Inner(market, outer, contracts), -5, 1, True, 0), 1e-3, 1e9
    )
    truth = stats.norm.sf(np.log(1 + 0.05 * np.exp(-0.03 * 0.4)), 0.006, 0.2 * 0.1**0.5)
    assert found.probability == pytest.approx(truth, abs=4e-3)
