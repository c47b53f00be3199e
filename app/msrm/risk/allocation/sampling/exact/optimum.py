"""The optimum of an empirical problem, and what its solvers share."""

from dataclasses import dataclass

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.types import Floats

# Capital this small beside the largest member is rounding.
_NOTHING = 1e-10


@dataclass(frozen=True)
class Optimum:
    """`tied` is the share of the scenarios equal to a member's capital that must count as shortfalls for the gradients
    to be level. `leeway` is how far each member can move without leaving the set of optima.

    `excess` is 0 unless the bounds keep the constraint from holding with equality. Above 0, the sample is infeasible.
    """

    allocation: Floats
    tied: Floats
    leeway: Floats
    iterations: int = 0
    converged: bool = True
    excess: float = 0.0
    log_unit: float = 0.0


def lengths(problem: AllocationProblem, allocation: Floats) -> Floats:
    """Each member's natural step, which is never 0: one with no risk and no capital takes the largest."""
    sizes, risky = problem.sizes(allocation), problem.model.sd > 0
    largest = sizes.max() if risky.any() else max(sizes.max(), 1.0)
    return np.where(risky | (sizes > _NOTHING * largest), sizes, largest)


def landed(point: Floats, move: Floats, low: Floats, high: Floats) -> Floats:
    """The point after a move. A member that reaches the edge of the box is exactly on it."""
    return np.where(move <= low - point, low, np.where(move >= high - point, high, np.clip(point + move, low, high)))


def leeway(down: Floats, up: Floats) -> Floats:
    """How far each member can go at a constant total, if each has this much room on either side."""
    return np.asarray(np.maximum(np.minimum(up, _others(down)), np.minimum(down, _others(up))))


def _others(room: Floats) -> Floats:
    """The sum without each entry, by additions alone: the entries may be infinite."""
    before, after = np.cumsum(room[:-1]), np.cumsum(room[:0:-1])[::-1]
    return np.asarray(np.append(0, before) + np.append(after, 0))


def spread_total(start: Floats, total: float, low: Floats, high: Floats, shares: Floats) -> Floats:
    """Move from `start` in proportion to `shares` until the sum is `total`. Members stop at their bounds."""
    point = start
    for _ in range(len(start) + 1):
        missing = total - point.sum()
        moving = shares * (point < high if missing > 0 else point > low)
        if not moving.any():
            break
        wanted = point + missing * (moving / moving.sum())
        point = np.clip(wanted, low, high)
        if (point == wanted).all():
            break
    return point
