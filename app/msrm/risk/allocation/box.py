"""Moves of an allocation inside its bounds."""

import numpy as np

from msrm.risk.types import Floats


def clip_to_box(point: Floats, move: Floats, low: Floats, high: Floats) -> Floats:
    """`clip(point + move, low, high)`, where a member that reaches an edge is exactly on it despite rounding."""
    return np.where(move <= low - point, low, np.where(move >= high - point, high, np.clip(point + move, low, high)))


def distribute_total(start: Floats, total: float, low: Floats, high: Floats, shares: Floats) -> Floats:
    """`clip(start + t shares, low, high)`, with `t` such that the sum is `total`. All are (members,)."""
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
