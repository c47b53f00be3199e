"""One SQP step: how far to move the total, and the best split of that move inside a box.

It is the quadratic subproblem of Ben Hammouda and Nguyen, Algorithm 1, with the exact Hessian.
"""

import math
from dataclasses import dataclass

import numpy as np

from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.allocation.sqp.kkt import ReducedKkt
from msrm.risk.types import LEAST, TINY, Floats, Mask

# Limits the exponential extrapolation of the total to 1.85 Newton steps; the root of a parabola is at 2.
_MAX_BEND = 0.75
# Exchanges of whole blocks may cycle. After this many without progress, one member is exchanged at a time.
_PATIENCE = 10
# The total is sized again up to this many times, while that would cut it to less than the share below.
_RESIZINGS, _WORTH_RESIZING = 4, 0.7
# Block pivoting ends in a few exchanges. These, and three a member, are its limit.
_EXCHANGES = 20
# A gap of gradients below this share of their rounding bound is no reason to move.
_NO_GAP = 0.25
# A few roundings of a sum of moves.
_HAIR = 1e-15


@dataclass(frozen=True)
class Step:
    """`price` is the shadow price after the move, as `kkt.py` defines it. `solved` is false for a clipped guess."""

    move: Floats
    price: float
    free: Mask
    split: ReducedKkt
    solved: bool


def sqp_step(expansion: QuadraticModel, low: Floats, high: Floats, length: Floats, rounding: Floats) -> Step:
    """The move is within `low <= 0 <= high`, where `low < high` for at least one member.

    Every array has one entry a member. `length` is each one's natural step, and `rounding` bounds that of its gradient.
    """
    gradient = expansion.gradient
    free = _first_guess(expansion, low, high, length)
    for _ in range(2):
        split = ReducedKkt(expansion, free, length)
        price = min(max(-float(split.direction @ gradient), -gradient[free].max()), -gradient[free].min())
        total = min(max(_total_move(expansion, price, split.curvature), low.sum()), high.sum())
        side = np.where(free, 0, np.where(low == 0, -1, 1))
        step = _box_split(split, side, total, low, high, length, rounding)
        if expansion.unplaced is not None:
            return step
        # The total was sized for the guess. If other members left or kept their bounds, size it again.
        settled = step.free | ((step.move != 0) & (low < high))
        if (settled == free).all():
            break
        free = settled
    # A flat member promises to take any total cheaply, and then its box passes that on to the steep ones.
    for _ in range(_RESIZINGS if total and (step.free != free).any() else 0):
        direction = step.move / total
        curvature = float(direction @ expansion.hessian @ direction)
        smaller = _total_move(expansion, -float(gradient @ direction), curvature)
        if not 0 < smaller / total < _WORTH_RESIZING:
            break
        total = smaller
        step = _box_split(split, side, total, low, high, length, rounding)
    return step


def _first_guess(expansion: QuadraticModel, low: Floats, high: Floats, length: Floats) -> Mask:
    inside = (low < 0) & (high > 0)
    if inside.any():
        return np.asarray(inside)
    # Everyone is at a bound: free the member to whom the next unit of capital matters most, or the last one least.
    wanted = expansion.value if expansion.unplaced is None else expansion.unplaced
    rising = (wanted > 0 and (high > 0).any()) or not (low < 0).any()
    merit = (
        np.where(high > 0, -expansion.gradient, -np.inf) if rising else np.where(low < 0, expansion.gradient, -np.inf)
    )
    return np.asarray(np.arange(len(length)) == merit.argmax())


def _total_move(expansion: QuadraticModel, price: float, curvature: float) -> float:
    """The root of the exponential that has the value, slope and curvature of `G` along the best split."""
    if expansion.unplaced is not None:
        return expansion.unplaced
    marginal = expansion.unit * price - expansion.pooled_slope
    if not marginal > TINY * abs(expansion.value) or marginal <= 0:
        return math.inf if expansion.value > 0 else -math.inf
    newton = expansion.value / marginal
    bend = newton * ((expansion.unit * curvature + expansion.pooled_curvature) / marginal)
    bend = max(min(bend, _MAX_BEND), -1 / LEAST)
    return newton * (-math.log1p(-bend) / bend if bend else 1.0)


def _box_split(
    split: ReducedKkt, side: Floats, total: float, low: Floats, high: Floats, length: Floats, rounding: Floats
) -> Step:
    """Block principal pivoting. `side` is -1 for a member held at `low`, 1 at `high` and 0 for a free one."""
    expansion, movable = split.expansion, low < high
    fewest, patience = len(side) + 1, _PATIENCE
    for _ in range(_EXCHANGES + 3 * len(side)):
        free = side == 0
        held = np.where(free, 0, np.where(side < 0, low, high))
        move = held + (total - held.sum()) * split.direction
        move += split.rebalance(expansion.gradient + expansion.hessian @ held, _NO_GAP * rounding)
        after = expansion.gradient + expansion.hessian @ move
        price = -float(after[split.pivot])
        slack = rounding + rounding[split.pivot]
        inside = np.minimum(np.maximum(move, low), high)
        # A lone free member takes what is left of the total, which rounding may put a hair outside its box.
        lone = len(split.others) == 0 and abs(inside - move).max() <= _HAIR * np.abs(move).sum()
        escaped = (inside != move) & (not lone)
        wrong = escaped | (movable & (side * (after + price) > slack))
        if not wrong.any():
            return Step(inside, price, free, split, True)
        count = int(wrong.sum())
        fewest, patience = (count, _PATIENCE) if count < fewest else (fewest, patience - 1)
        if patience < 0:
            wrong &= np.arange(len(side)) == np.flatnonzero(escaped if escaped.any() else wrong)[-1]
        side = np.where(wrong, np.where(free, np.where(move < low, -1, 1), 0), side)
        if side.all():
            side[_marginal_member(expansion, side, total, low, high)] = 0
        split = ReducedKkt(expansion, side == 0, length)
    return Step(inside, price, side == 0, split, False)


def _marginal_member(expansion: QuadraticModel, side: Floats, total: float, low: Floats, high: Floats) -> int:
    """Where everyone is held, the member to free so that the total can be met."""
    held = np.where(side < 0, low, high)
    want = -(expansion.gradient + expansion.hessian @ held)
    sign = 1 if held.sum() < total else -1
    candidates = (low < high) & (side == -sign)
    return int(np.where(candidates if candidates.any() else low < high, sign * want, -np.inf).argmax())
