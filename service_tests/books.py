"""Seeded random allocation requests, hard in the ways that real books are, and a way to solve one in process."""

import numpy as np

from msrm.schemas.allocation.case import build_case
from msrm.schemas.allocation.operation import OPERATION
from msrm.schemas.portfolio.members import build_members
from msrm.schemas.wire.parsing import validate


def allocate(request, **solver):
    """The reply as a client would see it."""
    request = request | {"solver": request.get("solver", {}) | solver}
    return OPERATION.prepare(validate(OPERATION.request, request))().model_dump(mode="json")


def capital_problem(request):
    """The request as the solver is given it."""
    valid = validate(OPERATION.request, request)
    members = build_members(valid.portfolio, valid.model)
    return build_case(members.names, members.model, valid.loss, valid.measure, valid.solver).capital


def estimates(reply):
    """The values and half-widths of (each member, total, lambda). A null interval is infinitely wide."""
    found = [*reply["allocations"], reply["total"], reply["lambda"]]
    widths = [max(e["ci"][1] - e["value"], e["value"] - e["ci"][0]) if e["ci"] else np.inf for e in found]
    return np.array([e["value"] for e in found]), np.array(widths)


def gaussian(covariance, mean=None):
    covariance = np.asarray(covariance, dtype=float)
    mean = np.zeros(len(covariance)) if mean is None else np.asarray(mean, dtype=float)
    return {"type": "gaussian", "mean": mean.tolist(), "covariance": covariance.tolist()}


def nig(gamma, shape, skew=None, mu=None):
    """A NIG whose mixing variable has mean 1, with `delta * sqrt(alpha^2 - beta' gamma beta) = shape`."""
    gamma = np.asarray(gamma, dtype=float)
    beta = np.zeros(len(gamma)) if skew is None else np.asarray(skew, dtype=float)
    return {
        "type": "nig",
        "alpha": float(np.sqrt(shape + beta @ gamma @ beta)),
        "beta": beta.tolist(),
        "delta": float(np.sqrt(shape)),
        "mu": [0.0] * len(gamma) if mu is None else list(map(float, mu)),
        "gamma": gamma.tolist(),
    }


def variance_gamma(covariance, kappa, drift=None):
    zeros = [0.0] * len(covariance)
    fields = {"location": zeros, "drift": list(map(float, zeros if drift is None else drift)), "kappa": kappa}
    return {"type": "variance_gamma", "covariance": np.asarray(covariance, dtype=float).tolist(), **fields}


def student_t(dispersion, dof):
    matrix = np.asarray(dispersion, dtype=float).tolist()
    return {"type": "student_t", "location": [0.0] * len(matrix), "dispersion": matrix, "dof": dof}


def random_positions(rng, members, decades):
    """Members by independent unit factors. Some share a dominant factor, and some are copies or near copies."""
    factors = int(rng.integers(1, members + 3))
    rows = rng.normal(size=(members, factors))
    rows[:, 0] += rng.choice([0, 1, 5]) * rng.choice([1, 1, -1], members)
    for member in range(1, members):
        if rng.random() < 0.2:
            blur = rng.choice([0, 1e-4, 1e-2, 0.1])
            rows[member] = rng.choice([1, 1, -1]) * rows[rng.integers(member)] + blur * rng.normal(size=factors)
    sizes = 10 ** (rng.uniform(0, 2) - rng.uniform(0, decades, members) * (np.arange(members) > 0))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True) * sizes[:, None]


def random_model(rng, factors):
    mean = rng.normal(0, 0.2, factors) / np.sqrt(factors)
    if rng.random() < 0.5:
        return gaussian(np.eye(factors), mean)
    shape = 0.3 * 100 ** (rng.random() ** 2)
    return nig(np.eye(factors), shape, rng.normal(0, 0.3, factors) * np.sqrt(shape / factors), mean)


def random_request(seed, most_members=30):
    """The QPC loss on up to 30 members: correlations up to 1, sizes over five decades, `delta * gamma` from 0.3."""
    rng = np.random.default_rng(seed)
    positions = random_positions(rng, int(rng.integers(1, most_members + 1)), rng.choice([0, 2, 5]))
    return {
        "portfolio": {"positions": positions.tolist()},
        "model": random_model(rng, positions.shape[1]) | {"values": "losses"},
        "loss": {"type": "qpc", "alpha": float(rng.choice([0, 1, 1, rng.random(), rng.random()]))},
    }


