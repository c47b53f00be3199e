"""Whether breaches come as often as forecast, and one at a time. `breached` has one entry a forecast, in order."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy
from scipy import special

from msrm.risk.types import EPSILON, Floats, Ints, Mask

Zone = Literal["green", "yellow", "red"]
Finding = Literal["too_many_breaches", "too_few_breaches", "clustered_breaches", "red_zone"]

# The customary level of every test: a right model fails each about once in twenty.
SIGNIFICANCE = 0.05
# Basel counts the breaches of 250 days. A zone begins at the count that a right model stays at or below with this
# probability, which at the 99 % level makes 5 to 9 yellow, and 10 red.
BASEL_DAYS = 250
_YELLOW, _RED = 0.95, 0.9999
# Stands in for the probability of what a model holds impossible, whose statistics would be infinite.
_NEVER = 1e-12


@dataclass(frozen=True)
class ChiSquareTest:
    """Chi-square with one degree of freedom, under a right model and for many forecasts."""

    statistic: float

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(1, self.statistic))


def kupiec(breached: Mask, probability: float) -> ChiSquareTest:
    """Kupiec's test of the rate: `2 [x log(x / n p) + (n - x) log((n - x) / n (1 - p))]` for `x` breaches in `n`."""
    counts = np.bincount(breached, minlength=2)
    return _g_test(counts, len(breached) * np.array([1 - probability, probability]))


def independence(breached: Mask) -> ChiSquareTest:
    """Christoffersen's test of whether a breach makes the next one likelier.

    With `n_ij` the days in state `j` after one in state `i`, it is `2 sum n_ij log(n_ij n / (n_i. n_.j))`.
    """
    counts = np.bincount(2 * breached[:-1] + breached[1:], minlength=4).reshape(2, 2)
    return _g_test(counts, np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1))


def _g_test(counts: Ints, expected: Floats) -> ChiSquareTest:
    return ChiSquareTest(max(2 * float(special.rel_entr(counts, expected).sum()), 0.0))


def worst_count(breached: Mask) -> int:
    """The most breaches in any 250 forecasts in a row, or in all where there are fewer."""
    running, span = np.append(0, np.cumsum(breached)), min(BASEL_DAYS, len(breached))
    return int((running[span:] - running[: len(running) - span]).max())


def basel_zone(count: int, days: int, probability: float) -> Zone:
    """By the binomial probability of at most `count` breaches in 250 days, or in `days` where they are fewer."""
    at_most = float(special.bdtr(count, min(days, BASEL_DAYS), probability)) if count else 0.0
    return "red" if at_most >= _RED else "yellow" if at_most >= _YELLOW else "green"


def chance_of_as_many(count: int, days: int, probability: float) -> float:
    """That a right model's `worst_count` is at least `count`, which is above the mean. Exact up to 250 days.

    With `F` and `f` the binomial law of a span of `n` days, it is Alm's approximation of a scan statistic:
    `1 - F(count - 1) exp(-(days - n) (1 - n p / count) p f(count - 1))`.
    """
    span = min(days, BASEL_DAYS)
    law = scipy.stats.binom(span, probability)
    later = (days - span) * (1 - span * probability / count) * probability * law.pmf(count - 1)
    return float(1 - law.cdf(count - 1) * np.exp(-later))


@dataclass(frozen=True)
class Coverage:
    """All the tests of one series of VaR forecasts. `binomial` is the exact p-value of the count."""

    days: int
    breaches: int
    expected: float
    worst: int
    zone: Zone
    binomial: float
    kupiec: ChiSquareTest
    independence: ChiSquareTest
    findings: list[Finding]


def coverage(breached: Mask, probability: float) -> Coverage:
    """For forecasts that are breached with this `probability` each. No forecasts have no finding.

    The count is judged by the binomial law: its p-value sums all counts that are no likelier. Kupiec's chi-square
    approximates that, and would reject no breach in 250 days at 99 %, which a right model has one time in twelve.
    Where `probability` is a mean of unequal ones, the count varies less than a binomial, so the test errs on passing.
    """
    days, count = len(breached), int(breached.sum())
    if not days:
        return Coverage(0, 0, 0.0, 0, "green", 1.0, ChiSquareTest(0.0), ChiSquareTest(0.0), [])
    expected, worst, probability = days * probability, worst_count(breached), min(max(probability, _NEVER), 1 - _NEVER)
    zone, exact = basel_zone(worst, days, probability), float(scipy.stats.binomtest(count, days, probability).pvalue)
    rate, order = kupiec(breached, probability), independence(breached)
    # The test also rejects breaches that avoid each other, and those do no harm.
    repeats = int((breached[1:] & breached[:-1]).sum()) > count**2 / days
    found: dict[Finding, bool] = {
        "too_many_breaches": exact < SIGNIFICANCE and count > expected,
        "too_few_breaches": exact < SIGNIFICANCE and count < expected,
        "clustered_breaches": order.p_value < SIGNIFICANCE and repeats,
        "red_zone": zone == "red",
    }
    return Coverage(days, count, expected, worst, zone, exact, rate, order, [name for name in found if found[name]])


@dataclass(frozen=True)
class Rise:
    """The largest of `later - earlier`, the forecast `at` which it ended, and the largest of that over `earlier`."""

    amount: float
    at: int | None
    relative: float | None


def largest_rise(capital: Floats, span: int) -> Rise | None:
    """Between forecasts `span` apart. NaN marks a day without one. None where no such pair exists."""
    earlier, rises = capital[:-span], capital[span:] - capital[:-span]
    if np.isnan(rises).all():
        return None
    at = int(np.nanargmax(rises))
    # Capital that is ever 0 or negative has no rise in per cent.
    relative = max(float(np.nanmax(rises / earlier)), 0.0) if np.nanmin(earlier) > 0 else None
    return Rise(float(rises[at]), at + span, relative) if rises[at] > 0 else Rise(0.0, None, relative)


def peak_to_trough(capital: Floats) -> float | None:
    """The highest over the lowest. NaN marks a day without one. None unless the lowest is positive."""
    held = capital[~np.isnan(capital)]
    return float(held.max() / held.min()) if len(held) and held.min() > EPSILON * held.max() else None
