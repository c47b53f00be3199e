"""The optimum on scenarios, against general solvers and figures that can be worked by hand."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest

from msrm.risk.allocation.sampling import accepts, check_budget, solve_saa
from msrm.risk.allocation.sampling.exact.optimum import SampleProblem
from msrm.risk.allocation.sampling.exact.qpc_grid import CellHessians
from msrm.risk.allocation.sensitivities import sensitivities
from msrm.risk.losses.base import Exponentials, Hinges, Loss, Term
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.pairwise_linear import pairwise_linear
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
    objective,
    posed,
    random_loss,
    scenarios,
    values_only,
    with_total,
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


def general_minimum(problem):
    with np.errstate(all="ignore"):
        return (by_slsqp if problem.loss.square or problem.loss.exponentials else by_highs)(problem)


@pytest.mark.parametrize("kind", LOSSES)
def test_the_minimum_is_that_of_a_general_solver(kind):
    compared = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        counts = [1, 2, 7, 60] if "linear" in kind else [1, 2, 7]
        problem = awkward_problem(rng, kind, rng.choice(counts), int(rng.integers(1, 5)) + 2 * ("pair" in kind))
        problem = with_total(rng, problem) if seed % 3 == 0 else problem
        minimum, solution = general_minimum(problem), solved(problem)
        assert (solution is None) == (minimum is None), seed
        if solution:
            assert solution.converged
            assert objective(problem, solution) == pytest.approx(minimum, abs=1e-6), seed
            if problem.total is None:
                assert constraint(problem, solution.allocation) < 1e-9
            else:
                assert solution.allocation.sum() == pytest.approx(problem.total, abs=1e-9)
            compared += 1
    assert compared > 45


@pytest.mark.parametrize("total", [None, 1.0])
def test_each_kind_of_term_and_each_pair_is_solved_or_not_accepted(total):
    hinges = {
        Term.MEMBER_HINGE: (np.eye(3), np.array([1, 2, 1.5])),
        Term.POOLED_HINGE: (np.ones((1, 3)), 0.7),
        Term.OBLIQUE_HINGE: (np.array([[1, 2, 0], [0, 1, 0.5]]), 0.8),
    }
    others = {
        Term.MEMBER_SLOPE: {"slopes": np.array([0.1, 0.2, 0.3])},
        Term.POOLED_SLOPE: {"pooled_slope": 0.4},
        Term.SQUARE: {"square": 1.5},
        Term.COUPLING: {"square": 1.5, "coupling": 0.6},
        Term.EXPONENTIAL: {"exponentials": Exponentials(np.array([0.5, 0.7, 0.9]), -1.0)},
        Term.POOLED_EXPONENTIAL: {"pooled_exponential": Exponentials(np.array([0.4]), -1.0)},
    }
    outcomes = []
    for kinds in combinations_with_replacement(Term, 2):
        groups = [hinges[kind] for kind in set(kinds) & set(hinges)]
        fields = {name: value for kind in kinds for name, value in others.get(kind, {}).items()}
        loss = Loss(**{"slopes": np.zeros(3), "hinges": Hinges.of(*groups) if groups else None} | fields)
        problem = replace(posed(scenarios(DATA[:7]), loss, 0 if total else 0.5, lower=-4, upper=4), total=total)
        outcomes.append(accepts(loss))
        if accepts(loss):
            assert objective(problem, solved(problem)) == pytest.approx(general_minimum(problem), abs=1e-6), kinds
        else:
            with pytest.raises(IllPosedError, match="No sampling method"):
                solved(problem)
    assert (sum(outcomes), len(outcomes)) == (22, 45)


@pytest.mark.parametrize("kind", LOSSES)
@pytest.mark.parametrize("total", [None, 2.0])
def test_a_start_changes_no_optimum(kind, total):
    problem = replace(posed(scenarios(DATA), random_loss(np.random.default_rng(2), kind, 3), lower=0.2), total=total)
    allocation = solve_saa(problem, DEFAULT).allocation
    for start in (None, allocation + 0.05, np.array([9.0, -9, 0])):
        assert values_only(problem, start).allocation == pytest.approx(allocation, abs=1e-9)


@pytest.mark.parametrize("seed", [17, 31, 64, 166, 274])
def test_a_start_far_from_the_optimum_still_leads_to_it(seed):
    rng = np.random.default_rng(seed)
    problem = awkward_problem(rng, "qpc", 3000, 6, 2)
    problem = with_total(rng, problem) if seed % 2 else problem
    warm = values_only(problem, 3 * rng.normal(size=6) * problem.model.sd)
    assert warm.converged
    assert objective(problem, warm) == pytest.approx(objective(problem, values_only(problem)))


@pytest.mark.parametrize("kind", LOSSES)
def test_the_values_alone_are_those_that_come_with_intervals(kind):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        problem = awkward_problem(rng, kind, rng.choice([3, 40, 400]), 4)
        problem = with_total(rng, problem) if seed % 2 else problem
        if full := solved(problem):
            bare = values_only(problem)
            assert (bare.converged, bare.undetermined.tolist()) == (full.converged, full.undetermined.tolist()), seed
            assert bare.allocation == pytest.approx(full.allocation), seed
            assert bare.expected_loss == pytest.approx(full.expected_loss, nan_ok=True), seed
            if kind != "pairwise_linear" or np.isfinite(full.multiplier_error):
                assert bare.multiplier == pytest.approx(full.multiplier, rel=1e-4), seed


def test_a_corrected_hessian_is_that_of_its_cell():
    rng = np.random.default_rng(0)
    model = scenarios(DATA, np.exp(-8 * DATA.sum(axis=1)))
    problem, start = posed(model, qpc(3, 1)), np.zeros(3)
    hessians = CellHessians(problem, model, SampleProblem(problem, model).ranked)
    for _ in range(60):
        start = start + rng.uniform(-0.02, 0.06, 3)
        rates = np.clip((DATA - start) / 0.02, 0, 1)
        products = rates.T * model.weights @ rates
        size = np.sqrt(np.outer(products.diagonal(), products.diagonal()))
        assert (np.abs(hessians.at(start, start + 0.02) - products) <= 1e-9 * size).all()


def test_more_oblique_hinges_than_can_be_solved_are_refused():
    for shape, words in (((2, 320), "take 50,000"), ((23_000, 300), "22,296 scenarios")):
        problem = posed(scenarios(np.broadcast_to(0.0, shape)), pairwise_linear(shape[1], 1, 0.5))
        with pytest.raises(IllPosedError, match=words):
            check_budget(problem, DEFAULT, "saa")


@pytest.mark.parametrize("kind", LOSSES)
def test_no_transfer_between_members_improves_a_large_book(kind):
    refused = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        problem = awkward_problem(rng, kind, rng.choice([5, 200, 1500]), rng.choice([3, 12]), rng.choice([0, 5]))
        if not (solution := solved(problem)):
            with np.errstate(over="ignore"):
                assert constraint(problem, np.minimum(problem.upper, 1e9)) > 0, seed
            refused += 1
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
    assert refused <= 6


@pytest.mark.parametrize("kind", LOSSES)
def test_a_weight_is_the_same_as_repeating_the_scenario(kind):
    rng = np.random.default_rng(2)
    repeats, loss = rng.integers(1, 4, len(DATA)), random_loss(rng, kind, 3)
    weighted = solve_saa(posed(scenarios(DATA, repeats), loss, 0.1), DEFAULT)
    repeated = solve_saa(posed(scenarios(np.repeat(DATA, repeats, axis=0)), loss, 0.1), DEFAULT)
    assert weighted.allocation == pytest.approx(repeated.allocation, abs=1e-7)


@pytest.mark.parametrize("loss", [linear(3), qpc(3, 1), exponential(3, 1, 0.5), pairwise_linear(3, 1, 0.5)])
def test_identical_members_get_the_same(loss):
    solution = solve_saa(posed(scenarios(DATA[:, [0, 1, 0]]), loss), DEFAULT)
    assert solution.allocation[0] == pytest.approx(solution.allocation[2], abs=1e-9 * bool(loss.oblique_hinges), rel=0)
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
    found, step = sensitivities(problem, solution, solution.scale_derivative), 1e-7

    def slope(**changes):
        return pytest.approx((solve_saa(replace(problem, **changes), DEFAULT).total - solution.total) / step, abs=1e-4)

    assert found.threshold[-1] == slope(threshold=0.1 + step)
    assert found.risk_tolerance[-1] == slope(risk_tolerance=0.05 + step)
    for member, nudge in enumerate(step * np.eye(3)):
        assert found.mean[member, -1] == slope(model=scenarios(problem.model.data + nudge))
        assert found.size[member] == slope(model=scenarios(problem.model.data * (1 + nudge)))
    assert solve_saa(problem, DEFAULT).scale_derivative is None


def test_a_threshold_far_above_the_losses():
    problem = posed(scenarios(DATA), qpc(3, 0.5), threshold=1e30)
    solution = solve_saa(problem, DEFAULT)
    assert solution.converged
    assert solution.allocation == pytest.approx(np.full(3, -np.sqrt(1e30 / 3)))
