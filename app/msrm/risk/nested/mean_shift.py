"""Importance sampling for an option whose strike plain samples would rarely reach. Derived here.

The underlying is `A = sum_k f_k exp(r_k . z - |r_k|^2 / 2)`, for forwards `f`, loadings `r` and standard normal `z`.
Along a unit direction `d`, with `b_k = r_k . d`,

    E[A | d . z = t] = sum_k f_k exp(t b_k - b_k^2 / 2).

The distance to the strike is the `t` at which that equals the strike. Samples are moved by `t d`, so about half of
them pay, and are weighted back. Any shift leaves the mean as it is: a poor one costs variance only.
"""

import math

import numpy as np

from msrm.risk.compiled import compiled, elementary
from msrm.risk.numerics.elementary import exp
from msrm.risk.types import Floats

# In standard deviations. Nearer than this, one plain sample in 15 passes the strike, and a control variate serves.
NEAR = 1.5
# The normal density is 1e-196 here, and the weights of a longer shift would leave the range of a double.
FURTHEST = 30.0
# A shift that is off by this many standard deviations raises the variance by about a sixth.
_RESOLUTION = 0.4
# Each step halves the angle between the direction and the gradient at the strike.
_TURNS = 5
# A basket's assets that get a shift of their own, the largest first. The work grows with the square of those in use.
MOST_OWN_DIRECTIONS = 32


@elementary
def pays_at(gap: float, forwards: Floats, slopes: Floats, side: float, distance: float) -> bool:
    """Whether `side * (E[A | d . z = side * distance] - strike) > 0`.

    `gap` is `E[A] - strike`. `forwards` and `slopes` are `f` and `b`, with shape (prices,).
    """
    for k in range(len(forwards)):
        gap += forwards[k] * (exp(slopes[k] * (side * distance - slopes[k] / 2)) - 1)
    return side * gap > 0


@compiled
def distance_to_strike(gap: float, forwards: Floats, slopes: Floats, side: float, limit: float) -> float:
    """Just beyond the least distance from `NEAR` to `limit` at which `pays_at` holds. Infinite if there is none."""
    low, high = NEAR, min(2 * NEAR, limit)
    while not pays_at(gap, forwards, slopes, side, high):
        if high >= limit:
            return math.inf
        low, high = high, min(2 * high, limit)
    while high - low > _RESOLUTION:
        middle = (low + high) / 2
        low, high = (low, middle) if pays_at(gap, forwards, slopes, side, middle) else (middle, high)
    return high


@elementary
def rival_limit(distance: float, cosine: float) -> float:
    """How near the strike must be along a second direction for that to need a shift of its own.

    Under a shift `m`, the point `x` adds `n(x)^2 / n(x - m)` to the second moment, for the normal density `n`. At this
    angle to `m`, that is more than at `m` itself where `|x| < |m| (sqrt(cosine^2 + 3) - cosine)`.
    """
    return min(distance * (math.sqrt(cosine * cosine + 3) - cosine), FURTHEST)


def main_direction(gap: float, forwards: Floats, loadings: Floats) -> tuple[Floats, bool]:
    """The unit direction in which `A` rises, turned towards the likeliest way to the strike, and whether that is far.

    `loadings` has shape (prices, dimension). At the likeliest point, the direction is that of the gradient of `A`.
    """
    direction, side = _unit(forwards @ loadings), -1.0 if gap > 0 else 1.0
    slopes = loadings @ direction
    distance = distance_to_strike(gap, forwards, slopes, side, FURTHEST)
    if pays_at(gap, forwards, slopes, side, NEAR):
        return direction, False
    for _ in range(_TURNS if len(direction) > 1 else 0):
        if math.isinf(distance):
            # The line may pass beside the strike, and bend towards it on the way.
            distance = 2 * NEAR
        gradient = (forwards * np.exp(slopes * (side * distance - slopes / 2))) @ loadings
        direction = _unit(direction + _unit(gradient))
        slopes = loadings @ direction
        distance = distance_to_strike(gap, forwards, slopes, side, FURTHEST)
    return direction, True


def own_directions(forwards: Floats, loadings: Floats, count: int) -> tuple[Floats, Floats]:
    """For the `count` prices that move `A` most: the direction in which each alone raises it, and its weight's sign.

    A basket can also pass a far strike through one asset's rise, which the main direction does not lead to.
    """
    lengths = np.linalg.norm(loadings, axis=1)
    largest = np.argsort(-np.abs(forwards) * lengths, kind="stable")[:count]
    sides = np.sign(forwards * lengths)[largest]
    return np.array([side * _unit(loadings[k]) for side, k in zip(sides, largest, strict=True)]), sides


def _unit(vector: Floats) -> Floats:
    length = math.hypot(*vector)
    return vector / length if length else vector
