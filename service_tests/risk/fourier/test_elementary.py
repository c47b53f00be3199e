import numba
import numpy as np

from msrm.risk.fourier.point_sets import BITS, LATTICE, SOBOL, generator
from msrm.risk.numerics.elementary import centred, cos_sin, exp


def over(function, values):
    return np.array([function(value) for value in values])


def test_exp_is_good_to_two_ulp():
    x = np.random.default_rng(0).uniform(-690, 690, 3000)
    assert np.abs(over(exp, x) / np.exp(x) - 1).max() < 4.5e-16


def test_cosine_and_sine_hold_for_large_phases():
    x = np.random.default_rng(1).normal(size=3000) * np.logspace(-3, 5, 3000)
    assert np.abs(over(cos_sin, x) - np.column_stack([np.cos(x), np.sin(x)])).max() < 4.5e-16


def test_fractions_span_the_interval():
    assert over(centred, map(numba.int64, [0, 2 ** (BITS - 1), 3 * 2 ** (BITS - 2)])).tolist() == [-1, 0, 0.5]


def test_a_fibonacci_size_gets_the_fibonacci_lattice():
    assert [generator(size) for size in (34, 89, 144, 987, 2584, 46368)] == [13, 34, 55, 377, 987, 17711]


def test_every_set_is_stratified_in_each_coordinate():
    for rule in (LATTICE, SOBOL):
        sizes = rule.sizes[rule.sizes <= 2**15]
        table, starts = rule.tables(sizes)
        for size, start in zip(sizes, starts, strict=True):
            cells = np.round(table[:, start : start + size] / 2**BITS * size)
            assert (np.sort(cells, axis=1) == np.arange(size)).all()
