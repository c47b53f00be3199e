"""What the reader of a solution should be told."""

import math

import numpy as np

from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Solution
from msrm.risk.types import Note


def better_scale(problem: AllocationProblem, solution: Solution) -> float | None:
    """The factor on the loss's scale that would make an open split determined, if the scale is the cause."""
    factor = suited_scale(problem)
    # Exponents in the millions leave few digits for anything, not only for the split.
    steep = problem.loss.exponentials and factor and factor > 1e3
    return factor if solution.undetermined.any() or (steep and not solution.converged) else None


def suited_scale(problem: AllocationProblem) -> float | None:
    """The factor that would bring the loss's scale to the size of the losses, if it is far from that."""
    loss, risk = problem.loss, float(problem.model.sd.sum())
    exponent = risk * float(loss.exponentials.rates.max()) if loss.exponentials else 0.0
    if exponent:
        return None if 0.3 < exponent < 10 else exponent
    # At a twentieth of the summed deviations, the quadratic part outweighs the constant and asks for capital.
    return risk / 20 if loss.square and risk > 0 and not 2 < risk < 200 else None


def round_scale(scale: float) -> float:
    """The power of ten at or below it."""
    return float(f"1e{math.floor(math.log10(scale))}")


def advice(
    problem: AllocationProblem, options: AllocationOptions, solution: Solution, scale_to_try: float | None
) -> list[Note]:
    notes = list(solution.notes)
    rescale = scale_to_try and f"The losses are far from the size of <<scale>>: try <<scale>> = {scale_to_try:g}."
    if count := int(solution.undetermined.sum()):
        remedy = rescale or "The loss is flat that way: lower <<alpha>>, set bounds, or bring the threshold nearer 0."
        message = (
            f"The total is determined, but its split among {count} members is not: other splits do as well, "
            f"to double precision. {remedy}"
        )
        notes.append(Note("allocation_not_unique", message))
    sizes = problem.sizes(solution.allocation)
    known = ~solution.undetermined & (sizes > 0)
    reached = float((solution.allocation_error[known] / sizes[known]).max(initial=0))
    if solution.multiplier_error:
        reached = max(reached, solution.multiplier_error / solution.multiplier if solution.multiplier else np.inf)
    if not solution.converged and (not count or reached > options.rtol):
        remedy = "Raise <<points>>, or leave it out." if options.points else "Loosen <<rtol>>, or try cross_check."
        extent = f"the widest is {reached:.1e}" if math.isfinite(reached) else "some have no bound"
        message = f"The intervals are wider than rtol = {options.rtol:g} asks: {extent}. {rescale or remedy}"
        notes.append(Note("not_converged", message))
    return notes
