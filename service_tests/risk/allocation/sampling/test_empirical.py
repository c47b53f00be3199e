"""What the intervals and warnings on scenarios say."""

import numpy as np
import pytest
from scipy import stats

from msrm.risk.allocation.sampling import solve_saa
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.qpc import qpc
from service_tests.risk.allocation.sampling.coverage import BOOKS, coverage, observed
from service_tests.risk.allocation.sampling.problems import DEFAULT, factor_data, linear, posed, scenarios

DATA = factor_data(np.random.default_rng(1), 1000, 3)


def solve(data, loss, weights=None, **measure):
    return solve_saa(posed(scenarios(data, weights), loss, **measure), DEFAULT)


def codes(solution):
    return [note.code for note in solution.notes]


@pytest.mark.parametrize(("book", "weighted"), [("collinear", False), ("t copula", True), ("exponential", True)])
def test_intervals_cover_the_distribution_behind_the_scenarios(book, weighted):
    covered, _ = coverage(BOOKS[book], observed(1000, weighted), 120)
    assert 0.93 <= covered.mean() <= 0.99


def test_the_interval_of_a_linear_loss_is_that_of_a_mean():
    solution = solve(DATA, qpc(3, 0), threshold=-100)
    assert solution.interval == "sampling"
    assert solution.total_error == pytest.approx(1.96 * stats.sem(DATA.sum(axis=1)), rel=0.05)


def test_the_hessian_has_the_point_masses_of_the_kinks():
    solution = solve(np.random.default_rng(2).normal(size=(100_000, 2)), qpc(2, 1))
    capital = solution.allocation.mean()
    chance, density = stats.norm.sf(capital), stats.norm.pdf(capital)
    diagonal = chance + density * (density - capital * chance)
    assert solution.expansion.hessian.ravel() == pytest.approx([diagonal, chance**2, chance**2, diagonal], rel=0.05)


@pytest.mark.parametrize("loss", [linear(3), qpc(3, 1)])
def test_a_riskless_member_holds_exactly_its_loss(loss):
    solution = solve(np.column_stack([DATA[:, :2], np.full(1000, 0.7)]), loss)
    assert solution.allocation[2] == 0.7
    assert solution.allocation_error[2] == 0 < solution.allocation_error[0]
    assert not solution.notes


@pytest.mark.parametrize("loss", [linear(3), qpc(3, 0.5), exponential(3, 1, 1)])
def test_one_scenario_has_no_interval_and_a_few_have_a_warning(loss):
    one, few = solve(DATA[:1], loss), solve(DATA[:12], loss)
    assert (one.converged, one.total_error, codes(one)) == (True, np.inf, ["few_scenarios"])
    assert (np.isfinite(few.total_error), codes(few)) == (True, ["few_scenarios"])


def test_weights_count_towards_the_warning():
    assert codes(solve(DATA, linear(3), weights=0.8 ** np.arange(1000))) == ["few_scenarios"]


def test_without_credit_for_a_surplus_the_capital_is_the_worst_scenario_and_has_no_interval():
    solution = solve(DATA, linear(3, 0.5, 0))
    assert solution.allocation.tolist() == DATA.max(axis=0).tolist()
    assert (solution.total_error, codes(solution)) == (np.inf, ["few_scenarios"])


@pytest.mark.parametrize(
    ("data", "loss"),
    [
        pytest.param(DATA / 100, qpc(3, 1), id="everyone always falls short"),
        pytest.param(DATA, linear(3, 1), id="only the total counts"),
        pytest.param(np.tile([[0, 0], [100, 100]], (500, 1)), linear(2), id="two outcomes"),
    ],
)
def test_an_open_split_is_flagged(data, loss):
    solution = solve(data, loss)
    assert solution.converged
    assert solution.undetermined.all()
    assert (solution.allocation_error > data.std(axis=0) / 4).all()
    assert np.isfinite(solution.total_error)


def test_the_gap_between_neighbouring_scenarios_is_not_an_open_split():
    for count in (50, 200, 1000):
        assert not solve(DATA[:count], linear(3)).undetermined.any()


def test_a_book_that_nets_to_zero_needs_nothing_in_total():
    solution = solve(np.column_stack([DATA[:, :2], -DATA[:, :2].sum(axis=1)]), linear(3, 1))
    assert solution.total == pytest.approx(0, abs=1e-14)
    # The multiplier is anything from 1 to 1 / beta.
    assert (solution.multiplier, solution.multiplier_error) == pytest.approx((1, np.inf))
