"""Both sampling methods on simulated models, against quadrature."""

from dataclasses import replace

import numpy as np
import pytest

from msrm.risk.allocation import methods
from msrm.risk.allocation.sampling import check_budget, draws
from msrm.risk.allocation.sampling import sample_size as rounds
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.pairwise_linear import pairwise_linear
from msrm.risk.losses.qpc import qpc
from msrm.risk.losses.weighted_exponential import weighted_exponential
from msrm.risk.models.nig import nig
from msrm.risk.runtime import Host, hosted_by
from msrm.risk.types import IllPosedError
from service_tests.risk.allocation.sampling.coverage import BOOKS, coverage, figures, normal, observed, simulated, truth
from service_tests.risk.allocation.sampling.problems import DEFAULT, factor_data, linear, posed, scenarios

both = pytest.mark.parametrize("method", methods.SAMPLING)
THREE = normal([1, 2, 0.5], 0.3)
AWKWARD = {
    "riskless": posed(THREE.project(np.diag([1.0, 0, 1])), qpc(3, 1)),
    "no risk at all": posed(THREE.project(np.zeros((2, 3))), qpc(2, 0.5)),
    "nets to zero": posed(THREE.project(np.array([[1, 0, 0], [0, 1, 0], [-1, -1, 0.0]])), linear(3)),
    "five decades": posed(normal([1e-3, 0.1, 100], 0.3), qpc(3, 0)),
    "one member": posed(normal([2], 0), qpc(1, 1)),
    "a cap": posed(THREE, qpc(3, 1), upper=[-0.5, 9, 9]),
    "all on the floor": posed(THREE, qpc(3, 1), lower=5),
    "a beta each": posed(THREE, linear(3, 0.2, np.array([0.1, 0.5, 0.9])), 0.1, 0.1),
    "pairs": posed(THREE, pairwise_linear(3, 1, 0.5)),
    "squared exponentials": posed(THREE, weighted_exponential(np.array([0.2, 0.3, 0.4]), 2), 0, 0.2),
}


@both
@pytest.mark.parametrize("book", [*BOOKS, *AWKWARD])
def test_the_tolerance_is_met_and_the_answer_is_right(method, book):
    problem = {**BOOKS, **AWKWARD}[book]
    solution = simulated(method, rtol=0.03)(problem, 0)
    values, errors = figures(solution)
    assert solution.converged
    assert (errors[:-2] <= 0.03 * problem.sizes(solution.allocation)).all()
    assert (np.abs(values - truth(problem)) <= 2 * errors + 1e-7).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("book", "solve", "seeds"),
    [
        ("loss ratio with floors", simulated("saa", rtol=0.03, shifts=16), 60),
        ("heavy NIG", simulated("saa", points=64, sequence="random"), 80),
        ("collinear", simulated("stochastic_approximation", points=256, shifts=8), 80),
    ],
)
def test_coverage(book, solve, seeds):
    covered, uncertain = coverage(BOOKS[book], solve, seeds)
    assert 0.93 <= covered[uncertain].mean() < 1


def test_runs_beside_a_floor_cover_every_member():
    problem = posed(normal([1, 2, 1.5], 0.3), qpc(3, 1))
    floored = replace(problem, lower=truth(problem)[:-2] - [9, 0.008, 9])
    assert coverage(floored, simulated("stochastic_approximation", points=128), 20)[0].min() >= 0.85


@both
def test_a_pair_that_is_a_perfect_hedge_stays_on_its_kink(method):
    problem = posed(THREE.project(np.vstack([np.eye(3), [-1, 0, 0]])), pairwise_linear(4, 1, 0.5))
    values, errors = figures(simulated(method, rtol=0.03)(problem, 0))
    exact, doubt = figures(observed(100_000)(problem, 0))
    assert values[0] + values[3] == pytest.approx(0, abs=1e-6)
    assert (np.abs(values - exact) <= 2 * np.hypot(errors, doubt)).all()


def test_streaming_a_fixed_budget_gives_the_optimum_of_the_same_draws(monkeypatch):
    solve, problem = simulated("saa", points=1000), BOOKS["collinear"]
    stored = solve(problem, 0)
    monkeypatch.setattr(rounds, "_STORED_CELLS", 2**13)
    streamed = solve(problem, 0)
    assert (stored.work.points, streamed.work.points) == (1000, 1000)
    assert streamed.work.evaluations > stored.work.evaluations == 32_000
    assert (np.abs(figures(stored)[0] - figures(streamed)[0]) < 0.3 * figures(stored)[1]).all()


