import numpy as np
import pytest

from msrm.risk.options.vanilla import option_values
from service_tests.holdings import american, european


def contracts(seed, count):
    """Sign, price, strike, days, volatility, rate and dividend yield."""
    rng = np.random.default_rng(seed)
    days, volatility = rng.integers(2, 730, count), rng.uniform(0.05, 0.9, count)
    strike = 100 * np.exp(rng.uniform(-1, 1, count) * volatility * np.sqrt(days / 365))
    rates = rng.uniform(-0.02, 0.1, (2, count))
    return np.array([rng.choice([-1, 1], count), np.full(count, 100.0), strike, days, volatility, *rates])


def ours(given, normal=False, early=False):
    sign, price, strike, days, volatility, rate, payout = given
    years = days / 365
    terms = np.array([sign, price, strike, volatility * np.sqrt(years), rate * years, payout * years], dtype=float)
    return option_values(terms.reshape(6, -1), normal, early)


@pytest.mark.parametrize("normal", [False, True])
def test_european_values_are_quantlibs(normal):
    given = contracts(0, 300)
    if normal:
        given[1:3] -= 110
        given[4] *= 100
    expected = [european(*each[:3], each[3] / 365, *each[4:], normal) for each in given.T]
    np.testing.assert_allclose(ours(given, normal), expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("normal", [False, True])
def test_a_call_less_a_put_is_the_forward(normal):
    given = contracts(1, 200)
    _, price, strike, days, _, rate, payout = given
    call, put = (ours([np.full(200, sign), *given[1:]], normal) for sign in (1, -1))
    np.testing.assert_allclose(
        call - put, price * np.exp(-payout * days / 365) - strike * np.exp(-rate * days / 365), atol=1e-9
    )


def test_american_values_are_within_a_tenth_of_a_per_cent_of_the_price():
    given = contracts(2, 40)
    expected = np.array([american(*each) for each in given.T])
    assert np.abs(ours(given, early=True) - expected).max() < 0.1
    assert (expected - ours(given)).max() > 1


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("strike", [-15, 5, 30])
def test_a_normal_american_value_on_a_future_is_that_of_a_long_plain_tree(sign, strike):
    steps, deviation, interest = 2000, 20 * np.sqrt(2), 0.08 * 2
    prices = 5 + deviation / np.sqrt(steps) * (2 * np.arange(steps + 1) - steps)
    values = np.maximum(sign * (prices - strike), 0)
    for _ in range(steps):
        prices = (prices[1:] + prices[:-1]) / 2
        values = np.maximum(np.exp(-interest / steps) * (values[1:] + values[:-1]) / 2, sign * (prices - strike))
    assert ours([sign, 5, strike, 730, 20, 0.08, 0.08], True, True)[0] == pytest.approx(values[0], abs=0.01)


@pytest.mark.parametrize("early", [False, True])
@pytest.mark.parametrize(
    ("given", "value"),
    [
        ([1, 110, 100, 0, 0.3, 0.05, 0.02], 10),
        ([-1, 110, 100, 0, 0.3, 0.05, 0], 0),
        ([-1, 0, 100, 365, 0.3, 0, 0], 100),
        ([1, 100, 0, 365, 0.3, 0.05, 0], 100),
        ([1, 120, 100, 365, 0, 0, 0], 20),
        ([1, 100, 100, 365, 1e6, 0, 0], 100),
    ],
)
def test_the_edges_have_their_limits(given, value, early):
    assert ours(given, early=early)[0] == pytest.approx(value, abs=1e-9)


def test_an_option_does_not_depend_on_those_beside_it():
    given = contracts(3, 150)
    np.testing.assert_allclose(ours(given, early=True), [ours(each, early=True)[0] for each in given.T], rtol=1e-12)
