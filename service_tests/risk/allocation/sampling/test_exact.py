"""The optimum on scenarios, against general solvers and figures that can be worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from msrm.risk.allocation.sampling import solve_saa
from msrm.risk.allocation.sensitivities import sensitivities
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.qpc import qpc
from msrm.risk.losses.weighted_exponential import weighted_exponential
from msrm.risk.types import IllPosedError
from service_tests.risk.allocation.sampling.problems import (
    DEFAULT,
    LOSSES,
    awkward_problem,
    by_highs,
    by_slsqp,
    constraint,
    factor_data,
    linear,
    posed,
    random_loss,
    scenarios,
)

DATA = factor_data(np.random.default_rng(1), 400, 3)


def solved(problem):
    """None if the problem is refused as infeasible."""
    try:
        return solve_saa(problem, DEFAULT)
    except IllPosedError as error:
        if error.code != "infeasible":
            raise
        return None


@pytest.mark.parametrize("kind", LOSSES)
def test_the_total_is_that_of_a_general_solver(kind):
    compared = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        counts = [1, 2, 7, 60] if "linear" in kind else [1, 2, 7]
        problem = awkward_problem(rng, kind, rng.choice(counts), int(rng.integers(1, 5)))
        with np.errstate(all="ignore"):
            total = by_highs(problem) if "linear" in kind else by_slsqp(problem)
        solution = solved(problem)
        assert (solution is None) == (total is None), seed
        if solution:
            assert solution.converged
            assert solution.total == pytest.approx(total, abs=1e-6), seed
            assert constraint(problem, solution.allocation) < 1e-10
            compared += 1
    assert compared > 45


@pytest.mark.parametrize("kind", LOSSES)
def test_no_transfer_between_members_improves_a_large_book(kind):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        problem = awkward_problem(rng, kind, rng.choice([5, 200, 1500]), rng.choice([3, 12]), rng.choice([0, 5]))
        if not (solution := solved(problem)):
            continue
        point = solution.allocation
        value, noise = constraint(problem, point), 1e-9 * (1 + np.abs(point).sum()) / (solution.multiplier or 1)
        assert solution.converged
        assert (problem.lower <= point).all()
        assert (point <= problem.upper).all()
        assert (abs(value) if solution.multiplier else value) <= noise
        for _ in range(20):
            giver, taker = rng.choice(len(point), 2, replace=False)
            amount = min(
                point[giver] - problem.lower[giver], problem.upper[taker] - point[taker], 10 ** rng.uniform(-5, 0)
            )
            assert (
                constraint(problem, point + amount * (np.eye(len(point))[taker] - np.eye(len(point))[giver]))
                >= value - noise
            )


@pytest.mark.parametrize("kind", LOSSES)
def test_a_weight_is_the_same_as_repeating_the_scenario(kind):
    rng = np.random.default_rng(2)
    repeats, loss = rng.integers(1, 4, len(DATA)), random_loss(rng, kind, 3)
    weighted = solve_saa(posed(scenarios(DATA, repeats), loss, 0.1), DEFAULT)
    repeated = solve_saa(posed(scenarios(np.repeat(DATA, repeats, axis=0)), loss, 0.1), DEFAULT)
    assert weighted.allocation == pytest.approx(repeated.allocation, abs=1e-7)


@pytest.mark.parametrize("loss", [linear(3), qpc(3, 1), exponential(3, 1, 0.5)])
def test_identical_members_get_the_same(loss):
    solution = solve_saa(posed(scenarios(DATA[:, [0, 1, 0]]), loss), DEFAULT)
    assert solution.allocation[0] == solution.allocation[2]
    assert not solution.undetermined.any()


def test_a_tiny_member_is_placed_among_its_own_scenarios():
    problem = posed(scenarios(factor_data(np.random.default_rng(3), 20_000, 3) * [1e-4, 3e4, 1e4]), qpc(3, 0.4))
    solution = solve_saa(problem, DEFAULT)
    assert solution.converged
    assert solution.multiplier * solution.expansion.full_gradient == pytest.approx(-np.ones(3), abs=1e-9)


def test_exponentials_of_millions_do_not_overflow():
    # Only each member's worst scenario counts, and it has one chance in 400.
    solution = solve_saa(posed(scenarios(1e6 * DATA), exponential(3, 0, 1)), DEFAULT)
    assert solution.allocation == pytest.approx(1e6 * DATA.max(axis=0) - np.log(400), abs=1e-6)


def test_a_member_that_the_loss_ignores_takes_what_the_capped_ones_cannot():
    problem = posed(scenarios(DATA[:, :2]), weighted_exponential(np.array([0, 1.0]), 1), 0, 0.1, upper=[np.inf, -1])
    solution = solve_saa(problem, DEFAULT)
    assert solution.allocation[1] == -1
    assert constraint(problem, solution.allocation) == pytest.approx(0, abs=1e-12)
    assert solution.multiplier == pytest.approx(10)


@pytest.mark.parametrize("loss", [linear(3), qpc(3, 0.5), exponential(3, 1, 0.5)])
def test_bounds(loss):
    model = scenarios(DATA)
    floor = solve_saa(posed(model, loss, lower=4.1), DEFAULT)
    assert (floor.allocation.tolist(), floor.multiplier, floor.total_error) == ([4.1] * 3, 0, 0)
    held = solve_saa(posed(model, loss, lower=[1.3, -9, -9], upper=[9, -1.1, 9]), DEFAULT)
    assert held.allocation[:2].tolist() == [1.3, -1.1]
    assert held.allocation_error[:2].tolist() == [0, 0]
    with pytest.raises(IllPosedError, match="every member at its upper bound"):
        solve_saa(posed(model, loss, upper=-3), DEFAULT)


@pytest.mark.parametrize(
    ("loss", "measure", "words"),
    [
        (exponential(3, 0, 1), {"threshold": -3}, "only approaches"),
        (linear(3, 0.5, 0), {"threshold": -0.1}, "however much capital"),
        (exponential(3, 0, 1), {"risk_tolerance": 0.1, "upper": [-1e4, np.inf, np.inf]}, "no capital can offset"),
    ],
)
def test_limits_that_no_capital_meets(loss, measure, words):
    with pytest.raises(IllPosedError, match=words):
        solve_saa(posed(scenarios(DATA), loss, **measure), DEFAULT)


@pytest.mark.parametrize("kind", LOSSES)
def test_sensitivities_of_the_total_are_its_differences(kind):
    problem = posed(scenarios(DATA + 0.2), random_loss(np.random.default_rng(5), kind, 3), 0.1, 0.05, [1, -9, -9])
    solution = solve_saa(problem, replace(DEFAULT, sensitivities=True))
    found, step = sensitivities(problem, solution, solution.exposure), 1e-7

    def slope(**changes):
        return pytest.approx((solve_saa(replace(problem, **changes), DEFAULT).total - solution.total) / step, abs=1e-4)

    assert found.threshold[-1] == slope(threshold=0.1 + step)
    assert found.risk_tolerance[-1] == slope(risk_tolerance=0.05 + step)
    for member, nudge in enumerate(step * np.eye(3)):
        assert found.mean[member, -1] == slope(model=scenarios(problem.model.data + nudge))
        assert found.size[member] == slope(model=scenarios(problem.model.data * (1 + nudge)))
    assert solve_saa(problem, DEFAULT).exposure is None


def test_a_threshold_far_above_the_losses():
    problem = posed(scenarios(DATA), qpc(3, 0.5), threshold=1e30)
    solution = solve_saa(problem, DEFAULT)
    assert solution.converged
    assert solution.allocation == pytest.approx(np.full(3, -np.sqrt(1e30 / 3)))
