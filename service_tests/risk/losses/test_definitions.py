"""Each loss, in the common form, against its definition written out."""

from itertools import combinations

import numpy as np
import pytest

from msrm.risk.losses.base import Term
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.pairwise_linear import pairwise_linear
from msrm.risk.losses.piecewise_linear import piecewise_linear
from msrm.risk.losses.qpc import qpc
from msrm.risk.losses.weighted_exponential import weighted_exponential

X = np.random.default_rng(0).normal(size=(50, 3))
UP, DOWN, TOTAL = np.maximum(X, 0), np.maximum(-X, 0), X.sum(axis=1)


def test_qpc():
    pairs = UP[:, 0] * UP[:, 1] + UP[:, 0] * UP[:, 2] + UP[:, 1] * UP[:, 2]
    assert qpc(3, 0.7)(X) == pytest.approx(TOTAL + (UP**2).sum(axis=1) / 2 + 0.7 * pairs - 1)


def test_exponential():
    assert exponential(3, 2, 0.4)(X) == pytest.approx((np.exp(0.4 * X).sum(axis=1) + 2 * np.exp(0.4 * TOTAL) - 5) / 3)


def test_piecewise_linear():
    beta = np.array([0.1, 0.5, 0.3])
    pooled, own = np.maximum(TOTAL, 0) - 0.2 * np.maximum(-TOTAL, 0), (UP - beta * DOWN).sum(axis=1)
    assert piecewise_linear(0.6, beta, 0.2)(X) == pytest.approx(0.6 * pooled + 0.4 * own)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("size", [1e-3, 1, 30])
def test_weighted_exponential(power, size):
    rates = size * np.array([0.2, 0, 0.9])
    normaliser = (np.exp(rates).sum() ** power - 3**power) / 3
    expected = (np.exp(rates * X).sum(axis=1) ** power - 3**power) / normaliser
    assert weighted_exponential(rates, power)(X) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_pairwise_linear(size):
    def h(u):
        return np.maximum(u, 0) - 0.4 * np.maximum(-u, 0)

    x = X[:, :size]
    expected = h(x).sum(axis=1) + 0.7 * sum(h(x[:, j] + x[:, k]) for j, k in combinations(range(size), 2))
    loss = pairwise_linear(size, 0.7, 0.4)
    assert loss(x) == pytest.approx(expected)
    # The one pair of two members is their total.
    assert (Term.POOLED_HINGE in loss.terms, Term.OBLIQUE_HINGE in loss.terms) == (size == 2, size == 3)
