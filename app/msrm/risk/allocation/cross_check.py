"""Solving again by a method that shares no integral with the first."""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation import methods
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Method, Solution
from msrm.risk.numerics.points import student_quantile
from msrm.risk.types import LEAST, Floats, IllPosedError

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
    """They agree if each member, the total and any expected loss differ by less than the two widened numerical errors.

    Raises IllPosedError if no second method can solve the problem, or none closely enough to disagree.
    """
    second = next(other for other in _CHECKS[method] if methods.takes_model(other, problem.model))
    again = replace(methods.default_options(second), seed=options.seed + 1, confidence=options.confidence)
    if second not in methods.SAMPLING:
        again = replace(again, rtol=min(again.rtol, options.rtol))
    methods.check(problem, second, again)
    other = methods.solve(problem, second, again)
    widening = student_quantile(_CERTAIN, _FEW_SHIFTS) / student_quantile(options.confidence, _FEW_SHIFTS)
    sizes = problem.sizes(solution.allocation)
    allowed = widening * (_own_errors(solution) + _own_errors(other))
    gaps = np.abs(solution.allocation - other.allocation)
    given = problem.total is not None
    apart = abs(solution.expected_loss - other.expected_loss if given else solution.total - other.total)
    agrees = bool((np.append(gaps, apart) <= allowed).all())
    if agrees and not np.isfinite(allowed[np.append(~(solution.undetermined | other.undetermined), True)]).all():
        message = f"This result or that of {second} has a figure with no interval, so any value of it would agree."
        raise IllPosedError("<<cross_check>>", "method_unsuited", message)
    return Comparison(second, other, float((gaps / np.maximum(sizes, gaps + LEAST)).max()), agrees)


def _own_errors(solution: Solution) -> Floats:
    """Both methods see the same scenarios, so the data's sampling error explains no gap between them."""
    return solution.errors if solution.numerical_errors is None else solution.numerical_errors
