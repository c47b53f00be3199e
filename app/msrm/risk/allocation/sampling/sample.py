"""A finite sample, seen in blocks of rows."""

from collections.abc import Iterator

import numpy as np

from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.points import power_of_two
from msrm.risk.types import EPSILON, Floats

# A block of this many cells and its temporaries stay in the second-level cache.
BLOCK_CELLS = 2**15
# Fewer rows than this make the products that build a Hessian slow.
MIN_BLOCK_ROWS = 256


def block_rows(columns: int) -> int:
    """A power of two, so that a block of a Sobol sequence is a net."""
    return max(MIN_BLOCK_ROWS, power_of_two(BLOCK_CELLS // columns))


def blocks(data: Floats, weights: Floats) -> Iterator[tuple[Floats, Floats]]:
    """(rows, members) `data` and its weights, a few rows at a time, in the layout that the kernels were compiled
    for."""
    rows = block_rows(data.shape[1])
    for start in range(0, len(data), rows):
        yield np.ascontiguousarray(data[start : start + rows]), np.ascontiguousarray(weights[start : start + rows])


def summing_noise(data: Floats) -> Floats:
    """How far rounding can move the sum of each row."""
    return np.asarray(32 * EPSILON * np.abs(data).sum(axis=-1))


def totals(sample: Scenarios) -> Floats:
    """The sum of each scenario. Those of a book that nets to a constant are all exactly equal."""
    sums = sample.data.sum(axis=1)
    noise = summing_noise(np.maximum(sample.data.max(axis=0), -sample.data.min(axis=0)))
    return np.full(len(sums), sample.weights @ sums) if np.ptp(sums) <= noise else sums
