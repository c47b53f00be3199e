"""The methods by name: which models and losses each takes, and the solve."""

import math
from functools import partial

import numpy as np

from msrm.risk.allocation import sampling
from msrm.risk.allocation.estimators import fourier_rqmc
from msrm.risk.allocation.estimators.quadrature.estimator import Quadrature
from msrm.risk.allocation.feasibility import check_well_posed
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Method, Solution
from msrm.risk.allocation.sqp.solve import solve_sqp
from msrm.risk.losses.base import Loss
from msrm.risk.models.base import Model
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import IllPosedError

SAMPLING: tuple[Method, ...] = ("saa", "stochastic_approximation")
# `auto` is the first of these that takes the model.
_PREFERRED: tuple[Method, ...] = ("fourier_rqmc", "quadrature", "saa")

# Up to so many members, a Gaussian's closed forms are quicker than the Fourier method's series.
_FEW_MEMBERS = 30
# More capital than this, in units of the scale, means that an exponential was cut off on its way to overflow.
_MAX_CAPITAL = 1e60


def default_method(model: Model) -> Method:
    """What `auto` means for this model."""
    return next(method for method in _PREFERRED if takes_model(method, model))


def quickest_method(model: Model) -> Method:
    """For a solve to a loose tolerance, whose method nobody is told."""
    plain = isinstance(model, Mixture) and not model.mixed_parts and model.size <= _FEW_MEMBERS
    return "quadrature" if plain else default_method(model)


def default_options(method: Method) -> AllocationOptions:
    """The tolerance and the sequence of a request that names neither."""
    return AllocationOptions(1e-2, "sobol") if method in SAMPLING else AllocationOptions(1e-6, "lattice")


def takes_model(method: Method, model: Model) -> bool:
    """Whether the model has what the method needs, such as a transform."""
    return _objection(method, model) is None


def _objection(method: Method, model: Model) -> str | None:
    """Why the method cannot take the model, if it cannot."""
    if method in SAMPLING:
        return None
    if not isinstance(model, Mixture):
        return (
            "needs losses that are normal given their mixing variables, which those of scenarios, of copulas and of "
            "books that must be revalued, such as options, are not"
        )
    if method == "quadrature":
        return None if len(model.mixed_parts) <= 1 else "integrates over one mixing variable, and this sum has several"
    if not model.has_transform:
        return "needs a moment generating function, and this model has none"
    if slow := [part.transform for part in model.parts if not part.transform.decays_fast_enough]:
        return f"cannot integrate a transform that falls as slowly as that of a kappa of {slow[0].kappa:g}"
    return None


def accepts(method: Method, loss: Loss) -> bool:
    """Whether the method solves losses with these kinds of term. The Fourier and quadrature estimators take any."""
    return method not in SAMPLING or sampling.accepts(loss)


def check(problem: AllocationProblem, method: Method, options: AllocationOptions) -> None:
    """Refuse, without solving, what this method cannot do."""
    model = problem.model
    if objection := _objection(method, model):
        message = f"{method} {objection}. Use {default_method(model)}, or leave the method to auto."
        raise IllPosedError("<<method>>", "method_unsuited", message)
    if not accepts(method, problem.loss):
        kinds = ", ".join(sorted(problem.loss.terms))
        message = f"{method} does not solve a loss with these kinds of term together: {kinds}. Choose another method."
        raise IllPosedError("<<method>>", "method_unsuited", message)
    if method != "quadrature" and options.sequence == ("lattice" if method in SAMPLING else "random"):
        choices = "sobol or random" if method in SAMPLING else "lattice or sobol"
        raise IllPosedError("<<sequence>>", "sequence_unsuited", f"{method} takes {choices}, not {options.sequence}.")
    check_well_posed(problem)
    if method in SAMPLING:
        sampling.check_budget(problem, options, method)
    elif method == "quadrature" and options.points is not None:
        message = "quadrature chooses its own nodes. Leave <<points>> out, and set <<rtol>>."
        raise IllPosedError("<<points>>", "points_unsuited", message)
    elif method != "quadrature" and isinstance(model, Mixture):
        _check_fourier_budget(problem.loss, model, options)


def _check_fourier_budget(loss: Loss, model: Mixture, options: AllocationOptions) -> None:
    points, limit = options.points, fourier_rqmc.work_limit(model)
    paired = loss.coupling or loss.oblique_hinges or (points and loss.exponentials and loss.exponentials.power == 2)
    terms = 2 * loss.size + (math.comb(loss.size, 2) if paired else 0)
    if terms * fourier_rqmc.SEARCH_EVALUATIONS > limit:
        message = (
            f"{terms:,} integrals over a sum of {len(model.parts)} parts take at least "
            f"{terms * fourier_rqmc.SEARCH_EVALUATIONS:,} evaluations, and the limit for so many parts is {limit:,}. "
            "Merge parts, group members, or set <<method>> to saa."
        )
        raise IllPosedError("model/parts", "too_large", message)
    if points is None:
        return
    if options.sequence == "sobol" and points & (points - 1):
        message = f"A Sobol net has a power of two of points, not {points}. Use {1 << points.bit_length()}."
        raise IllPosedError("<<points>>", "not_a_power_of_two", message)
    shifts = options.shifts or fourier_rqmc.point_set_for(options).shifts
    # A fixed budget is spent on each of a few iterations.
    if terms * points * shifts > limit // 2:
        message = (
            f"{terms} integrals times {points} points times {shifts} shifts is above the limit of {limit // 2}. "
            "Ask for fewer points or shifts, or leave them to <<rtol>>."
        )
        raise IllPosedError("<<points>>", "too_large", message)


def solve(problem: AllocationProblem, method: Method, options: AllocationOptions) -> Solution:
    """The optimum by this method. Raises IllPosedError where there is none, or none that double precision can hold."""
    try:
        solution = _solve(problem, method, options)
    except (FloatingPointError, OverflowError) as error:
        raise _out_of_range() from error
    # At a given total the marginal loss may be 0, and its reciprocal is then no sign of overflow.
    reported = solution.multiplier if problem.total is None else solution.expected_loss
    if not (np.abs(solution.allocation).sum() < _MAX_CAPITAL and np.isfinite(reported)):
        raise _out_of_range()
    return solution


def _out_of_range() -> IllPosedError:
    return IllPosedError(
        "<<scale>>",
        "out_of_range",
        "The expected loss leaves the range of double precision. Set <<scale>> near the size of the losses, "
        "and keep the threshold and the bounds in proportion to it.",
    )


def _solve(problem: AllocationProblem, method: Method, options: AllocationOptions) -> Solution:
    if method == "saa":
        return sampling.solve_saa(problem, options)
    if method == "stochastic_approximation":
        return sampling.solve_stochastic_approximation(problem, options)
    if not isinstance(problem.model, Mixture):
        raise TypeError(f"{method} needs a mixture")
    fourier = partial(fourier_rqmc.FourierRqmc, multilevel=method == "multilevel_fourier_rqmc")
    return solve_sqp(Quadrature if method == "quadrature" else fourier, problem, problem.model, options)
