"""The sampling methods at a given total."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import msrm
from msrm.risk.allocation import methods
from msrm.risk.allocation.problem import AllocationOptions
from msrm.risk.allocation.sampling import solve_saa
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.pairwise_linear import pairwise_linear
from msrm.risk.losses.qpc import qpc
from msrm.risk.types import IllPosedError
from service_tests.risk.allocation.sampling.coverage import BOOKS, normal, observed, simulated
from service_tests.risk.allocation.sampling.far_funds import far_fund, misses
from service_tests.risk.allocation.sampling.problems import DEFAULT, factor_data, linear, posed, scenarios

DATA = factor_data(np.random.default_rng(1), 400, 3)
LOSSES = [linear(3), pairwise_linear(3, 1, 0.5), qpc(3, 0.5), exponential(3, 1, 0.5)]
THREE = normal([1, 2, 0.5], 0.3)
both = pytest.mark.parametrize("method", methods.SAMPLING)


def given(model, loss, total, **bounds):
    return replace(posed(model, loss, **bounds), total=total)


def by_quadrature(problem):
    return methods.solve(problem, "quadrature", AllocationOptions(1e-8, "lattice"))


@pytest.mark.parametrize("loss", LOSSES)
def test_the_expected_loss_is_the_threshold_that_gives_the_allocation_back(loss):
    sized = solve_saa(given(scenarios(DATA), loss, 2.0), DEFAULT)
    again = solve_saa(posed(scenarios(DATA), loss, sized.expected_loss), DEFAULT)
    assert (sized.total, sized.total_error) == (2.0, 0)
    assert again.allocation == pytest.approx(sized.allocation, abs=1e-4)
    assert again.total_error == pytest.approx(sized.expected_loss_error * sized.multiplier, rel=0.05)


@both
@pytest.mark.parametrize("loss", LOSSES)
def test_a_simulated_split_is_that_of_quadrature(method, loss):
    problem = given(THREE, loss, 3.0, lower=[-9, -9, 0.7])
    found, exact = simulated(method, rtol=0.03)(problem, 0), by_quadrature(problem)
    assert found.converged
    assert found.allocation.sum() == pytest.approx(3, abs=1e-12)
    assert (np.abs(found.allocation - exact.allocation) <= 2 * found.allocation_error + 1e-7).all()
    assert abs(found.expected_loss - exact.expected_loss) <= 2 * found.expected_loss_error < 0.05


def test_the_intervals_of_scenarios_cover_the_split_and_the_expected_loss():
    problem = given(THREE, qpc(3, 0.5), 3.0)
    exact, found = by_quadrature(problem), [observed(500)(problem, seed) for seed in range(100)]
    assert 0.92 <= np.mean([abs(one.allocation - exact.allocation) <= one.allocation_error for one in found]) < 0.995
    assert np.mean([abs(one.expected_loss - exact.expected_loss) <= one.expected_loss_error for one in found]) >= 0.9


@both
@pytest.mark.parametrize("loss", LOSSES)
def test_a_total_that_the_floors_use_up_leaves_no_choice(method, loss):
    floors = np.array([0.1, 0.2, 0.3])
    solution = simulated(method)(given(THREE, loss, 0.6, lower=floors), 0)
    assert solution.converged
    assert (solution.allocation.tolist(), solution.allocation_error.tolist()) == (floors.tolist(), [0, 0, 0])
    assert 0 < solution.expected_loss_error < 0.1


@pytest.mark.parametrize("loss", LOSSES[:3])
def test_a_total_beyond_every_scenario_has_no_marginal_loss_and_no_interval(loss):
    solution = solve_saa(given(scenarios(DATA), replace(loss, pooled_slope=0.0, constant=0.0), 50.0), DEFAULT)
    assert (solution.allocation >= DATA.max(axis=0)).all()
    assert solution.allocation.sum() == pytest.approx(50)
    assert (solution.expected_loss, solution.multiplier) == (0, np.inf)
    assert np.isinf(solution.allocation_error).all()
    assert [note.code for note in solution.notes] == ["few_scenarios"]


def test_an_expected_loss_that_overflows_is_refused():
    with pytest.raises(IllPosedError, match="range of double precision"):
        methods.solve(given(scenarios(DATA), exponential(3, 1, 1), -3000.0), "saa", DEFAULT)


@both
@pytest.mark.parametrize("chance", [1e-3, 1e-6])
def test_a_total_far_in_the_tail_is_reached_by_importance_sampling(method, chance):
    model = BOOKS["t copula"].model
    quantiles = model.loadings.diagonal() * stats.t.isf(chance, model.margin_dof)
    solution = simulated(method)(given(model, linear(3, 0, 0.5), quantiles.sum()), 0)
    assert solution.converged
    assert solution.work.evaluations < 5e5
    assert (np.abs(solution.allocation - quantiles) <= 2 * solution.allocation_error).all()


@pytest.mark.parametrize(
    ("seed", "decades"), [(0, None), (7, None), (11, None), (19, None), (22, None), (105, 20), (108, 15), (102, 30)]
)
def test_a_fund_far_in_a_t_copulas_tail_has_the_split_of_the_exact_student(seed, decades):
    reply, errors = misses(seed, decades, confidence=0.9999, rtol=0.03)
    assert (reply.diagnostics.converged, reply.warnings) == (True, [])
    assert errors.max() <= 1


@pytest.mark.parametrize("seed", [202, 208])
def test_runs_that_stay_near_their_common_start_do_not_pass_for_precise(seed):
    assert misses(seed, method="stochastic_approximation", confidence=0.999, rtol=0.03)[1].max() <= 1


def test_a_fund_beyond_every_draw_says_so_and_points_to_the_split_level():
    reply = msrm.default_fund(far_fund(111, 120)[0], solver={"points": 128})
    assert not reply.diagnostics.converged
    assert all(member.contribution.ci is None for member in reply.members)
    assert any("split_level" in warning.message for warning in reply.warnings)
