"""What a solution at a given total owes to that total's own error, and to the unit in which it was found."""

from dataclasses import replace

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem, Solution
from msrm.risk.allocation.sqp.kkt import ReducedKkt
from msrm.risk.losses.base import Loss
from msrm.risk.types import EPSILON, LEAST, TINY

# Stands in for the multiplier where no more capital would save anything. Its interval is then null.
ENDLESS_MULTIPLIER = 1e30


def with_total_error(problem: AllocationProblem, solution: Solution, error: float) -> Solution:
    """Each interval, widened by what a total that is off by `error` would do to it, to first order.

    One more unit of total moves the free members by the KKT system's direction, lowers the marginal loss by the
    curvature along it, and lowers the expected loss by the marginal loss. A member at a bound moves once that change of
    the price has used up what holds it there.
    """
    if not error:
        return solution
    allocation, expansion, movable = solution.allocation, solution.expansion, problem.lower < problem.upper
    if not np.isfinite(error):
        unknown = np.where(movable, np.inf, 0)
        return replace(
            solution, allocation_error=unknown, total_error=error, multiplier_error=error, expected_loss_error=error
        )
    free, bend = (allocation > problem.lower) & (allocation < problem.upper), 0.0
    moves = np.where(movable, error, 0)
    if free.any():
        kkt = ReducedKkt(expansion, free, problem.sizes(allocation) + EPSILON)
        slopes = expansion.hessian @ kkt.direction
        room = np.abs(expansion.gradient - kkt.direction @ expansion.gradient)
        released = np.maximum(np.abs(slopes - kkt.curvature) * error - room, 0) / np.maximum(
            expansion.hessian.diagonal(), TINY
        )
        moves = np.where(free, np.abs(kkt.direction) * error, np.minimum(released, moves))
        bend = expansion.unit * kkt.curvature + expansion.pooled_curvature
    marginal = 1 / solution.multiplier
    # The marginal loss falls about exponentially in the total, and so the multiplier rises.
    growth = float(np.expm1(min(bend * error / max(marginal, LEAST), 700)))
    return replace(
        solution,
        allocation_error=solution.allocation_error + moves,
        total_error=error,
        multiplier_error=solution.multiplier_error + solution.multiplier * growth if marginal else np.inf,
        expected_loss_error=solution.expected_loss_error + marginal * error * (1 + growth / 2),
    )


def with_size_error(problem: AllocationProblem, solution: Solution, share: float) -> Solution:
    """Each member's interval, widened by what it would do to the split if all the losses were off by this share.

    To first order that is as if the capital were off by the same share the other way, which changes the gradient by
    `share H m`. The free members then level that at a constant total.
    """
    allocation, expansion = solution.allocation, solution.expansion
    if not share or not (free := (allocation > problem.lower) & (allocation < problem.upper)).any():
        return solution
    moves = ReducedKkt(expansion, free, problem.sizes(allocation) + EPSILON).rebalance(expansion.hessian @ allocation)
    return replace(solution, allocation_error=solution.allocation_error + np.where(moves, share * np.abs(moves), 0))


def in_another_unit(
    problem: AllocationProblem, solution: Solution, loss: Loss, ratio: float, confidence: float
) -> Solution:
    """The multiplier, expansion and expected loss for `loss` of `ratio * x`, from those of its homogeneous part of `x`.

    With degree `p`, that part is `ratio^p` times as large. The constant and the pooled slope need only the mean.
    """
    assert loss.degree is not None
    factor, expansion, model = ratio ** (loss.degree - 1), solution.expansion, problem.model
    marginal, relative = (
        factor / solution.multiplier,
        solution.multiplier_error / solution.multiplier if np.isfinite(solution.multiplier) else np.inf,
    )
    multiplier = 1 / max(marginal + loss.pooled_slope, 1 / ENDLESS_MULTIPLIER)
    # The ends of the multiplier's interval, each carried through. The marginal loss is never below 0.
    ends = [marginal / (1 + relative), marginal / (1 - relative) if relative < 1 else np.inf]
    widths = [abs(1 / (end + loss.pooled_slope) - multiplier) if end + loss.pooled_slope else np.inf for end in ends]
    surplus = solution.total - float(model.mean.sum())
    surplus_error = solution.total_error + 8 * EPSILON * (abs(solution.total) + float(np.abs(model.mean).sum()))
    surplus_error += model.total_mean_error(confidence) if loss.pooled_slope else 0
    return replace(
        solution,
        multiplier=multiplier,
        multiplier_error=max(widths) + 4 * EPSILON * multiplier if np.isfinite(relative) else np.inf,
        expansion=replace(
            expansion,
            gradient=factor * expansion.gradient,
            hessian=factor / ratio * expansion.hessian,
            pooled_slope=factor * expansion.pooled_slope - loss.pooled_slope,
            pooled_curvature=factor / ratio * expansion.pooled_curvature,
        ),
        expected_loss=loss.constant + ratio * (factor * solution.expected_loss - loss.pooled_slope * surplus),
        expected_loss_error=ratio * (factor * solution.expected_loss_error + loss.pooled_slope * surplus_error)
        + EPSILON * abs(loss.constant),
    )
