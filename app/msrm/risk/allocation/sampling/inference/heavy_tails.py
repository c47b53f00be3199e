"""Tails too heavy for a sample's scatter to show its error."""

import math

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.models.base import Simulated
from msrm.risk.types import Note

# An exponential whose exponent has variance v has a relative variance near exp(v). A sample needs this many times that
# to see its mean, and this many times its square to see its variance.
_LOGNORMAL_DRAWS = 25.0


def draws_needed(problem: AllocationProblem, model: Simulated) -> tuple[float, float]:
    """The fewest for which an exponential loss has an interval at all, and the fewest for a reliable one."""
    variance = 0.0
    if own := problem.loss.exponentials:
        variance = float(np.square(own.power * own.rates * model.sd).max())
    if pooled := problem.loss.pooled_exponential:
        variance = max(variance, float(model.project(np.full((1, model.size), pooled.rates[0])).sd[0] ** 2))
    spread = math.exp(min(variance, 300)) if variance else 0.0
    return _LOGNORMAL_DRAWS * spread, _LOGNORMAL_DRAWS * spread**2


def heavy_tails(problem: AllocationProblem, model: Simulated, draws: int) -> tuple[Note, ...]:
    loss, limits = problem.loss, model.moment_limit()
    order, directions = 2 if loss.square else 1, loss.exponential_directions()
    fourier = "Raise <<scale>>, or use the fourier_rqmc method, which has no such limit."
    if limits.min() <= 2 * order:
        cause = (
            f"Member {limits.argmin()} holds a factor with {limits.min():g} degrees of freedom, and with at most "
            f"{2 * order} this loss has no finite variance."
        )
        remedy = "Raise the margins' dof" + (", or use the piecewise_linear loss." if order == 2 else ".")
    elif len(directions) and not model.has_exponential_moment(2 * directions).all():
        cause, remedy = "Under this model the exponential loss has a finite mean but no finite variance.", fourier
    elif draws < draws_needed(problem, model)[1]:
        cause, remedy = f"The exponential loss is carried by events too rare for {draws:,} draws.", fourier
    else:
        return ()
    return (Note("heavy_tails", f"{cause} The intervals are unreliable, and the capital is likely too low. {remedy}"),)
