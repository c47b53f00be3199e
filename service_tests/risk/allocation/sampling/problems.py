"""Problems for the sampling methods, and general solvers that share nothing with them."""

import numpy as np
from scipy import optimize, sparse

from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.piecewise_linear import piecewise_linear
from msrm.risk.losses.qpc import qpc
from msrm.risk.losses.weighted_exponential import weighted_exponential
from msrm.risk.models.scenarios import Scenarios

DEFAULT = AllocationOptions(1e-2, "sobol")
LOSSES = ("piecewise_linear", "qpc", "exponential", "weighted_exponential")


def posed(model, loss, threshold=0.0, risk_tolerance=0.0, lower=-np.inf, upper=np.inf):
    lower, upper = (np.broadcast_to(np.asarray(bound, dtype=float), model.size).copy() for bound in (lower, upper))
    return AllocationProblem(model, loss, threshold, risk_tolerance, lower, upper)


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


def by_highs(problem):
    """Wang and Xu's linear program, in (capital, shortfall of each total, of each member). None if infeasible."""
    loss, (count, size), weights = problem.loss, problem.model.data.shape, problem.model.weights
    slopes, data = loss.slopes + loss.pooled_slope, problem.model.data
    first = np.concatenate(
        [-slopes - problem.risk_tolerance, loss.pooled_hinge * weights, np.kron(weights, loss.member_hinges)]
    )
    capital = sparse.vstack([np.ones((count, size)), sparse.kron(np.ones((count, 1)), sparse.eye(size))])
    rows = sparse.vstack([first[None], -sparse.hstack([capital, sparse.eye(count * (size + 1))])])
    limits = np.concatenate([[problem.threshold - slopes @ problem.model.mean], -data.sum(axis=1), -data.ravel()])
    bounds = [*zip(problem.lower, problem.upper, strict=True), *[(0, np.inf)] * (count * (size + 1))]
    found = optimize.linprog(np.arange(len(first)) < size, rows.tocsr(), limits, bounds=bounds, method="highs")
    assert found.status in (0, 2), found.message
    return found.fun


def by_slsqp(problem):
    """The total of a smooth loss, or of the quadratic one with a variable for each shortfall. None if it fails."""
    loss, data, weights = problem.loss, problem.model.data, problem.model.weights
    size, cells = loss.size, data.size if loss.square else 0

    def slack(z):
        if not cells:
            return np.array([-constraint(problem, z)])
        capital, short = z[:size], z[size:].reshape(data.shape)
        own = (1 - loss.coupling) * np.square(short).sum(axis=1) + loss.coupling * short.sum(axis=1) ** 2
        expected = weights @ (own / 2 + data.sum(axis=1)) - capital.sum() - 1
        return np.append(short - data + capital, problem.threshold + problem.risk_tolerance * capital.sum() - expected)

    cost = (np.arange(size + cells) < size).astype(float)
    found = optimize.minimize(
        lambda z: cost @ z,
        np.append(np.clip(data.max(axis=0), problem.lower, problem.upper), np.ones(cells)),
        jac=lambda _: cost,
        method="SLSQP",
        bounds=[*zip(problem.lower, problem.upper, strict=True), *[(0, np.inf)] * cells],
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    return found.fun if found.status in (0, 8) and slack(found.x).min() > -1e-8 else None
