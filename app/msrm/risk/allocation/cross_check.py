"""Solving again by a method that shares no integral with the first."""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation import methods
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Method, Solution
from msrm.risk.numerics.points import student_quantile
from msrm.risk.types import LEAST

# A cross-check compares many members at once, so it widens each interval to this confidence, as if from few shifts.
_CERTAIN, _FEW_SHIFTS = 0.9999, 7
# Those that check a method, best first. The two Fourier methods share their integrals.
_CHECKS: dict[Method, tuple[Method, ...]] = {
    "fourier_rqmc": ("quadrature", "saa"),
    "multilevel_fourier_rqmc": ("quadrature", "saa"),
    "quadrature": ("fourier_rqmc", "saa"),
    "saa": ("quadrature", "fourier_rqmc", "stochastic_approximation"),
    "stochastic_approximation": ("quadrature", "fourier_rqmc", "saa"),
}


@dataclass(frozen=True)
class Comparison:
    """`gap` is the largest difference of a member, relative to its size."""

    method: Method
    other: Solution
    gap: float
    agrees: bool


def cross_check(
    problem: AllocationProblem, method: Method, options: AllocationOptions, solution: Solution
) -> Comparison:
    """They agree if each member, the total and any expected loss differ by less than the two widened intervals.

    Raises IllPosedError if no second method can solve the problem.
    """
    second = next(other for other in _CHECKS[method] if methods.takes_model(other, problem.model))
    again = replace(methods.default_options(second), seed=options.seed + 1, confidence=options.confidence)
    if second not in methods.SAMPLING:
        again = replace(again, rtol=min(again.rtol, options.rtol))
    methods.check(problem, second, again)
    other = methods.solve(problem, second, again)
    widening = student_quantile(_CERTAIN, _FEW_SHIFTS) / student_quantile(options.confidence, _FEW_SHIFTS)
    gaps = np.abs(solution.allocation - other.allocation)
    agrees = bool((gaps <= widening * (solution.allocation_error + other.allocation_error)).all())
    if problem.total is None:
        agrees &= abs(solution.total - other.total) <= widening * (solution.total_error + other.total_error)
    else:
        allowed = widening * (solution.expected_loss_error + other.expected_loss_error)
        agrees &= abs(solution.expected_loss - other.expected_loss) <= allowed
    return Comparison(
        second, other, float((gaps / np.maximum(problem.sizes(solution.allocation), gaps + LEAST)).max()), bool(agrees)
    )
