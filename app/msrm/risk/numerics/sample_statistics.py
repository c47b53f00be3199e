"""The statistics of a weighted sample: its quantiles, its CVaR, how much it is worth, and what skew does to a mean."""

from typing import Literal

import numpy as np

from msrm.risk.compiled import compiled
from msrm.risk.types import EPSILON, Floats, Ints


def effective_count(weights: Floats, overlap: int = 1) -> float:
    """Kish's `sum(w)^2 / sum(w^2)`, over the overlap: how many independent, equally likely rows tell as much.

    Rows that overlap by `h` are `h` interleaved samples of independent rows. Their mean is the average of those
    samples' means, so it varies no more than one of them does.
    """
    return float(weights.sum() ** 2 / (weights @ weights) / overlap)


def skew_shift(skewness: Floats | float, quantile: Floats | float) -> Floats:
    """`g (2 z^2 + 1) / 6`: by how many standard errors both ends of a mean's interval move towards its long tail.

    `g` is the skewness of the mean, which is that of one term over `sqrt(n)`, and `z` the quantile of the interval.
    This is the first term of the Cornish-Fisher expansion of a studentised mean. A sample that missed the largest
    terms understates both the mean and its error, which is why the shift exceeds that of a mean of known variance.
    """
    return np.asarray(skewness * (2 * np.square(quantile) + 1) / 6)


def tail_rank(weights: Floats, tail: Floats | float) -> Ints:
    """The row that holds the quantile, given the `weights` from the largest value down: (rows, ...) to (...).

    It is the last row with no more than `tail` of weight before it.
    """
    within = np.cumsum(weights, axis=0, dtype=np.longdouble) <= _rounded_up(tail, len(weights))
    return np.asarray(np.minimum(within.sum(axis=0), len(weights) - 1))


def _rounded_up(tail: Floats | float, count: int) -> Floats:
    """By the rounding of a sum of weights. It lets a level of 0.95 meet five weights of 0.01, as it does on paper."""
    return np.asarray(tail + 4 * EPSILON * (1 + tail * np.sqrt(count)))


def tail_quantile(values: Floats, weights: Floats, tail: float) -> Floats:
    """The least value of each column with no more than `tail` of weight above it: (rows, ...) to (...).

    The (rows,) `weights` need not sum to 1, as those of importance sampling do not.
    """
    count = len(values)
    if weights.min() == weights.max():
        rank = count - 1 - int(tail_rank(weights, tail))
        return np.array(np.partition(values, rank, axis=0)[rank])
    order = np.argsort(-values, axis=0)
    row = np.take_along_axis(order, tail_rank(weights[order], tail)[None], axis=0)
    return np.asarray(np.take_along_axis(values, row, axis=0)[0])


def var_cvar(losses: Floats, weights: Floats, level: float) -> tuple[Floats, Floats]:
    """Each column's VaR and CVaR: (rows, ...) to two of (...). The (rows,) `weights` sum to 1.

    VaR is the least loss `v` with `P(L <= v) >= level`, and CVaR is `v + E (L - v)+ / (1 - level)`.
    """
    var = tail_quantile(losses, weights, 1 - level)
    return var, var + weights @ np.maximum(losses - var, 0) / (1 - level)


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
        """How many scenarios lie below each level, those equal to it included for "right"."""
        return _positions(self.values, np.array(levels, dtype=np.float64), side == "right")

    def depth(self, probabilities: Floats, side: Literal["left", "right"]) -> Ints:
        """The fewest largest scenarios whose weight reaches each probability, or passes it for "right"."""
        found = [row.searchsorted(key, side) for row, key in zip(self.tail, probabilities, strict=True)]
        return np.array(found, dtype=np.int64)

    def largest(self, depth: Ints) -> Floats:
        """The value at each depth: inf at 0, the maximum at 1, and -inf past the minimum."""
        return np.asarray(self.values[self.members, self.count + 1 - depth])

    def exceedance(self, levels: Floats, tie_share: Floats) -> Floats:
        """The weight above each level, and the share `tie_share` of the weight at it."""
        above = self.tail[self.members, self.count - self.position(levels, "right")]
        reached = self.tail[self.members, self.count - self.position(levels, "left")]
        return np.asarray(above + tie_share * (reached - above))


@compiled
def _positions(values: Floats, levels: Floats, or_equal: bool) -> Ints:
    found = np.empty(len(levels), dtype=np.int64)
    for j, level in enumerate(levels):
        row = values[j, 1:-1]
        found[j] = np.searchsorted(row, level, side="right") if or_equal else np.searchsorted(row, level)
    return found
