"""What the reader of a solution should be told."""

import math

import numpy as np

from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Solution
from msrm.risk.fields import member
from msrm.risk.types import Note

# Of the members' summed capital. Less is not worth a word.
_SLIGHT = 1e-6


def advice(
    problem: AllocationProblem, options: AllocationOptions, solution: Solution, scale: float | None
) -> list[Note]:
    """Why the split is open or the intervals are wide, and the remedy. `scale` is one to try, if that is the cause."""
    notes = []
    rescale = scale and f"The losses are far from the size of <<scale>>: try <<scale>> = {scale:g}."
    if count := int(solution.undetermined.sum()):
        if problem.total is None:
            remedy = "The loss is flat that way: lower <<alpha>>, set bounds, or bring the threshold nearer 0."
        else:
            remedy = "The loss is flat that way at this <<total>>: set bounds, or bring it nearer to the losses."
        message = (
            f"The total is determined, but its split among {count} members is not: other splits do as well, "
            f"to double precision. {rescale or remedy}"
        )
        notes.append(Note("allocation_not_unique", message))
    sizes = problem.sizes(solution.allocation)
    known = ~solution.undetermined & (sizes > 0)
    reached = float((solution.allocation_error[known] / sizes[known]).max(initial=0))
    if solution.multiplier_error:
        bounded = 0 < solution.multiplier < math.inf
        reached = max(reached, solution.multiplier_error / solution.multiplier if bounded else np.inf)
    if not solution.converged and (not count or reached > options.rtol):
        remedy = "Raise <<points>>, or leave it out." if options.points else "Loosen <<rtol>>, or try cross_check."
        extent = f"the widest is {reached:.1e}" if math.isfinite(reached) else "some have no bound"
        message = f"The intervals are wider than rtol = {options.rtol:g} asks: {extent}. {rescale or remedy}"
        notes.append(Note("not_converged", message))
    return notes + _riskless_payers(problem, solution)


def _riskless_payers(problem: AllocationProblem, solution: Solution) -> list[Note]:
    """A loss that nets pairs of members is lowered by capital with either of a pair, though one has no risk."""
    if problem.model.sd.all() or not problem.model.sd.any():
        return []
    surplus = solution.allocation - np.maximum(problem.model.mean, problem.lower)
    paying = (problem.model.sd == 0) & ~solution.undetermined & (surplus > _SLIGHT * np.abs(solution.allocation).sum())
    if not paying.any():
        return []
    others = f", as are {paying.sum() - 1} more" if paying.sum() > 1 else ""
    message = (
        f"The loss of {member(int(paying.argmax()))} is certain, and yet it is asked for capital{others}. Under this "
        "<<loss>>, that lowers the system's expected loss. Leave such members out, or use the qpc loss."
    )
    return [Note("riskless_member_pays", message)]
