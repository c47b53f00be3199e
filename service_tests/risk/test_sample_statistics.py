from fractions import Fraction

import numpy as np
import pytest
from scipy import special

from msrm.risk.numerics.sample_statistics import effective_count, skew_shift, tail_quantile, var_cvar


@pytest.mark.parametrize("seed", range(20))
def test_var_and_cvar_are_those_of_exact_fractions(seed):
    random = np.random.default_rng(seed)
    counts = random.multinomial(80, np.full(20, 0.05)) + 1 if seed % 2 else np.full(20, 5)
    losses = random.integers(-9, 9, (20, 3)).astype(float)
    repeated = np.sort(np.repeat(losses, counts, axis=0), axis=0)
    for percent in range(1, 100):
        var, cvar = var_cvar(losses, counts / 100, float(Fraction(percent, 100)))
        assert var.tolist() == repeated[percent - 1].tolist()
        assert cvar == pytest.approx(repeated[percent:].mean(axis=0))


def test_a_quantile_takes_one_column_and_weights_that_do_not_sum_to_one():
    values = np.array([3.0, 1.0, 4.0, 2.0])
    assert tail_quantile(values, np.array([0.02, 0.5, 0.01, 0.1]), 0.03) == 2
    assert tail_quantile(values, np.full(4, 0.01), 0.015) == 3
    assert tail_quantile(values, np.full(4, 0.01), 0.5) == 1


def test_the_effective_count_gives_the_variance_of_a_weighted_mean():
    random = np.random.default_rng(0)
    weights = random.exponential(size=50)
    means = random.normal(size=(20_000, 50)) @ weights / weights.sum()
    assert effective_count(weights) == pytest.approx(1 / means.var(), rel=0.04)
    assert effective_count(np.ones(50), overlap=5) == 10


def test_the_skew_shift_is_that_of_a_studentised_mean():
    count, z = 200, special.ndtri(0.95)
    terms = np.random.default_rng(0).exponential(size=(40_000, count))
    reach = (1 - terms.mean(axis=1)) / terms.std(axis=1, ddof=1) * np.sqrt(count)
    assert np.quantile(reach, [0.05, 0.95]).mean() == pytest.approx(skew_shift(2 / np.sqrt(count), z), rel=0.15)
