"""The quadratic loss on scenarios, on a grid. The construction is derived here.

Each member's axis is cut at every `stride`-th of its ordered scenarios. Inside a piece `[a, b]`, a shortfall `(x - m)+`
with `a < x < b` is replaced by its chord. The expected loss is then convex, quadratic in each cell of the grid, and
exact at the grid's corners. At a stride of 1 nothing is replaced.
"""

from dataclasses import dataclass

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.sampling.sample import blocks
from msrm.risk.compiled import elementary, vectorised
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.sample_statistics import OrderStatistics
from msrm.risk.types import Floats, Ints

# To correct the Hessian for one changed rate costs about as much as to build it from this many rates.
_COST_OF_A_CHANGE = 10
# A diagonal entry that corrections have cut to this share of what it was has lost too many digits.
_CANCELLED = 1e-3


@dataclass(frozen=True)
class OneSidedGradients:
    """The own loss at one allocation. Each array is (2, members): row 0 is for less capital, and row 1 for more.

    `starts` and `ends` bound each member's piece on that side. `marginals` are the own marginal losses there, and
    differ only for a member on a cut. `chance` is at least the probability that any member falls short.
    """

    own: float
    starts: Floats
    ends: Floats
    marginals: Floats
    chance: float


def one_sided_gradients(
    problem: AllocationProblem, sample: Scenarios, ranked: OrderStatistics, allocation: Floats, stride: int, reach: Ints
) -> OneSidedGradients:
    """`marginals_j = E[rate_j ((square - coupling) short_j + coupling sum(short))]`, with `short` the shortfalls.

    A member that stands on a cut sees `reach` pieces on either side as one.
    """
    positions = np.array([ranked.position(allocation, "left"), ranked.position(allocation, "right")])
    first, last = _cuts(positions, ranked.count, stride)
    further = (reach - 1) * stride * (first[0] != first[1])
    first[0] = np.maximum(first[0] - further, np.minimum(first[0], 1))
    last[1] = np.minimum(last[1] + further, np.maximum(last[1], ranked.count))
    starts, ends = (np.clip(ranked.values[ranked.members, cut], problem.lower, problem.upper) for cut in (first, last))
    loss, own, marginals = problem.loss, 0.0, np.zeros((2, sample.size))
    alone, together = float(loss.square - loss.coupling), float(loss.coupling)
    for data, weights in blocks(sample.data, sample.weights):
        part, slopes = _own_loss(data, weights, np.array(allocation), starts, ends, alone, together)
        own += part
        marginals += slopes
    chance = float(ranked.tail[ranked.members, ranked.count - positions[0]].sum())
    return OneSidedGradients(own, starts, ends, marginals, min(chance, 1))


class CellHessians:
    """`coupling E[r r'] + (square - coupling) diag(E[r^2])`, with `r` the rates of the shortfalls in a cell.

    Few rates differ between neighbouring cells, so each Hessian is the last one corrected for those:
    `r r' - q q'` is the symmetric part of `(r - q) (r + q)'`.
    """

    def __init__(self, problem: AllocationProblem, sample: Scenarios, ranked: OrderStatistics) -> None:
        self._loss, self._sample, self._ranked = problem.loss, sample, ranked
        # No scenario falls short in this cell.
        self._cell = np.full((2, sample.size), np.inf)
        self._products, self._peak = np.zeros((sample.size, sample.size)), np.zeros(sample.size)

    def at(self, start: Floats, end: Floats) -> Floats:
        """(members, members), in the cell with these (members,) edges."""
        cell = np.array([start, end])
        if (moved := (cell != self._cell).any(axis=0)).any():
            below = self._ranked.position(np.minimum(start, self._cell[0]), "right")
            changes = (self._ranked.position(np.maximum(end, self._cell[1]), "right") - below) @ moved
            if _COST_OF_A_CHANGE * changes > self._sample.data.size or not self._corrected(cell):
                self._build(cell)
            self._cell = cell
        loss, products = self._loss, self._products
        return np.asarray(loss.coupling * products + (loss.square - loss.coupling) * np.diag(products.diagonal()))

    def _corrected(self, cell: Floats) -> bool:
        change = np.zeros_like(self._products)
        for data, weights in blocks(self._sample.data, self._sample.weights):
            _add_changes(data, weights, self._cell, cell, change)
        self._products += (change + change.T) / 2
        self._peak = np.maximum(self._peak, self._products.diagonal())
        return bool((self._products.diagonal() >= _CANCELLED * self._peak).all())

    def _build(self, cell: Floats) -> None:
        self._products[:] = 0
        for data, weights in blocks(self._sample.data, self._sample.weights):
            rates = _weighted_rates(data, weights, cell)
            self._products += rates.T @ rates
        self._peak = self._products.diagonal().copy()


