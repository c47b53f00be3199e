"""Where the iteration starts. Means are zero here."""

import math
from collections.abc import Callable

import numpy as np
import scipy
from scipy import special

from msrm.risk.allocation.box import distribute_total
from msrm.risk.allocation.estimators.exponential_terms import ExponentialTerms
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.losses.base import Exponentials
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import Floats

# Stands in for capital without limit, and for an excess without limit.
_FAR = 1e60
# A root is sought this far out, in steps that grow by the factor, and then to the tolerance.
_FURTHEST, _GROWTH, _TOLERANCE, _MAX_STEPS = 1e30, 4, 1e-9, 500
# From this size on, the steps that a better start saves cost more than finding it. It is sought at these deviations.
_MANY_MEMBERS, _DEVIATIONS = 8, np.linspace(0, 4, 161)


def initial_guess(problem: AllocationProblem, model: Mixture, own: Exponentials | None, given: Floats | None) -> Floats:
    """An allocation within the bounds, and at the total if there is one. `own` is the loss's exponentials, if any bend.

    Without a `given` guess or exponentials, every member starts the same number of deviations from its mean.
    """
    if given is None and own:
        given = _exponential_start(problem, model, own)
    elif given is None:
        quadratic = problem.total is None and problem.loss.square and not problem.loss.hinges
        given = _quadratic_start(problem, model) if quadratic and model.size >= _MANY_MEMBERS else np.zeros(model.size)
    start = np.clip(given, problem.lower, problem.upper)
    if problem.total is None:
        return start
    shares = 1 / np.where(own.rates > 0, own.rates, own.rates.max() * _FURTHEST) if own else model.sd
    if not own and not given.any():
        start = _level_with_bounds(problem, model.sd, problem.total)
    return distribute_total(start, problem.total, problem.lower, problem.upper, shares)


def _level_with_bounds(problem: AllocationProblem, sd: Floats, total: float) -> Floats:
    """`clip(z sd)`, for the `z` that places the total."""

    def allocation(z: float) -> Floats:
        return np.asarray(np.clip(z * sd, problem.lower, problem.upper))

    if np.isinf(problem.lower).all() and np.isinf(problem.upper).all():
        return allocation(total / sd.sum())
    return allocation(_root(lambda z: total - float(allocation(z).sum()))[0])


def _quadratic_start(problem: AllocationProblem, model: Mixture) -> Floats:
    """`z sd`, for the `z` that would meet the constraint if the members were normal, or 0 if that is no further out.

    The pairs are the first terms of Mehler's series, `sum over n of rho^n / n! A_(1-n)(z)^2`, as in `fourier/series`.
    """
    loss, sd, z = problem.loss, model.sd, _DEVIATIONS
    tail, density = special.ndtr(-z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    excess = density - z * tail
    slope = (loss.slopes + loss.pooled_slope + problem.risk_tolerance) @ sd
    values = loss.constant - problem.threshold - slope * z + loss.square * (sd @ sd) * (tail - z * excess) / 2
    powers = np.ones((model.size, model.size))
    for order, term in enumerate((excess, tail, density, z * density) if loss.coupling else ()):
        values += loss.coupling / 2 * (sd @ powers @ sd - sd @ sd) * term**2 / math.factorial(order)
        powers *= model.correlation
    return np.asarray(z[max(int(np.count_nonzero(values > 0)) - 1, 0)] * sd)


def _exponential_start(problem: AllocationProblem, model: Mixture, own: Exponentials) -> Floats:
    """Equal marginal losses, at the level that meets the constraint. It is solved in logs, so nothing overflows."""
    live = own.rates > 0
    rates = np.where(live, own.rates, own.rates.max())
    levels = model.log_mgf(np.diag(own.power * own.rates)) / own.power + np.log(rates / rates.max())
    groups = ExponentialTerms(problem, model).groups if problem.total is None else []

    def allocation(extra: float) -> Floats:
        return np.asarray(np.clip(np.where(live, (levels + extra) / rates, -_FAR), problem.lower, problem.upper))

    def excess(extra: float) -> float:
        capital = allocation(extra)
        if problem.total is not None:
            return problem.total - float(capital.sum())
        room = problem.threshold + problem.risk_tolerance * capital.sum() - problem.loss.constant
        logs = np.concatenate([group.logs(capital) for group in groups])
        # With no room the constraint fails, however far the exponentials have fallen.
        return float(np.logaddexp.reduce(logs) - np.log(room)) if room > 0 else _FAR

    extra, unmet = _root(excess)
    if unmet and problem.risk_tolerance > 0 and np.isinf(problem.upper[live]).any():
        raise OverflowError("only the risk tolerance on a vast total can make up for the capped members")
    return allocation(extra)


def _root(falling: Callable[[float], float]) -> tuple[float, bool]:
    """The root of a falling function, or 0 if it has none; and whether it stays positive."""
    near, far = 0.0, float(np.sign(falling(0.0)))
    while (last := falling(far)) * far > 0 and abs(far) < _FURTHEST:
        near, far = far, _GROWTH * far
    if last * far < 0:
        return float(scipy.optimize.brentq(falling, near, far, xtol=_TOLERANCE, maxiter=_MAX_STEPS)), False
    return far if last == 0 else 0.0, last > 0
