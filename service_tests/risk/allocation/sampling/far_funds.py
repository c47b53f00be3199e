"""Random default funds whose split lies far in the tail, under a t copula that is known to be a Student."""

import numpy as np
from scipy import special, stats

import msrm

LOSSES = (
    {"type": "qpc", "alpha": 1},
    {"type": "pairwise_linear", "alpha": 1, "beta": 0.5},
    {"type": "piecewise_linear", "alpha": 0.5, "beta": 0.3},
)


def far_fund(seed, decades=None):
    """The request under the copula, and under the Student. Positions net to zero, and their sizes span two decades.

    Margins are at 99 %. With the fund, members hold on average the loss of one outcome in `10^decades`: 1e3 to 1e12
    unless that is given.
    """
    random, loss = np.random.default_rng(seed), LOSSES[seed % 3]
    members, factors = int(random.integers(3, 13)), int(random.integers(2, 9))
    dof = float(random.choice([5, 8, 15, 30] if loss["type"] == "qpc" else [3, 4, 8, 30]))
    positions = random.normal(size=(members, factors)) * 10 ** random.uniform(0, 2, (members, 1))
    positions[-1] -= positions.sum(axis=0)
    correlation = 0.4 + 0.6 * np.eye(factors)
    scales = np.sqrt(np.einsum("ij,jk,ik->i", positions, correlation, positions))
    margin = stats.t.isf(0.01, dof) * scales
    share = special.betaincinv(dof / 2, 0.5, 2 * 10.0 ** -(decades or random.uniform(3, 12)))
    size = float(np.sqrt(dof * (1 - share) / share) * scales.sum() - margin.sum())
    fund = {"portfolio": {"positions": positions}, "margin": margin, "size": size, "loss": loss}
    copula = {"type": "t_copula", "correlation": correlation, "margins": {"dof": dof, "scale": 1}}
    student = {"type": "student_t", "dispersion": correlation, "location": np.zeros(factors)}
    return [fund | {"model": model | {"dof": dof, "values": "losses"}} for model in (copula, student)]


def misses(seed, decades=None, **solver):
    """The sampled reply, and each contribution's error in half-widths of its interval: NaN where that is null."""
    copula, student = far_fund(seed, decades)
    found, exact = msrm.default_fund(copula, solver={"seed": seed, **solver}), msrm.default_fund(student)
    errors = []
    for sampled, truth in zip(found.members, exact.members, strict=True):
        value, (low, high) = sampled.contribution.value, sampled.contribution.ci or (np.nan, np.nan)
        gap = np.clip(value, *truth.contribution.ci) - value
        errors.append(abs(gap) / max(high - value if gap > 0 else value - low, 1e-12 * copula["size"]))
    return found, np.array(errors)