def random_measure_request(seed, most_members=12):
    """The same books under every loss, with thresholds, risk tolerances, bounds and riskless members."""
    request, rng = random_request(seed, most_members), np.random.default_rng([seed, 1])
    positions = np.array(request["portfolio"]["positions"])
    members = len(positions)
    if members > 1 and rng.random() < 0.2:
        positions[rng.integers(members)] = 0
    if members > 1 and rng.random() < 0.2:
        positions[-1] -= positions.sum(axis=0)
    sizes = np.linalg.norm(positions, axis=1)
    gentle = {"scale": float(5 * sizes.sum() + 1e-9)}
    loss = [
        request["loss"],
        {"type": "piecewise_linear", "alpha": 0.9 * rng.random(), "beta": 0.9 * rng.random()},
        {"type": "piecewise_linear", "alpha": 0.9 * rng.random(), "beta": (0.9 * rng.random(members)).tolist()},
        {"type": "exponential", "alpha": 2 * rng.random(), "beta": rng.uniform(0.1, 1)} | gentle,
        {"type": "weighted_exponential", "rates": rng.uniform(0.1, 0.6, members).tolist(), "power": 1 + seed % 2}
        | gentle,
    ][rng.choice([0, 0, 1, 2, 3, 4])]
    measure = {}
    if rng.random() < 0.4:
        measure["risk_tolerance"] = rng.random()
    if rng.random() < 0.4:
        measure["threshold"] = rng.uniform(-0.2, 2)
    if rng.random() < 0.4:
        measure["lower"] = 0 if rng.random() < 0.5 else (sizes * rng.uniform(-1, 1, members)).tolist()
    if rng.random() < 0.3:
        measure["upper"] = [float(s * rng.uniform(1, 3)) if rng.random() < 0.7 else None for s in sizes]
    return request | {"portfolio": {"positions": positions.tolist()}, "loss": loss, "measure": measure}


def random_large_request(seed):
    """12 to 40 members, which take the series. A third are variance gammas, and half have a total, up to far in the
    tail."""
    rng = np.random.default_rng([seed, 2])
    positions = random_positions(rng, int(rng.integers(12, 41)), rng.choice([0, 2, 5]))
    factors, request = positions.shape[1], random_request(seed)
    gamma = variance_gamma(np.eye(factors), 10 ** rng.uniform(-2, 0.09), rng.normal(0, 0.3, factors) / np.sqrt(factors))
    model = gamma if rng.random() < 1 / 3 else random_model(rng, factors)
    total = {"total": float(np.linalg.norm(positions, axis=1).sum() * rng.uniform(0, 8))} if rng.random() < 0.5 else {}
    return request | {
        "portfolio": {"positions": positions.tolist()},
        "model": model | {"values": "losses"},
        "measure": total,
    }


def factor_book(members, seed, shape=None):
    """A few common factors and a risk of each member's own, with sizes over a decade. With a `shape` it is a NIG."""
    rng = np.random.default_rng(seed)
    rows = np.hstack([rng.normal(1, 1, (members, 1)), rng.normal(size=(members, 5)), 1.8 * np.eye(members)])
    rows *= (10 ** rng.uniform(0, 1, members) / np.linalg.norm(rows, axis=1))[:, None]
    model = gaussian(rows @ rows.T) if shape is None else nig(rows @ rows.T, shape)
    return {"model": model, "loss": QPC | {"scale": max(members / 50, 1)}}


def _chain(size, correlation):
    """Unequal members, whose correlation falls with their distance in the list."""
    index, sd = np.arange(size), np.linspace(0.5, 2, size)
    return correlation ** np.abs(index - index[:, None]) * np.outer(sd, sd)


QPC = {"type": "qpc", "alpha": 1}
# The three kinds of example in Ben Hammouda and Nguyen, section 6. The ten members are our own.
EXPONENTIAL_2 = {"model": gaussian([[1, 0.5], [0.5, 1]]), "loss": {"type": "exponential", "alpha": 1, "beta": 1}}
GAUSSIAN_10 = {"model": gaussian(_chain(10, -0.6)), "loss": QPC}
NIG_3 = {
    "model": {
        "type": "nig",
        "alpha": 365.78,
        "beta": [-64.27, 41.45, 7.35],
        "delta": 0.373,
        "mu": [0.00084, 0.00024, 0.00055],
        "gamma": [[2.338, 1.796, 2.08], [1.796, 2.327, 2.088], [2.08, 2.088, 2.555]],
    },
    "loss": QPC,
}
# The problems of the coverage study.
STUDY = {
    "Gaussian": {"model": gaussian(_chain(5, 0.5)), "loss": QPC},
    "Heavy NIG": {"model": nig(_chain(3, 0.4), 0.3, [0.1, -0.05, 0.1]), "loss": QPC | {"alpha": 0.6}},
    "Variance gamma": {"model": variance_gamma(_chain(3, 0.5), 1, [0.2, -0.1, 0.1]), "loss": QPC},
    "Ill-conditioned": NIG_3,
    "Collinear": {
        "portfolio": {"positions": [[1, 0], [2, 0], [-1.5, 0], [0.7, 0.02], [0, 1]]},
        "model": gaussian([[1, 0.3], [0.3, 1]]) | {"values": "losses"},
        "loss": QPC | {"alpha": 0.8},
    },
}


def reference(request):
    """Values and half-widths by the method that has no Fourier integral and no random point."""
    return estimates(allocate(request, method="quadrature", rtol=1e-12))


def coverage(request, seeds, **solver):
    """For each member, the total and lambda: the share of the seeds whose interval holds the reference."""
    exact = reference(request)[0]
    found = np.array([estimates(allocate(request, seed=seed, **solver)) for seed in range(seeds)])
    return (np.abs(found[:, 0] - exact) <= found[:, 1]).mean(axis=0)
