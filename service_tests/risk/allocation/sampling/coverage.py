"""Books with a known answer, and how often the sampling methods' intervals hold it."""

from dataclasses import replace

import numpy as np
from scipy import optimize, stats

from msrm.risk.allocation import methods
from msrm.risk.allocation.problem import AllocationOptions
from msrm.risk.allocation.sampling import solve_saa
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.qpc import qpc
from msrm.risk.models.mean_variance_mixture import gaussian
from msrm.risk.models.nig import nig
from msrm.risk.models.t_copula import TCopula
from service_tests.risk.allocation.sampling.problems import DEFAULT, linear, posed, scenarios


def root_of(sd, correlation):
    """Of the covariance with these deviations and one common correlation."""
    size = len(sd)
    return np.array(sd)[:, None] * np.linalg.cholesky(correlation + (1 - correlation) * np.eye(size))


def normal(sd, correlation):
    return gaussian(np.zeros(len(sd)), root_of(sd, correlation))


_HEAVY = nig(1.0, np.array([0.2, -0.1, 0.1]), 0.5, np.zeros(3), root_of([1, 1.5, 0.7], 0.3))
_ONE_FACTOR = normal([1, 1], 0.3).project(np.array([[1, 0], [2, 0], [-1.5, 0], [0, 1.0]]))
_STUDENT = TCopula(root_of([1, 1, 1], 0.5), 6.0, np.array([3.5, 5, 8]), np.diag([1, 2, 0.5]), np.zeros(3))

BOOKS = {
    "Gaussian, 10 members": posed(normal(np.linspace(0.5, 2, 10), 0.3), qpc(10, 1)),
    "heavy NIG": posed(_HEAVY, qpc(3, 0.5)),
    "ill-conditioned": posed(normal([0.01, 1, 3], 0.999), qpc(3, 1)),
    "collinear": posed(_ONE_FACTOR, qpc(4, 0.8)),
    "exponential": posed(normal([1, 1], 0.5), exponential(2, 1, 0.7)),
    "loss ratio with floors": posed(normal([0.5, 1, 2, 3], 0.5), linear(4), 0, 0.1, [0.3, 0.36, 0, 0]),
    "t copula": posed(_STUDENT, linear(3, 0, 0.5)),
}


def truth(problem):
    """(each member, total, multiplier), by quadrature or by Student's closed forms."""
    if isinstance(problem.model, TCopula):
        return _student_truth(problem.model.margin_dof, problem.model.loadings.diagonal())
    return figures(methods.solve(problem, "quadrature", AllocationOptions(1e-8, "lattice")))[0]


def _student_truth(dof, scale):
    """For `sum(x+ - x- / 2)`, every member holds the quantile of one probability."""

    def expected_loss(chance):
        q = stats.t.isf(chance, dof)
        return scale @ ((dof + q * q) / (dof - 1) * stats.t.pdf(q, dof) - q * chance - q) / 2

    chance = optimize.brentq(expected_loss, 0.01, 0.99, xtol=1e-14)
    capital = scale * stats.t.isf(chance, dof)
    return np.append(capital, [capital.sum(), 2 / (1 + chance)])


def figures(solution):
    values = np.append(solution.allocation, [solution.total, solution.multiplier])
    return values, np.append(solution.allocation_error, [solution.total_error, solution.multiplier_error])


def simulated(method, **settings):
    return lambda problem, seed: methods.solve(problem, method, replace(DEFAULT, seed=seed, **settings))


def observed(count, weighted=False):
    """Scenarios drawn at random from the book's model. The weights are independent of them."""

    def solve(problem, seed):
        rng = np.random.default_rng(seed)
        data = problem.model.sample(rng.standard_normal((count, problem.model.dimension)))
        weights = 0.002 ** np.linspace(0, 1, count) if weighted else None
        return solve_saa(replace(problem, model=scenarios(data, weights)), DEFAULT)

    return solve


def coverage(problem, solve, seeds):
    """The share of seeds in which each figure's interval holds the truth, and whether each has any width."""
    exact = truth(problem)
    values, errors = np.array([figures(solve(problem, seed)) for seed in range(seeds)]).transpose(1, 0, 2)
    return (np.abs(values - exact) <= errors + 1e-8).mean(axis=0), (errors > 0).mean(axis=0) > 0.5
