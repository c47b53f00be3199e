"""A few plain Newton steps from the optimum of a similar model. It answers only where that is plainly enough.

The full solver spends most of a warm solve on its safeguards: a trust region, degenerate splits, changing bounds and
error bounds. Whenever one of them could matter this gives up, and the full solver takes over.
"""

from dataclasses import dataclass

import numpy as np

from msrm.risk.allocation.estimators.base import Surrogate
from msrm.risk.allocation.layout import MEMBERS, VALUE
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.types import Floats

_MAX_STEPS = 5
# A noisy estimate is refined to this share of the tolerance, since a near miss costs a further step.
_AIM = 0.3
# Beyond this many of the lengths on which the loss bends, a step is not to be trusted.
_LONGEST_STEP = 1.0
# Above this condition number, free of units, the split is close to undetermined.
_ILL_CONDITIONED = 1e7


@dataclass(frozen=True)
class LocalOptimum:
    """`value` is the constraint `G` at the optimum, which at a given total is the expected loss."""

    allocation: Floats
    multiplier: float
    value: float


def local_optimum(problem: AllocationProblem, surrogate: Surrogate, start: Floats, rtol: float) -> LocalOptimum | None:
    """For members with a mean of 0 and some risk. Those that start at a bound must belong there.

    With the own gradient `g` and Hessian `H` of the others, a step `d` and a price `p` solve `g + H d + p = 0` and the
    linearised constraint. A step of `s` lengths leaves an error of about `s^2`, so the last need not be evaluated.
    """
    point = np.clip(start, problem.lower, problem.upper)
    free = (problem.lower < point) & (point < problem.upper)
    count = int(free.sum())
    for _ in range(_MAX_STEPS if count else 0):
        local, lengths = surrogate.expand(point, 0.0), _lengths(problem, point)[free]
        unit = -float(local.gradient[free].mean())
        system, residual = np.zeros((count + 1, count + 1)), np.empty(count + 1)
        system[:-1, :-1], system[:-1, -1] = local.hessian[free][:, free] * lengths / unit, 1
        residual[:-1] = local.gradient[free] / unit
        row, residual[-1] = _constraint(problem, local, point)
        row = row[free] * lengths
        system[-1, :-1], residual[-1] = row / (weight := row.sum()), residual[-1] / weight
        try:
            inverse = np.linalg.inv(system)
        except np.linalg.LinAlgError:
            return None
        step, move = -inverse @ residual, np.zeros(len(point))
        move[free] = step[:-1] * lengths
        longest, point = np.abs(step[:-1]).max(), point + move
        inside = ((problem.lower < point) & (point < problem.upper))[free].all()
        if not (unit > 0 and inside and longest < _LONGEST_STEP and np.abs(inverse).max() < _ILL_CONDITIONED):
            return None
        if 3 * longest**2 > rtol:
            continue
        price = step[-1] * unit
        pull = -(local.gradient + local.hessian @ move) - price
        held = ((pull <= 0) & (point == problem.lower)) | ((pull >= 0) & (point == problem.upper))
        influence = np.zeros((len(point) + 2, count))
        influence[MEMBERS][free] = inverse[:-1, :-1].T / unit
        influence[VALUE] = inverse[:-1, -1] / weight * (problem.total is None)
        if not (held | free).all():
            return None
        if not surrogate.error(influence).max() <= rtol or surrogate.provisional:
            if surrogate.refine(_AIM * rtol):
                continue
            return None
        marginal = local.unit * price - local.pooled_slope - local.pooled_curvature * move.sum()
        return LocalOptimum(point, 1 / marginal, local.value_after(move))
    return None


def _constraint(problem: AllocationProblem, local: QuadraticModel, point: Floats) -> tuple[Floats, float]:
    """Its gradient and its value."""
    if problem.total is None:
        return local.full_gradient, local.value
    return np.ones(len(point)), float(point.sum() - problem.total)


def _lengths(problem: AllocationProblem, point: Floats) -> Floats:
    """How far each member's capital may move before the loss bends: less far out in a tail, or under a steep rate."""
    sd, own = problem.model.sd, problem.loss.exponentials
    rates = own.power * own.rates if own else 0
    return np.asarray(1 / np.maximum(np.maximum(np.abs(point) / sd, 1) / sd, rates))
