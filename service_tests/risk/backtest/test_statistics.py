import numpy as np
import pytest
from scipy import stats

from msrm.risk.backtest.statistics import (
    Rise,
    basel_zone,
    chance_of_as_many,
    coverage,
    independence,
    kupiec,
    largest_rise,
    peak_to_trough,
    worst_count,
)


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


def test_the_count_is_judged_by_the_binomial_law():
    none = coverage(breaches(250, []), 0.01)
    assert (none.kupiec.p_value < 0.05, none.findings) == (True, [])
    chances = stats.binom.pmf(np.arange(251), 250, 0.01)
    assert none.binomial == pytest.approx(chances[chances <= chances[0]].sum())


@pytest.mark.parametrize(("days", "probability"), [(60, 0.1), (250, 0.01), (300, 0.01), (500, 0.01), (1000, 0.025)])
def test_a_right_count_is_rejected_at_most_once_in_twenty(days, probability):
    counts = np.arange(60)
    rejected = [
        any("too_" in name for name in coverage(breaches(days, range(n)), probability).findings) for n in counts
    ]
    assert 0.01 < stats.binom.pmf(counts, days, probability) @ rejected <= 0.05


def test_a_breach_that_the_model_held_impossible_fails_with_finite_statistics():
    found = coverage(breaches(100, [3]), 0.0)
    assert ("too_many_breaches" in found.findings, np.isfinite(found.kupiec.statistic)) == (True, True)
    assert coverage(breaches(100, []), 0.0).findings == coverage(breaches(0, []), 0.01).findings == []


@pytest.mark.parametrize(("count", "days", "probability"), [(5, 200, 0.01), (7, 750, 0.01), (13, 2500, 0.025)])
def test_how_often_a_right_model_has_so_bad_a_stretch(count, days, probability):
    simulated = [worst_count(row) >= count for row in np.random.default_rng(0).random((3000, days)) < probability]
    assert chance_of_as_many(count, days, probability) == pytest.approx(np.mean(simulated), rel=0.15)


def test_peak_to_trough():
    assert [peak_to_trough(np.array(each)) for each in ([2, np.nan, 8, 4], [1.0, 0], [np.nan])] == [4, None, None]
