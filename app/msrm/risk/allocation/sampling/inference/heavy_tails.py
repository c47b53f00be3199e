"""Tails too heavy for a sample's scatter to show its error."""

import math

import numpy as np

from msrm.risk.allocation.layout import MEMBERS, TOTAL
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.fields import member
from msrm.risk.models.base import Simulated
from msrm.risk.types import Floats, Note

# An exponential whose exponent has variance v has a relative variance near exp(v). A sample needs this many times that
# to see its mean, and this many times its square to see its variance.
_LOGNORMAL_DRAWS = 25.0
# Keeps the square of that exponential finite.
_MAX_VARIANCE = 300.0
# The variance of the total must rest on this many scenarios. On the means of 28 laws, it was about the most that left
# the smooth ones quiet. Each member's must rest on fewer, since among many members one is low by chance.
_TOTAL_ESS, _MEMBER_ESS = 20.0, 8.0
# A small sample need show no more than this share of itself: a normal law shows a third.
_ESS_SHARE = 0.06


def draws_needed(problem: AllocationProblem, model: Simulated) -> tuple[float, float]:
    """The fewest for which an exponential loss has an interval at all, and the fewest for a reliable one."""
    variance = 0.0
    if own := problem.loss.exponentials:
        variance = float(np.square(own.power * own.rates * model.sd).max())
    if pooled := problem.loss.pooled_exponential:
        variance = max(variance, float(model.project(np.full((1, model.size), pooled.rates[0])).sd[0] ** 2))
    spread = math.exp(min(variance, _MAX_VARIANCE)) if variance else 0.0
    return _LOGNORMAL_DRAWS * spread, _LOGNORMAL_DRAWS * spread**2


def heavy_scenarios(problem: AllocationProblem, variance_ess: Floats, count: float) -> tuple[Note, ...]:
    """From the effective number of scenarios, of `count`, that carry the variance of each entry of the outcome."""
    needed = min(_ESS_SHARE * count / _TOTAL_ESS, 1)
    total, members = variance_ess[TOTAL], variance_ess[MEMBERS]
    if problem.total is None and total < needed * _TOTAL_ESS:
        figure, carried, harmed = "the total", total, "the capital"
    elif members.min() < needed * _MEMBER_ESS:
        figure, carried, harmed = member(int(members.argmin())), members.min(), "the capital"
    elif total < needed * _MEMBER_ESS:
        # At a given total this entry sets no capital, and rests on the few shortfalls even of normal data.
        figure, carried, harmed = "the expected loss", total, "the implied threshold"
    else:
        return ()
    loss = problem.loss
    gentler = ", raise <<scale>>" if loss.exponentials else ", use the piecewise_linear loss" if loss.square else ""
    message = (
        f"The sampling error of {figure} comes from about {carried:.0f} extreme scenarios of {count:.0f}. Such data "
        f"often lack still larger losses, so {harmed} may be too low and its interval too narrow. "
        f"Bring more scenarios{gentler}, or fit a model."
    )
    return (Note("heavy_tails", message),)


def heavy_tails(problem: AllocationProblem, model: Simulated, draws: int) -> tuple[Note, ...]:
    """From the model's own moments."""
    loss, limits = problem.loss, model.moment_limit()
    order, directions = 2 if loss.square else 1, loss.exponential_directions()
    fourier = "Raise <<scale>>, or use the fourier_rqmc method, which has no such limit."
    if limits.min() <= 2 * order:
        cause = (
            f"The loss of {member(int(limits.argmin()))} has {limits.min():g} degrees of freedom, and with at most "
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
