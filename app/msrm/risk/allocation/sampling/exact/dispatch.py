"""The exact optimum of the problem on a finite sample, for every loss."""

import numpy as np

from msrm.risk.allocation.feasibility import capital_always_helps, infeasible
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.sampling.exact.exponential import solve_exponential
from msrm.risk.allocation.sampling.exact.optimum import Optimum
from msrm.risk.allocation.sampling.exact.piecewise_linear import solve_linear
from msrm.risk.allocation.sampling.exact.qpc import solve_quadratic
from msrm.risk.allocation.sampling.inference.kink_density import Window, Windows, window_at
from msrm.risk.allocation.sampling.sample import Ranked, blocks, effective_count, totals
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import EPSILON, Floats

# Stands in for unlimited capital: beyond any loss, and small enough to add up.
_ENDLESS = 1e200


def solve_sample(problem: AllocationProblem, sample: Scenarios) -> tuple[Optimum, Windows]:
    """The optimum, and the windows that show the density around its kinks.

    Where finite upper bounds leave the sample infeasible, the result is those bounds with a positive excess.
    """
    loss = problem.loss
    if own := loss.exponentials:
        return _corner(problem, sample) or solve_exponential(problem, sample, own), Windows()
    ranked = Ranked(sample.data, sample.weights)
    optimum = _corner(problem, sample) or (solve_quadratic if loss.square else solve_linear)(problem, sample, ranked)
    count, point = effective_count(sample.weights), optimum.allocation
    members = window_at(ranked, point, optimum.tied, count) if loss.coupling or loss.member_hinges.any() else None
    pooled: Window | None = None
    if loss.pooled_hinge and np.ptp(sums := totals(sample)) > 0:
        pooled = window_at(Ranked(sums[:, None], sample.weights), point.sum(keepdims=True), np.ones(1), count)
    return optimum, Windows(members, pooled)


def _corner(problem: AllocationProblem, sample: Scenarios) -> Optimum | None:
    """The lower bounds if they are acceptable, or the upper ones if they are not."""
    if np.isfinite(problem.lower).all():
        excess, noise = _excess(problem, sample, problem.lower)
        if excess <= noise:
            return _held(problem, sample, problem.lower, min(excess, -1e-300))
    if capital_always_helps(problem):
        return None
    endless = np.isinf(problem.upper)
    excess, noise = _excess(problem, sample, np.where(endless, _ENDLESS, problem.upper))
    own = problem.loss.exponentials
    never_reached = own is not None and bool(own.rates[endless].any())
    if excess <= (-noise if never_reached else noise):
        return None
    if endless.any():
        raise infeasible(problem, excess if excess > noise else 0)
    return _held(problem, sample, problem.upper, excess)


def _held(problem: AllocationProblem, sample: Scenarios, point: Floats, excess: float) -> Optimum:
    own, zeros = problem.loss.exponentials, np.zeros(sample.size)
    log_unit = own.log_weight + own.power * float((own.rates * (sample.data.max(axis=0) - point)).max()) if own else 0
    return Optimum(point, zeros, zeros, excess=excess, log_unit=log_unit)


def _excess(problem: AllocationProblem, sample: Scenarios, point: Floats) -> tuple[float, float]:
    """The constraint's value, and its rounding."""
    limit = problem.threshold + problem.risk_tolerance * point.sum()
    with np.errstate(over="ignore"):
        loss = sum(weights @ problem.loss(data - point) for data, weights in blocks(sample.data, sample.weights))
    noise = 16 * EPSILON * (abs(problem.loss.constant) + abs(limit))
    return min(float(loss - limit), 1e300), noise
