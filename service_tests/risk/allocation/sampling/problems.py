"""Problems for the sampling methods, and general solvers that share nothing with them."""

from dataclasses import replace

import numpy as np
from scipy import optimize, sparse

from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem
from msrm.risk.allocation.sampling import solve_saa
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.pairwise_linear import pairwise_linear
from msrm.risk.losses.piecewise_linear import piecewise_linear
from msrm.risk.losses.qpc import qpc
from msrm.risk.losses.weighted_exponential import weighted_exponential
from msrm.risk.models.scenarios import Scenarios

DEFAULT = AllocationOptions(1e-2, "sobol")
LOSSES = ("piecewise_linear", "pairwise_linear", "qpc", "exponential", "weighted_exponential")


def posed(model, loss, threshold=0.0, risk_tolerance=0.0, lower=-np.inf, upper=np.inf):
    lower, upper = (np.broadcast_to(np.asarray(bound, dtype=float), model.size).copy() for bound in (lower, upper))
    return AllocationProblem(model, loss, threshold, risk_tolerance, lower, upper)


def values_only(problem, start=None):
    return solve_saa(problem, replace(DEFAULT, start=start, intervals=False))


def scenarios(data, weights=None):
    data = np.asarray(data, dtype=float)
    weights = np.ones(len(data)) if weights is None else np.asarray(weights, dtype=float)
    return Scenarios(data, weights / weights.sum())


def linear(size, alpha=0.5, beta=0.3):
    return piecewise_linear(alpha, np.broadcast_to(beta, size).astype(float), float(np.mean(beta)))


def factor_data(rng, count, size):
    """Members of sizes 0.5 to 1.5 that share one factor."""
    return (rng.normal(size=(count, 1)) + rng.normal(size=(count, size))) * np.linspace(0.35, 1.05, size)


def random_loss(rng, kind, size):
    alpha = rng.choice([0, 1, rng.uniform()])
    if kind == "piecewise_linear":
        return linear(size, alpha, rng.uniform(0, 0.9, size) if rng.random() < 0.4 else rng.choice([0, 0.5]))
    if kind == "pairwise_linear":
        return pairwise_linear(size, rng.choice([1, rng.uniform()]), rng.choice([0, 0.5, rng.uniform(0, 0.9)]))
    if kind == "qpc":
        return qpc(size, alpha)
    if kind == "exponential":
        return exponential(size, alpha, rng.uniform(0.1, 1))
    return weighted_exponential(rng.uniform(0.1, 1, size), int(rng.integers(1, 3)))


def awkward_problem(rng, kind, count, size, decades=0.0):
    """At random: ties, weights, twins, collinear and riskless members, a book that nets to zero, and bounds."""
    sizes = 10 ** rng.uniform(-decades / 2, decades / 2, size)
    data = (factor_data(rng, count, size) + rng.normal(size=size) / 3) * sizes
    if rng.random() < 0.3:
        data = np.round(data)
    for factor in (1, 2, -1, 0):
        if rng.random() < 0.2:
            data[:, rng.integers(size)] = factor * data[:, rng.integers(size)] + rng.choice([0, 0, 0.25])
    if rng.random() < 0.15:
        data[:, -1] = -data[:, :-1].sum(axis=1)
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    if rng.random() < 0.4:
        lower = np.where(rng.random(size) < rng.choice([0.5, 1]), np.round(rng.normal(size=size)) * sizes, lower)
    if rng.random() < 0.3:
        upper = np.where(
            rng.random(size) < rng.choice([0.5, 1]), np.maximum(rng.uniform(0, 3, size) * sizes, lower), upper
        )
    model = scenarios(data, rng.exponential(size=count) if rng.random() < 0.4 else None)
    measure = rng.choice([0, 0, rng.normal()]), rng.choice([0, 0, rng.uniform(0, 0.5)])
    return posed(model, random_loss(rng, kind, size), *measure, lower, upper)


def constraint(problem, allocation):
    expected = problem.model.weights @ problem.loss(problem.model.data - allocation)
    return expected - problem.threshold - problem.risk_tolerance * allocation.sum()


def objective(problem, solution):
    """What the problem minimises."""
    return solution.total if problem.total is None else solution.expected_loss


def with_total(rng, problem):
    """The same book with a total: in the body, in the tail, beyond every scenario, or at the sum of some bounds."""
    model = problem.model
    total = model.mean.sum() + rng.choice([-1, 0, 0.5, 1, 2, 6]) * rng.uniform(0.5, 1) * (model.sd.sum() or 1)
    total = float(np.clip(total, problem.lower.sum(), problem.upper.sum()))
    return replace(problem, threshold=0.0, risk_tolerance=0.0, total=total)


def by_highs(problem):
    """The minimum of the linear program in (capital, each scenario's shortfall in each hinge). None if infeasible."""
    loss, (count, size), data = problem.loss, problem.model.data.shape, problem.model.data
    directions = loss.hinges.directions if loss.hinges else sparse.csr_array((0, size))
    slopes, cells = loss.slopes + loss.pooled_slope, count * directions.shape[0]
    costs = np.kron(problem.model.weights, loss.hinges.weights) if cells else []
    expected, constant = np.append(-slopes - problem.risk_tolerance, costs), loss.constant + slopes @ problem.model.mean
    total = (np.arange(size + cells) < size).astype(float)
    rows = -sparse.hstack([sparse.kron(np.ones((count, 1)), directions), sparse.eye(cells)])
    limits = -(directions @ data.T).T.ravel()
    bounds = [*zip(problem.lower, problem.upper, strict=True), *[(0, np.inf)] * cells]
    if problem.total is None:
        rows, limits = sparse.vstack([expected[None], rows]), np.append(problem.threshold - constant, limits)
        found = optimize.linprog(total, rows, limits, bounds=bounds)
    else:
        found = optimize.linprog(expected, rows, limits, total[None], [problem.total], bounds)
    assert found.status in (0, 2), found.message
    return found.fun if problem.total is None else found.fun + constant


def by_slsqp(problem):
    """The minimum for a smooth loss, or for the quadratic one with a variable for each shortfall. None if it fails."""
    loss, data, weights = problem.loss, problem.model.data, problem.model.weights
    size, cells = loss.size, data.size if loss.square else 0

    def excess(z):
        if not cells:
            return constraint(problem, z)
        capital, short = z[:size], z[size:].reshape(data.shape)
        own = (loss.square - loss.coupling) * np.square(short).sum(axis=1) + loss.coupling * short.sum(axis=1) ** 2
        expected = weights @ own / 2 + loss.pooled_slope * (problem.model.mean - capital).sum() + loss.constant
        return expected - problem.threshold - problem.risk_tolerance * capital.sum()

    def total(z):
        return z[:size].sum()

    def slack(z):
        shortfalls = (z[size:].reshape(data.shape) - data + z[:size]).ravel() if cells else []
        return np.append(shortfalls, -excess(z) if problem.total is None else problem.total - total(z))

    found = optimize.minimize(
        total if problem.total is None else excess,
        np.append(np.clip(data.max(axis=0), problem.lower, problem.upper), np.ones(cells)),
        method="SLSQP",
        jac="3-point",
        bounds=[*zip(problem.lower, problem.upper, strict=True), *[(0, np.inf)] * cells],
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    return found.fun if found.status in (0, 8) and slack(found.x).min() > -1e-8 else None
