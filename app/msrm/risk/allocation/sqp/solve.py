"""Solving with a surrogate: the problem is put in the form that Newton's method needs, and the answer is put back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msrm.risk.allocation.estimators.base import Surrogate
from msrm.risk.allocation.feasibility import capital_always_helps
from msrm.risk.allocation.layout import MARGINAL, MEMBERS, TOTAL
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Solution
from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.allocation.sqp.corners import check_upper_corner, settled
from msrm.risk.allocation.sqp.degeneracy import Degeneracy
from msrm.risk.allocation.sqp.initial_guess import initial_guess
from msrm.risk.allocation.sqp.iteration import Newton
from msrm.risk.allocation.sqp.sharp_kinks import KINK_REACH, rounding_noise
from msrm.risk.allocation.sqp.trust_region import TrustRegion
from msrm.risk.models.mean_variance_mixture import Mixture, gaussian, independent_sum
from msrm.risk.types import EPSILON, LEAST, Floats

MakeSurrogate = Callable[[AllocationProblem, Mixture, AllocationOptions], Surrogate]

# A riskless member is given this much risk, relative to the smallest real one. That rounds off its kink, below what a
# double can see, and makes it just another small member.
_TRACE = 1e-16
# Within this many traces of its loss, it is at the kink.
_KINK = 100
# Squares of smaller deviations would underflow in a variance.
_NO_RISK = 1e-50
# Rounding that leaves a member less than six digits means that the split is open, whatever tolerance was asked for.
_DETERMINED = 1e-6
# Of taking a mean away and putting it back.
_CENTRING = 4 * EPSILON


def solve_sqp(
    method: MakeSurrogate, problem: AllocationProblem, model: Mixture, options: AllocationOptions
) -> Solution:
    """The allocation that meets the optimality conditions (2.7) of Ben Hammouda and Nguyen, with bounds.

    `model` is the problem's own. `method` makes the surrogate, for the same problem with its means taken away.
    """
    mean, riskless = model.mean, model.sd < _NO_RISK
    trace = _TRACE * model.sd[~riskless].min(initial=1.0)
    centred = replace(model, location=-sum((part.drift for part in model.parts), np.zeros(model.size)))
    hedged = rounding_noise(problem.loss, model, options.rtol)
    if (noise := np.where(riskless, trace, hedged)).any():
        centred = independent_sum([centred, gaussian(np.zeros(model.size), np.diag(noise)[:, noise > 0])])
    inner = _centred(problem, centred)
    trust_region = TrustRegion(inner, centred)
    start = initial_guess(
        inner, centred, trust_region.exponentials, None if options.start is None else options.start - mean
    )
    if problem.total is None:
        if np.isfinite(inner.lower).all() and (
            floors := _at_the_floors(method(inner, centred, options), problem, inner, options)
        ):
            return floors
        if not capital_always_helps(problem):
            scale = centred.sd + trust_region.unit + np.abs(start).max()
            check_upper_corner(method(inner, centred, options), problem, inner, scale)

    surrogate = method(inner, centred, options)
    # A riskless member has no size of its own, and must only be placed well enough to tell whether it is at its kink.
    floor = trace / options.rtol / _KINK if problem.loss.has_kinks else min(trust_region.unit.min(), trace / _TRACE)
    degeneracy, least_size = Degeneracy(inner, centred, riskless), np.where(riskless, floor, model.sd)
    optimum = Newton(surrogate, trust_region, degeneracy, options, mean, least_size).run(start)
    errors, found = optimum.errors, optimum.allocation
    # An estimate that never left its pilot cannot vouch for its error.
    widths = np.full(model.size + 2, np.inf) if surrogate.provisional and surrogate.exhausted else errors.widths
    at_kink = riskless & (np.abs(found) + widths[MEMBERS] < _KINK * trace) & (inner.lower <= 0) & (inner.upper >= 0)
    allocation = np.where(found == inner.lower, problem.lower, mean + np.where(at_kink, 0, found))
    allocation = np.clip(np.where(found == inner.upper, problem.upper, allocation), problem.lower, problem.upper)
    widths[MEMBERS] = np.where(at_kink, 0, widths[MEMBERS] + _CENTRING * np.abs(mean) * (widths[MEMBERS] > 0))
    widths[TOTAL] += _CENTRING * np.abs(mean).sum()
    if hedged.any():
        widths += KINK_REACH * float((hedged[~riskless] / model.sd[~riskless]).max()) * errors.tolerance / options.rtol
    sizes = np.maximum(errors.tolerance[MEMBERS] / options.rtol, errors.length * riskless)
    open_ended = errors.flat | (errors.rounding[MEMBERS] > max(options.rtol, _DETERMINED) * sizes)
    multiplier = 1 / errors.marginal
    # At a kink the marginal loss has two values, and the multiplier is anything between.
    if (
        trust_region.on_pooled_kink(found, widths[TOTAL])
        or (at_kink | (found == inner.lower) | (found == inner.upper)).all()
    ):
        widths[MARGINAL] = np.inf
    relative = widths[MARGINAL] * multiplier
    solution = Solution(
        allocation=allocation,
        allocation_error=widths[MEMBERS],
        total=float(allocation.sum()),
        total_error=float(widths[TOTAL]),
        multiplier=multiplier,
        multiplier_error=multiplier * relative / (1 - relative) if relative < 1 else np.inf,
        converged=bool((widths <= errors.tolerance).all()),
        undetermined=open_ended & (open_ended.sum() > 1),
        expansion=optimum.expansion,
        work=surrogate.cost(optimum.iterations, np.ascontiguousarray(errors.influence[:, [TOTAL]])),
        scale_derivative=_scale_derivative(surrogate, problem, optimum.expansion, allocation)
        if options.sensitivities
        else None,
    )
    if problem.total is None:
        return solution
    minimum, error = optimum.expansion.value, solution.total_error * errors.marginal
    return replace(solution, total=problem.total, total_error=0.0, expected_loss=minimum, expected_loss_error=error)


def _centred(problem: AllocationProblem, centred: Mixture) -> AllocationProblem:
    mean = problem.model.mean
    threshold, lower, upper = (
        problem.threshold + problem.risk_tolerance * mean.sum(),
        problem.lower - mean,
        problem.upper - mean,
    )
    total = None if problem.total is None else problem.total - float(mean.sum())
    if total is not None and (lower == upper).all():
        # A step needs one member that may move, and the total holds that one where it is.
        upper[0] = np.inf
    return AllocationProblem(centred, problem.loss, threshold, problem.risk_tolerance, lower, upper, total)


def _scale_derivative(
    surrogate: Surrogate, problem: AllocationProblem, expansion: QuadraticModel, allocation: Floats
) -> Floats:
    """`E[X_j * d loss / d x_j]`, from the surrogate's, which has `X_j - m_j` in place of `X_j`."""
    return np.asarray(surrogate.scale_derivative() - allocation * (expansion.full_gradient + problem.risk_tolerance))


