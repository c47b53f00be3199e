import numpy as np
import pytest
from scipy import stats

from msrm.risk.backtest.statistics import Rise, basel_zone, coverage, independence, kupiec, largest_rise, worst_count


def breaches(days, at):
    return np.isin(np.arange(days), at)


def test_kupiec_for_10_breaches_in_500_days():
    found = kupiec(breaches(500, range(10)), 0.01)
    assert (found.statistic, found.p_value) == pytest.approx((3.914, 0.0479), abs=5e-4)


@pytest.mark.parametrize(("breached", "statistic"), [(False, -200 * np.log(0.99)), (True, -200 * np.log(0.01))])
def test_no_breach_and_nothing_but_breaches(breached, statistic):
    assert kupiec(np.full(100, breached), 0.01).statistic == pytest.approx(statistic)
    assert independence(np.full(100, breached)).p_value == independence(np.full(1, breached)).p_value == 1


@pytest.mark.parametrize("seed", range(3))
def test_independence_is_the_g_test_of_yesterday_against_today(seed):
    breached = np.random.default_rng(seed).random(300) < 0.2
    table = stats.contingency.crosstab(breached[:-1], breached[1:]).count
    expected, found = stats.chi2_contingency(table, False, "log-likelihood"), independence(breached)
    assert (found.statistic, found.p_value) == pytest.approx((expected.statistic, expected.pvalue))


def test_the_zones_are_basels():
    assert [basel_zone(count, 900, 0.01) for count in range(12)] == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert (basel_zone(0, 2, 0.01), basel_zone(10, 250, 0.025)) == ("green", "green")


def test_the_worst_250_days():
    assert [worst_count(breaches(600, [10, 100, last])) for last in (259, 260)] == [3, 2]
    assert worst_count(breaches(20, [0, 19])) == 2


@pytest.mark.parametrize(
    ("at", "findings"),
    [
        (range(50, 1000, 100), []),
        ([500], ["too_few_breaches"]),
        (range(0, 1000, 50), ["too_many_breaches"]),
        (range(500, 510), ["clustered_breaches", "red_zone"]),
    ],
)
def test_the_findings(at, findings):
    assert coverage(breaches(1000, at), 0.01).findings == findings


def test_the_largest_rise_passes_over_days_that_failed():
    capital = np.array([10, 12, np.nan, 40, 45, 30])
    assert largest_rise(capital, 1) == Rise(5, 4, 0.2)
    assert largest_rise(capital, 5) == Rise(20, 5, 2)
    assert largest_rise(capital, 30) is None
    assert largest_rise(np.array([1.0, -1, -2]), 1) == Rise(0, None, None)
