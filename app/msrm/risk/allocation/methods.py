"""The methods by name: which models each takes, and which one checks it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from msrm.risk.allocation import sampling
from msrm.risk.allocation.estimators.fourier_rqmc import MAX_EVALUATIONS, FourierRqmc, rule_for
from msrm.risk.allocation.estimators.quadrature import Quadrature, has_quadrature
from msrm.risk.allocation.feasibility import check_well_posed
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Method, Solution
from msrm.risk.allocation.sqp.solve import solve_sqp
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.numerics.points import student_quantile
from msrm.risk.types import IllPosedError

SAMPLING: tuple[Method, ...] = ("saa", "stochastic_approximation")

# A fixed budget is spent on each of a few iterations.
_FIXED_BUDGET = MAX_EVALUATIONS // 2
# More capital than this, in units of the scale, means that an exponential was cut off on its way to overflow.
_MAX_CAPITAL = 1e60
# A cross-check compares many members at once, so it widens each interval to this confidence, as if from few shifts.
_CERTAIN, _FEW_SHIFTS = 0.9999, 7


def default_method(problem: AllocationProblem) -> Method:
    return "fourier_rqmc" if isinstance(problem.model, Mixture) else "saa"


def default_controls(method: Method) -> AllocationOptions:
    return AllocationOptions(1e-2, "sobol") if method in SAMPLING else AllocationOptions(1e-6, "lattice")


def check(problem: AllocationProblem, method: Method, controls: AllocationOptions) -> None:
    """Refuse, without solving, what this method cannot do."""
    model = problem.model
    if method not in SAMPLING and not isinstance(model, Mixture):
        message = f"{method} needs a gaussian, nig or sum model. Use saa, or leave the method to auto."
        raise IllPosedError("<<method>>", "method_unsuited", message)
    if method == "quadrature" and isinstance(model, Mixture) and not has_quadrature(model):
        message = (
            "quadrature integrates over one mixing variable, and this sum has several NIG parts. Use fourier_rqmc."
        )
        raise IllPosedError("<<method>>", "method_unsuited", message)
    if method != "quadrature" and controls.sequence == ("lattice" if method in SAMPLING else "random"):
        choices = "sobol or random" if method in SAMPLING else "lattice or sobol"
        raise IllPosedError("<<sequence>>", "sequence_unsuited", f"{method} takes {choices}, not {controls.sequence}.")
    check_well_posed(problem)
    if method in SAMPLING:
        sampling.check_budget(problem, controls, method)
    elif controls.points is not None:
        _check_fixed_budget(problem, method, controls, controls.points)


def _check_fixed_budget(problem: AllocationProblem, method: Method, controls: AllocationOptions, points: int) -> None:
    if method == "quadrature":
        message = "quadrature chooses its own nodes. Leave points out, and set rtol."
        raise IllPosedError("<<points>>", "points_unsuited", message)
    if controls.sequence == "sobol" and points & (points - 1):
        message = f"A Sobol net has a power of two of points, not {points}. Use {1 << points.bit_length()}."
        raise IllPosedError("<<points>>", "not_a_power_of_two", message)
    loss, size = problem.loss, problem.loss.size
    paired = loss.coupling or (loss.exponentials and loss.exponentials.power == 2)
    terms = 2 * size + (size * (size - 1) // 2 if paired else 0)
    shifts = controls.shifts or rule_for(controls).shifts
    if terms * points * shifts > _FIXED_BUDGET:
        message = (
            f"{terms} integrals times {points} points times {shifts} shifts is above the limit of {_FIXED_BUDGET}. "
            "Ask for fewer points or shifts, or leave them to rtol."
        )
        raise IllPosedError("<<points>>", "too_large", message)


def solve(problem: AllocationProblem, method: Method, controls: AllocationOptions) -> Solution:
    """Raises IllPosedError where there is no optimum, or none that double precision can hold."""
    try:
        solution = _solve(problem, method, controls)
    except (FloatingPointError, OverflowError) as error:
        raise _out_of_range() from error
    if not (np.abs(solution.allocation).sum() < _MAX_CAPITAL and np.isfinite(solution.multiplier)):
        raise _out_of_range()
    return solution


def _out_of_range() -> IllPosedError:
    return IllPosedError(
        "<<scale>>",
        "out_of_range",
        "The expected loss leaves the range of double precision. Set <<scale>> near the size of the losses, "
        "and keep the threshold and the bounds in proportion to it.",
    )


def _solve(problem: AllocationProblem, method: Method, controls: AllocationOptions) -> Solution:
    if method == "saa":
        return sampling.solve_saa(problem, controls)
    if method == "stochastic_approximation":
        return sampling.solve_stochastic_approximation(problem, controls)
    if not isinstance(problem.model, Mixture):
        raise TypeError(f"{method} needs a characteristic function")
    fourier = partial(FourierRqmc, multilevel=method == "multilevel_fourier_rqmc")
    return solve_sqp(Quadrature if method == "quadrature" else fourier, problem, problem.model, controls)


@dataclass(frozen=True)
class Comparison:
    method: Method
    other: Solution
    gap: float
    agrees: bool


def cross_check(
    problem: AllocationProblem, method: Method, controls: AllocationOptions, solution: Solution
) -> Comparison:
    """Solve again by a method that shares no integral with this one. Raises IllPosedError if none can."""
    model, second = problem.model, SAMPLING[method == "saa"]
    if isinstance(model, Mixture) and method != "quadrature" and has_quadrature(model):
        second = "quadrature"
    elif isinstance(model, Mixture) and method in (*SAMPLING, "quadrature"):
        second = "fourier_rqmc"
    again = replace(default_controls(second), seed=controls.seed + 1, confidence=controls.confidence)
    if second not in SAMPLING:
        again = replace(again, rtol=min(again.rtol, controls.rtol))
    check(problem, second, again)
    other = solve(problem, second, again)
    gaps = np.abs(np.append(solution.allocation - other.allocation, solution.total - other.total))
    widening = student_quantile(_CERTAIN, _FEW_SHIFTS) / student_quantile(controls.confidence, _FEW_SHIFTS)
    allowed = widening * sum(np.append(one.allocation_error, one.total_error) for one in (solution, other))
    sizes = np.maximum(problem.sizes(solution.allocation), gaps[:-1] + 1e-300)
    return Comparison(second, other, float((gaps[:-1] / sizes).max()), bool((gaps <= allowed).all()))
