"""Problems that have no optimum."""

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.fields import member
from msrm.risk.models.base import HALVED, Simulated
from msrm.risk.types import IllPosedError, Mask

# Keeps the dense directions small. The first block nearly always settles the question.
_HINGES_AT_ONCE = 256


def check_well_posed(problem: AllocationProblem) -> None:
    """Refuse what can be seen without solving: an infinite expected loss, or an infimum that is not attained."""
    loss, model = problem.loss, problem.model
    if isinstance(model, Simulated):
        directions = loss.exponential_directions()
        if len(directions) and not model.has_exponential_moment(directions).all():
            raise IllPosedError(
                "<<loss>>",
                "infinite_expectation",
                "The expected loss is infinite: the loss grows exponentially, and faster than this model's tails fall. "
                + _exponential_remedy(model, problem),
            )
        order = 2 if loss.square else 1
        if (heavy := np.flatnonzero(model.moment_limit() <= order)).size:
            raise IllPosedError(
                "<<loss>>",
                "infinite_expectation",
                f"The expected loss is infinite: that of {member(int(heavy[0]))} has "
                f"{model.moment_limit()[heavy[0]]:g} degrees of freedom, and this loss needs more than {order}. "
                "Raise the dof" + (", or use the piecewise_linear loss." if order == 2 else ".") + f" {HALVED}",
            )
    idle = _idle_members(problem)
    unbounded = idle & np.isinf(problem.lower)
    if idle.all() and problem.total is not None:
        return
    if problem.risk_tolerance > 0 and np.isfinite(problem.upper[~idle]).all():
        return
    if unbounded.any() and not (idle.all() and problem.threshold < 0):
        raise IllPosedError(
            "<<measure>>",
            "not_attained",
            f"The infimum is not attained: the loss ignores {member(int(unbounded.argmax()))}, whose rate is 0, "
            "so taking capital from it always lowers the total. Give it a positive rate, or set <<lower>>.",
        )


def _exponential_remedy(model: Simulated, problem: AllocationProblem) -> str:
    directions = problem.loss.exponential_directions()
    for factor in 2.0 ** np.arange(1, 200, 3):
        if model.has_exponential_moment(directions / factor).all():
            return f"Divide the loss's rate by {factor:.3g}, multiply <<scale>> by as much, or use the qpc loss."
    return "No rate is small enough for Student tails: use the qpc or the piecewise_linear loss."


def _idle_members(problem: AllocationProblem) -> Mask:
    loss = problem.loss
    if loss.exponentials is None or loss.has_kinks or loss.pooled_slope or loss.pooled_hinge:
        return np.zeros(loss.size, dtype=bool)
    return np.asarray((loss.exponentials.rates == 0) & (loss.slopes == 0))


def capital_always_helps(problem: AllocationProblem) -> bool:
    """Whether enough capital makes any threshold acceptable, so that the problem is certainly feasible."""
    slope = problem.loss.slopes + problem.loss.pooled_slope + problem.risk_tolerance
    return bool((np.isinf(problem.upper) & (slope > 0)).any())


def never_vanishes(problem: AllocationProblem, members: Mask) -> bool:
    """Whether some term stays positive however much capital these members hold, though no draw or double shows it."""
    loss, model = problem.loss, problem.model
    if loss.exponentials and loss.exponentials.rates[members].any():
        return True
    if loss.square and model.sd[members].any():
        return True
    theirs = loss.hinges and loss.hinges.chosen(loss.hinges.directions @ members > 0)
    return theirs is not None and any(
        model.project(theirs.directions[first : first + _HINGES_AT_ONCE].toarray()).sd.any()
        for first in range(0, len(theirs.weights), _HINGES_AT_ONCE)
    )


def check_attainable_by_sampling(problem: AllocationProblem) -> None:
    """A limit of no expected loss at all is met by a sample's largest draws, but never by the model."""
    loss = problem.loss
    only_shortfalls = not (loss.slopes.any() or loss.pooled_slope or problem.risk_tolerance or loss.exponentials)
    at_zero = problem.total is None and problem.threshold == loss.constant
    if at_zero and only_shortfalls and never_vanishes(problem, np.ones(loss.size, dtype=bool)):
        raise infeasible(problem, 0)


def infeasible(problem: AllocationProblem, excess: float) -> IllPosedError:
    """`excess` is the least that the expected loss can be above its limit."""
    capped = np.isfinite(problem.upper).any()
    where = "with every member at its upper bound" if capped else "however much capital is held"
    above = f"stays {excess:.6g} above its limit" if excess > 0 else "only approaches its limit"
    return IllPosedError(
        "<<upper>>" if capped else "<<threshold>>",
        "infeasible",
        f"The problem is infeasible: {where}, the expected loss {above}. "
        f"Raise {'<<upper>>, ' if capped else ''}<<threshold>> or <<risk_tolerance>>.",
    )
