"""Solving with a surrogate: the problem is put in the form that Newton's method needs, and the answer is put back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msrm.risk.allocation.estimators.base import Surrogate
from msrm.risk.allocation.feasibility import capital_always_helps, infeasible
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Solution
from msrm.risk.allocation.sqp.iteration import Newton
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.allocation.sqp.trust_region import TrustRegion
from msrm.risk.models.mean_variance_mixture import Mixture, gaussian, independent_sum
from msrm.risk.types import EPSILON, Floats, Mask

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


def solve_sqp(
    method: MakeSurrogate, problem: AllocationProblem, model: Mixture, controls: AllocationOptions
) -> Solution:
    mean, riskless = model.mean, model.sd < _NO_RISK
    trace = _TRACE * model.sd[~riskless].min(initial=1.0)
    centred = replace(model, location=-sum((part.drift for part in model.parts), np.zeros(model.size)))
    if riskless.any():
        centred = independent_sum([centred, gaussian(np.zeros(model.size), trace * np.eye(model.size)[:, riskless])])
    threshold = problem.threshold + problem.risk_tolerance * mean.sum()
    inner = AllocationProblem(
        centred, problem.loss, threshold, problem.risk_tolerance, problem.lower - mean, problem.upper - mean
    )
    terrain = TrustRegion(inner, centred, riskless)
    if (corner := _corner_solution(method, problem, terrain, centred, controls)) is not None:
        return corner

    surrogate = method(inner, centred, controls)
    # A riskless member has no size of its own, and must only be placed well enough to tell whether it is at its kink.
    floor = trace / controls.rtol / 100 if problem.loss.has_kinks else min(terrain.unit.min(), trace / _TRACE)
    optimum = Newton(surrogate, terrain, controls, mean, np.where(riskless, floor, model.sd)).run()
    errors, found = optimum.errors, optimum.allocation
    widths = errors.widths
    at_kink = riskless & (np.abs(found) + widths[:-2] < _KINK * trace) & (inner.lower <= 0) & (inner.upper >= 0)
    allocation = np.where(found == inner.lower, problem.lower, mean + np.where(at_kink, 0, found))
    allocation = np.clip(np.where(found == inner.upper, problem.upper, allocation), problem.lower, problem.upper)
    widths[:-2] = np.where(at_kink, 0, widths[:-2] + 4 * EPSILON * np.abs(mean) * (widths[:-2] > 0))
    widths[-2] += 4 * EPSILON * np.abs(mean).sum()
    sizes = np.maximum(errors.tolerance[:-2] / controls.rtol, errors.length * riskless)
    open_ended = errors.flat | (errors.rounding[:-2] > max(controls.rtol, _DETERMINED) * sizes)
    multiplier = 1 / errors.marginal
    # At a kink the marginal loss has two values, and the multiplier is anything between.
    kinked = (
        terrain.on_pooled_kink(found, widths[-2]) or (at_kink | (found == inner.lower) | (found == inner.upper)).all()
    )
    if kinked:
        widths[-1] = np.inf
    relative = widths[-1] * multiplier
    return Solution(
        allocation=allocation,
        allocation_error=widths[:-2],
        total=float(allocation.sum()),
        total_error=float(widths[-2]),
        multiplier=multiplier,
        multiplier_error=multiplier * relative / (1 - relative) if relative < 1 else np.inf,
        converged=bool((widths <= errors.tolerance).all()),
        undetermined=open_ended & (open_ended.sum() > 1),
        expansion=optimum.expansion,
        work=surrogate.work(optimum.iterations, np.ascontiguousarray(errors.influence[:, -2:-1])),
        exposure=_exposure(surrogate, problem, optimum.expansion, allocation) if controls.sensitivities else None,
    )


def _exposure(
    surrogate: Surrogate, problem: AllocationProblem, expansion: QuadraticModel, allocation: Floats
) -> Floats:
    return np.asarray(surrogate.exposure() - allocation * (expansion.full_gradient + problem.risk_tolerance))


def _corner_solution(
    method: MakeSurrogate, problem: AllocationProblem, terrain: TrustRegion, model: Mixture, controls: AllocationOptions
) -> Solution | None:
    """`G` falls in every member, so the corners of the bounds say whether the constraint can bind at all."""
    inner, size = terrain.problem, model.size
    if np.isfinite(inner.lower).all():
        surrogate = method(inner, model, controls)
        expansion, doubt = _settled(surrogate, inner.lower)
        if expansion.value <= 0 or ((inner.lower == inner.upper).all() and expansion.value <= doubt):
            nobody: Mask = np.zeros(size, dtype=bool)
            sure = bool(expansion.value + doubt <= 0)
            slack = 0.0 if sure else doubt / max(-expansion.full_gradient.min(), 1e-300)
            exposure = _exposure(surrogate, problem, expansion, problem.lower) if controls.sensitivities else None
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
                undetermined=nobody,
                expansion=expansion,
                work=surrogate.work(0, np.zeros((size + 2, 1))),
                exposure=exposure,
            )
    if not capital_always_helps(problem):
        unbounded = np.isinf(inner.upper)
        far = 1e6 * (model.sd + terrain.unit + np.abs(terrain.start).max()) + np.abs(inner.upper[~unbounded]).sum()
        expansion, doubt = _settled(method(inner, model, controls), np.where(unbounded, far, inner.upper))
        if expansion.value > doubt or (expansion.value >= 0 and _never_vanishes(problem, unbounded)):
            raise infeasible(problem, expansion.value)
    return None


def _never_vanishes(problem: AllocationProblem, unbounded: Mask) -> bool:
    """Whether some term stays positive however much capital these members hold, though it underflows."""
    loss, model = problem.loss, problem.model
    if not unbounded.any():
        return False
    own = (loss.member_hinges * model.sd)[unbounded].any() or (
        loss.exponentials and loss.exponentials.rates[unbounded].any()
    )
    return bool(own or (loss.pooled_hinge and model.project(np.ones((1, model.size))).sd[0] > 0))


def _settled(surrogate: Surrogate, allocation: Floats) -> tuple[QuadraticModel, float]:
    """`G` at one allocation and its error, with points enough to be sure of its sign if that can be had."""
    while True:
        expansion = surrogate.expand(allocation, np.inf)
        unit = max(abs(expansion.value), float(surrogate.rounding[-1]), 1e-150)
        noise = float(surrogate.error(np.eye(len(allocation) + 2, 1, -len(allocation) - 1) / unit)[0])
        if noise < 0.1 or not surrogate.refine(0.03):
            return expansion, 3 * noise * unit + float(surrogate.rounding[-1])
