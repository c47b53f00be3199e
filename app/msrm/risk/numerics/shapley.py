"""Shapley values: a change shared out among its causes, whatever the order in which they are taken."""

import math

import numpy as np

from msrm.risk.types import Floats


def shapley_values(figures: Floats, count: int) -> Floats:
    """`figures` has an axis of length 2 for each cause, and then any others: (2, ..., 2, ...) to (count, ...).

    A cause's value is the sum over the sets `S` of the others of `|S|! (count - |S| - 1)! / count!` times what swapping
    it changes once those have been swapped: Shapley (1953). The values add up to the last corner less the first.
    """
    swapped = np.indices((2,) * max(count - 1, 0)).sum(axis=0)
    weights = np.array([1 / (count * math.comb(count - 1, size)) for size in range(count)] or [0.0])[swapped]
    changes = (np.take(figures, 1, axis) - np.take(figures, 0, axis) for axis in range(count))
    return np.array([np.tensordot(weights, change, count - 1) for change in changes]).reshape(
        count, *figures.shape[count:]
    )
