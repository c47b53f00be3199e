import numpy as np
import pytest

from msrm.risk.nested.loss_probability import NestedOptions, loss_probability
from msrm.risk.nested.today import TodaysValue
from msrm.risk.options.payoff_bounds import price_bounds
from service_tests.risk.option_books import black_scholes, built, covers, option, options_book, probability
from service_tests.risk.rare_books import book_values, far_option_book, loss_quantile, value_today


def asian(kind, strike, quantity, maturity):
    return option(f"asian_{kind}", strike, quantity, maturity=maturity, fixings=[maturity / 2, maturity])


def basket(kind, strike, weights, **market):
    held = option(f"basket_{kind}", strike, maturity=1, weights={f"S{i}": w for i, w in enumerate(weights)})
    return options_book([held], len(weights), **market)


def test_shares_beside_many_short_puts_far_out_of_the_money():
    book = options_book([asian("put", 72, -1e5, 0.25), option("call", 0, 10, maturity=0.02)], horizon=0.02)
    reply = probability(book, loss_quantile(book, 0.1), confidence=0.999)
    assert reply.diagnostics.converged
    assert covers(reply.probability, 0.1)
    assert covers(reply.diagnostics.book_value, value_today(book))


def test_a_nearly_worthless_option_gives_no_certainty():
    book = options_book([asian("put", 70, -1e5, 0.1)], volatility=0.3, horizon=0.04)
    reply = probability(book, loss_quantile(book, 0.01), confidence=0.999)
    assert (reply.diagnostics.converged, reply.warnings) == (True, [])
    assert covers(reply.probability, 0.01)


@pytest.mark.parametrize("seed", range(6))
def test_far_options_agree_with_quadrature_at_the_horizon(seed):
    book, chance = far_option_book(seed), (0.02, 0.3, 0.9)[seed % 3]
    reply = probability(book, loss_quantile(book, chance, power=11), rmse=3e-3, confidence=0.999)
    assert reply.diagnostics.converged
    assert covers(reply.probability, chance)


def test_todays_interval_covers_far_options_and_its_bounds_hold():
    covered = []
    for seed in range(60):
        book = far_option_book(seed)
        today, truth = TodaysValue(*built(book), seed), value_today(book)
        found, (least, most) = today.interval(0.95), today.bounds()
        covered.append(found.low <= truth <= found.high)
        assert least - 1e-9 <= truth <= most + 1e-9
        assert found.half_width < 0.05
    assert np.mean(covered) >= 0.85


@pytest.mark.parametrize(
    "book",
    [
        basket("call", 1000, [0.5, 0.5], volatility=0.5),
        basket("put", 30, [0.5, 0.5], volatility=[0.1, 0.6], correlation=0.3),
        basket("put", -400, [1, -1], volatility=0.4, correlation=0.5),
    ],
    ids=["either asset alone", "unlike volatilities", "spread"],
)
def test_a_basket_is_followed_on_every_way_to_its_strike(book):
    assert TodaysValue(*built(book), 0).value == pytest.approx(value_today(book), rel=0.02)


def test_deep_in_the_money_the_time_value_is_found_by_parity():
    book = options_book([asian("call", 65, 1, 0.25), asian("call", 0, -1, 0.25)])
    time_value = TodaysValue(*built(book), 0).value + 65 * np.exp(-0.03 * 0.25)
    assert time_value == pytest.approx(value_today(options_book([asian("put", 65, 1, 0.25)])), rel=0.02)


def test_what_no_sample_reached_counts_with_its_bound():
    market, contracts = built(basket("put", 40, [1 / 200] * 200))
    today = TodaysValue(market, contracts, 0)
    assert today.value == 0
    assert today.error == price_bounds(market, contracts[0])[1] > 0


@pytest.mark.parametrize(("kind", "strike"), [("call", 80), ("call", 300), ("put", 40), ("put", 120)])
def test_the_upper_bound_is_the_price_where_the_assets_move_as_one(kind, strike):
    market, contracts = built(basket(kind, strike, [0.3, 0.7], correlation=1.0))
    assert sum(price_bounds(market, contracts[0])) == pytest.approx(black_scholes(kind, 100, strike, 0.03, 0.2, 1))


def test_certainty_needs_a_bound_and_not_an_estimate():
    book = options_book([asian("call", 100, 1, 0.25)])
    reply = probability(book, 1.005 * value_today(book))
    assert reply.warnings == []
    assert reply.probability.ci[0] == 0 < reply.probability.ci[1] < 0.01


def test_random_inner_samples_are_checked_where_losses_pile_up_without_a_formula():
    book = options_book([asian("put", 90, 1, 0.25)], volatility=0.3, horizon=0.04)
    delta = np.diff(book_values(book, np.array([[99.5], [100.5]]), 0.04))[0]
    book["options"].append(option("call", 0, -delta, maturity=0.04))
    options = NestedOptions(loss_quantile(book, 0.02, power=12), "fourier_mlmc", rmse=5e-3)
    found = loss_probability(*built(book), options, budget=4e8).probability
    assert found.low <= 0.02 <= found.high < 0.3


def test_a_spread_between_twin_assets_does_not_lose_its_rounding():
    assert probability(basket("call", 0, [1, -1], correlation=1.0), 0, rmse=0.01).probability.value < 1e-6