def _at_the_floors(
    surrogate: Surrogate, problem: AllocationProblem, inner: AllocationProblem, options: AllocationOptions
) -> Solution | None:
    """The lower bounds, if they are acceptable by themselves."""
    size, (expansion, doubt) = len(inner.lower), settled(surrogate, inner.lower)
    if expansion.value > (doubt if (inner.lower == inner.upper).all() else 0):
        return None
    sure = bool(expansion.value + doubt <= 0)
    slack = 0.0 if sure else doubt / max(-expansion.full_gradient.min(), LEAST)
    derivative = _scale_derivative(surrogate, problem, expansion, problem.lower) if options.sensitivities else None
    # The diagnostics give the points and shifts that were asked for, and not the pilot's.
    while surrogate.provisional:
        surrogate.refine(np.inf)
        surrogate.expand(inner.lower, np.inf)
    return Solution(
        allocation=problem.lower,
        allocation_error=np.full(size, slack),
        total=float(problem.lower.sum()),
        total_error=slack,
        multiplier=0.0,
        multiplier_error=0.0 if sure else np.inf,
        converged=sure,
        undetermined=np.zeros(size, dtype=bool),
        expansion=expansion,
        work=surrogate.cost(0, np.zeros((size + 2, 1))),
        scale_derivative=derivative,
    )
