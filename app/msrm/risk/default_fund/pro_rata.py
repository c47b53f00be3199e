"""The usual splits of a fund, and the rounding of contributions."""

import numpy as np

from msrm.risk.types import Floats

# An amount within this share of a step above a multiple is that multiple, and not the next.
_ON_A_STEP = 1e-9


def pro_rata(size: float, weights: Floats, floor: Floats) -> Floats | None:
    """`max(floor, k weights)`, with `k` such that they add up to `size`, which is at least the floors' sum.

    Both arrays have one entry a member, none of them negative. None if no weight is positive and more than the floors
    is needed.
    """
    above = weights > 0
    while above.any():
        amounts = np.where(above, (size - floor[~above].sum()) * weights / weights[above].sum(), floor)
        if not (short := amounts < floor).any():
            return amounts
        above &= ~short
    return floor if weights.any() or size <= floor.sum() else None


def rounded_up(amounts: Floats, step: float | None) -> Floats:
    """Each to the next multiple of `step`, if there is one."""
    return amounts if step is None else np.asarray(step * np.ceil(amounts / step - _ON_A_STEP) + 0.0)