def _cuts(positions: Ints, count: int, stride: int) -> tuple[Ints, Ints]:
    """The cuts on either side of these positions. The smallest and the largest scenario are always cuts."""
    outside = (positions == 0) | (positions == count)
    below = np.where(outside, positions, positions - (positions - 1) % stride)
    return below, np.where(outside, positions + 1, np.minimum(below + stride, count))


@elementary
def _rate(x: float, start: float, end: float, slope: float) -> float:
    """How fast a shortfall, or its chord, shrinks with the member's capital. `slope` is `1 / (end - start)`."""
    inside = 0.0 if x <= start else (x - start) * slope
    return 1.0 if x >= end else inside


@vectorised
def _weighted_rates(data: Floats, weights: Floats, cell: Floats) -> Floats:
    """Times the root of the weight, for the scenarios that have any."""
    rates, rows, start, end, slope = np.empty(data.shape), 0, cell[0], cell[1], 1 / (cell[1] - cell[0])
    for i in range(len(data)):
        x, root, total, row = data[i], np.sqrt(weights[i]), 0.0, rates[rows]
        for j in range(len(x)):
            row[j] = rate = root * _rate(x[j], start[j], end[j], slope[j])
            total += rate
        rows += total > 0
    return rates[:rows]


@vectorised
def _add_changes(data: Floats, weights: Floats, old: Floats, new: Floats, change: Floats) -> None:
    """Add `weight (r - q) (r + q)'` of each scenario, with `q` its rates in the old cell and `r` those in the new."""
    size, old_slope, new_slope = data.shape[1], 1 / (old[1] - old[0]), 1 / (new[1] - new[0])
    low, high = np.minimum(old[0], new[0]), np.maximum(old[1], new[1])
    gaps, sums = np.empty(size), np.empty(size)
    for i in range(len(data)):
        x, between = data[i], 0
        for j in range(size):
            between += (x[j] >= low[j]) & (x[j] <= high[j])
        if not between:
            continue
        for j in range(size):
            q, r = _rate(x[j], old[0, j], old[1, j], old_slope[j]), _rate(x[j], new[0, j], new[1, j], new_slope[j])
            gaps[j], sums[j] = r - q, r + q
        for j in range(size):
            if gaps[j]:
                gap, row = weights[i] * gaps[j], change[j]
                for k in range(size):
                    row[k] += gap * sums[k]


@vectorised
def _own_loss(
    data: Floats, weights: Floats, allocation: Floats, starts: Floats, ends: Floats, alone: float, together: float
) -> tuple[float, Floats]:
    """The weighted own loss, and the (2, members) marginal losses."""
    size, slopes = data.shape[1], 1 / (ends - starts)
    own, less, more, shorts = 0.0, np.zeros(size), np.zeros(size), np.empty(size)
    for i in range(len(data)):
        x, weight, pooled, squares = data[i], weights[i], 0.0, 0.0
        for j in range(size):
            rate, gap = _rate(x[j], starts[1, j], ends[1, j], slopes[1, j]), max(x[j], ends[1, j]) - allocation[j]
            shorts[j] = short = rate * gap if rate > 0 else 0.0
            pooled += short
            squares += short * short
        own += weight * (alone * squares + together * pooled * pooled) / 2
        for j in range(size if pooled else 0):
            marginal = weight * (alone * shorts[j] + together * pooled)
            less[j] += marginal * _rate(x[j], starts[0, j], ends[0, j], slopes[0, j])
            more[j] += marginal * _rate(x[j], starts[1, j], ends[1, j], slopes[1, j])
    return own, np.vstack((less, more))
