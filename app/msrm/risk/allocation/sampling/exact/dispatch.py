"""The exact optimum on a finite sample, by the solver that accepts the loss."""

import numpy as np

from msrm.risk.allocation.feasibility import capital_always_helps, infeasible
from msrm.risk.allocation.sampling.exact import exponential, oblique, piecewise_linear, qpc
from msrm.risk.allocation.sampling.exact.optimum import ExactSolver, SampleOptimum, SampleProblem, forced_allocation
from msrm.risk.losses.base import Loss
from msrm.risk.types import EPSILON, LEAST, Floats, IllPosedError

_SOLVERS = (piecewise_linear.SOLVER, oblique.SOLVER, qpc.SOLVER, exponential.SOLVER)
# Stands in for unlimited capital: beyond any loss, and small enough to add up.
_UNLIMITED = 1e200
# Stands in for an expected loss that overflows.
_MAX_EXCESS = 1e300


def solver_for(loss: Loss) -> ExactSolver | None:
    """The first exact solver that accepts this loss's kinds of term, if one does."""
    return next((solver for solver in _SOLVERS if solver.accepts(loss)), None)


def solve_sample(posed: SampleProblem) -> SampleOptimum:
    """Where finite upper bounds leave the sample infeasible, the result is those bounds with a positive excess."""
    if (solver := solver_for(posed.problem.loss)) is None:
        kinds = ", ".join(sorted(posed.problem.loss.terms))
        raise IllPosedError(
            "<<method>>", "method_unsuited", f"No sampling method solves a loss with the terms {kinds}."
        )
    return _corner(posed) or solver.solve(posed)


def _corner(posed: SampleProblem) -> SampleOptimum | None:
    """The lower bounds if they are acceptable, the upper ones if they are not, or those that a given total forces."""
    problem = posed.problem
    if problem.total is not None:
        forced = forced_allocation(problem)
        return None if forced is None else _held(posed, forced, 0.0)
    if np.isfinite(problem.lower).all():
        excess, noise = _excess(posed, problem.lower)
        if excess <= noise:
            return _held(posed, problem.lower, min(excess, -LEAST))
    if capital_always_helps(problem):
        return None
    unlimited = np.isinf(problem.upper)
    excess, noise = _excess(posed, np.where(unlimited, _UNLIMITED, problem.upper))
    own = problem.loss.exponentials
    never_reached = own is not None and bool(own.rates[unlimited].any())
    if excess <= (-noise if never_reached else noise):
        return None
    if unlimited.any():
        raise infeasible(problem, excess if excess > noise else 0)
    return _held(posed, problem.upper, excess)


def _held(posed: SampleProblem, point: Floats, excess: float) -> SampleOptimum:
    own, data, zeros = posed.problem.loss.exponentials, posed.sample.data, np.zeros(len(point))
    log_unit = own.log_weight + own.power * float((own.rates * (data.max(axis=0) - point)).max()) if own else 0
    return SampleOptimum(point, zeros, zeros, excess=excess, log_unit=log_unit)


def _excess(posed: SampleProblem, point: Floats) -> tuple[float, float]:
    """The constraint's value, and its rounding."""
    problem = posed.problem
    limit = problem.threshold + problem.risk_tolerance * point.sum()
    noise = 16 * EPSILON * (abs(problem.loss.constant) + abs(limit))
    return min(posed.expected_loss(point) - limit, _MAX_EXCESS), noise