@both
def test_the_seed_decides_the_result(method):
    first, again, other = (simulated(method, points=64)(BOOKS["exponential"], seed).total for seed in (3, 3, 4))
    assert first == again != other


@both
def test_a_tolerance_beyond_the_budget_ends_unconverged_with_intervals(method, monkeypatch):
    monkeypatch.setattr(draws, "BUDGET", 3e8)
    heard = []
    with hosted_by(Host(heard.append)):
        solution = simulated(method, rtol=1e-9)(BOOKS["exponential"], 0)
    values, errors = figures(solution)
    assert not solution.converged
    assert (np.abs(values - truth(BOOKS["exponential"])) <= 2 * errors).all()
    assert 1 < heard[-1].error < heard[0].error


@both
def test_a_fixed_budget_that_is_too_large_is_refused(method):
    check_budget(BOOKS["collinear"], replace(DEFAULT, points=2**16), method)
    with pytest.raises(IllPosedError, match="limit is") as caught:
        check_budget(BOOKS["collinear"], replace(DEFAULT, points=2**26), method)
    assert caught.value.subject == "<<points>>"


@both
@pytest.mark.parametrize("problem", [posed(THREE, qpc(3, 1), upper=-5), posed(THREE, linear(3, 0.5, 0))])
def test_infeasible(method, problem):
    with pytest.raises(IllPosedError, match="infeasible"):
        simulated(method)(problem, 0)


@pytest.mark.parametrize(
    "problem",
    [
        replace(BOOKS["t copula"], loss=qpc(3, 0.5)),
        posed(nig(1.0, np.zeros(1), 1.0, np.zeros(1), np.eye(1)), exponential(1, 0, 0.7)),
        posed(normal([2.2], 0), exponential(1, 0, 1)),
    ],
)
def test_heavy_tails_are_warned_of(problem):
    assert "heavy_tails" in [note.code for note in simulated("saa", points=256)(problem, 0).notes]
    assert not simulated("saa", points=256)(BOOKS["t copula"], 0).notes


@both
@pytest.mark.parametrize("problem", [posed(THREE, exponential(3, 1, 3)), posed(normal([1e8, 1e8], 0.3), qpc(2, 1))])
def test_an_optimum_beyond_the_draws_has_no_interval(method, problem, monkeypatch):
    monkeypatch.setattr(rounds, "_STORED_CELLS", 2**14)
    solution = simulated(method)(problem, 0)
    assert not solution.converged
    assert solution.notes
    assert np.isinf(figures(solution)[1]).all()


@both
def test_an_open_split_keeps_its_total(method, monkeypatch):
    monkeypatch.setattr(rounds, "_STORED_CELLS", 2**14)
    problem = posed(normal([0.01, 0.015, 0.012], 0.3), qpc(3, 1))
    solution = simulated(method)(problem, 0)
    assert solution.undetermined.all()
    assert abs(solution.total - truth(problem)[-2]) <= 2 * solution.total_error < 1e-3


@both
def test_the_scale_derivative_is_that_of_quadrature(method):
    problem = BOOKS["loss ratio with floors"]
    exact = methods.solve(problem, "quadrature", replace(DEFAULT, rtol=1e-8, sensitivities=True))
    assert simulated(method, sensitivities=True)(problem, 0).scale_derivative == pytest.approx(
        exact.scale_derivative, rel=0.02
    )


def test_stochastic_approximation_on_scenarios_covers_their_exact_interval():
    model = scenarios(factor_data(np.random.default_rng(0), 500, 3), np.arange(1, 501))
    exact, found = (simulated(method)(posed(model, qpc(3, 0.5)), 0) for method in methods.SAMPLING)
    assert (found.converged, found.interval) == (True, "sampling")
    assert 0 < abs(found.total - exact.total) < 0.01
    assert found.total_error == pytest.approx(exact.total_error + abs(found.total - exact.total))
    with pytest.raises(IllPosedError, match="Use saa"):
        simulated("stochastic_approximation")(posed(model, linear(3, 0.5, 0)), 0)


def test_caps_at_the_optimum_are_neither_refused_nor_called_converged():
    problem = BOOKS["exponential"]
    capped = replace(problem, upper=truth(problem)[:-2])
    solutions = [simulated("saa", points=64)(capped, seed) for seed in range(8)]
    doubtful = [one for one in solutions if [note.code for note in one.notes] == ["maybe_infeasible"]]
    assert doubtful
    assert not any(one.converged for one in doubtful)
