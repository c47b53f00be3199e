"""A finite sample, seen in blocks of rows or member by member in order of size."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import EPSILON, Floats, Ints

# A block of this many cells and its temporaries stay in the second-level cache.
BLOCK_CELLS = 2**15
# Fewer rows than this make the products that build a Hessian slow.
MIN_BLOCK_ROWS = 256


def power_of_two(limit: int) -> int:
    """The largest that is at most `limit`, and at least 1."""
    return 1 << max(limit, 1).bit_length() - 1


def block_rows(columns: int) -> int:
    """A power of two, so that a block of a Sobol sequence is a net."""
    return max(MIN_BLOCK_ROWS, power_of_two(BLOCK_CELLS // columns))


def blocks(data: Floats, weights: Floats) -> Iterator[tuple[Floats, Floats]]:
    """(rows, members) `data` and its weights, a few rows at a time, in the layout that the kernels were compiled
    for."""
    rows = block_rows(data.shape[1])
    for start in range(0, len(data), rows):
        yield np.ascontiguousarray(data[start : start + rows]), np.ascontiguousarray(weights[start : start + rows])


def effective_count(sample: Scenarios) -> float:
    """Kish's `1 / sum(w^2)`, over the overlap: how many independent, equally likely scenarios tell as much.

    Rows that overlap by `h` are `h` interleaved samples of independent rows. Their mean is the average of those
    samples' means, so it varies no more than one of them does.
    """
    return float(1 / (sample.weights @ sample.weights) / sample.overlap)


def summing_noise(data: Floats) -> Floats:
    """How far rounding can move the sum of each row."""
    return np.asarray(32 * EPSILON * np.abs(data).sum(axis=-1))


def totals(sample: Scenarios) -> Floats:
    """The sum of each scenario. Those of a book that nets to a constant are all exactly equal."""
    sums = sample.data.sum(axis=1)
    noise = summing_noise(np.maximum(sample.data.max(axis=0), -sample.data.min(axis=0)))
    return np.full(len(sums), sample.weights @ sums) if np.ptp(sums) <= noise else sums


class OrderStatistics:
    """`values[j]` is column `j` in rising order between -inf and inf. `tail[j, k]` is the weight of its `k` largest."""

    def __init__(self, data: Floats, weights: Floats) -> None:
        self.count, size = data.shape
        self.members = np.arange(size)
        self.values = np.empty((size, self.count + 2))
        self.values[:, 0], self.values[:, 1:-1], self.values[:, -1] = -np.inf, data.T, np.inf
        if weights.min() == weights.max():
            self.values.sort(axis=1)
            self.tail = np.broadcast_to(np.arange(self.count + 1) / self.count, (size, self.count + 1))
            return
        self.tail = np.zeros((size, self.count + 1))
        for row, tail in zip(self.values[:, 1:-1], self.tail, strict=True):
            order = row.argsort()
            row[:] = row[order]
            np.cumsum(weights[order[::-1]], out=tail[1:])
            tail /= tail[-1]

    def position(self, levels: Floats, side: Literal["left", "right"]) -> Ints:
        """How many scenarios lie below each finite level, those equal to it included for "right"."""
        return _search(self.values, levels, side) - 1

    def depth(self, probabilities: Floats, side: Literal["left", "right"]) -> Ints:
        """The fewest largest scenarios whose weight reaches each probability, or passes it for "right"."""
        return _search(self.tail, probabilities, side)

    def largest(self, depth: Ints) -> Floats:
        """The value at each depth: inf at 0, the maximum at 1, and -inf past the minimum."""
        return np.asarray(self.values[self.members, self.count + 1 - depth])

    def exceedance(self, levels: Floats, tie_share: Floats) -> Floats:
        """The weight above each level, and the share `tie_share` of the weight at it."""
        above = self.tail[self.members, self.count - self.position(levels, "right")]
        reached = self.tail[self.members, self.count - self.position(levels, "left")]
        return np.asarray(above + tie_share * (reached - above))


def _search(rows: Floats, keys: Floats, side: Literal["left", "right"]) -> Ints:
    return np.array([row.searchsorted(key, side) for row, key in zip(rows, keys, strict=True)], dtype=np.int64)
