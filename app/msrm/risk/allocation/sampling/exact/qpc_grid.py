"""The quadratic loss on scenarios, on a grid. The construction is derived here.

Each member's axis is cut at every `stride`-th of its ordered scenarios. Inside a piece `[a, b]`, a shortfall `(x - m)+`
with `a < x < b` is replaced by its chord. The expected loss is then convex, quadratic in each cell of the grid, and
exact at the grid's corners. At a stride of 1 nothing is replaced.
"""

from dataclasses import dataclass

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.sampling.sample import blocks
from msrm.risk.compiled import vectorised
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.sample_statistics import OrderStatistics
from msrm.risk.types import Floats, Ints


@dataclass(frozen=True)
class OneSidedGradients:
    """The own loss at one allocation. Each array is (2, members): row 0 is for less capital, and row 1 for more.

    `starts` and `ends` bound each member's piece on that side. `marginals` are the own marginal losses there, and
    differ only for a member on a cut.
    """

    own: float
    starts: Floats
    ends: Floats
    marginals: Floats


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
        less, more = _shortfall_rates(data, starts[0], ends[0]), _shortfall_rates(data, starts[1], ends[1])
        part, slopes = _own_loss(data, weights, more, allocation, ends[1], alone, together)
        own += part
        marginals += np.einsum("ij,ij->j", less, slopes), np.einsum("ij,ij->j", more, slopes)
    return OneSidedGradients(own, starts, ends, marginals)


def cell_hessian(problem: AllocationProblem, sample: Scenarios, start: Floats, end: Floats) -> Floats:
    """`coupling E[r r'] + (square - coupling) diag(E[r^2])`, with `r` the rates of the shortfalls in this cell."""
    loss, products = problem.loss, np.zeros((sample.size, sample.size))
    for data, weights in blocks(sample.data, sample.weights):
        rates = _shortfall_rates(data, start, end)
        rates *= np.sqrt(weights)[:, None]
        products += rates.T @ rates
    return np.asarray(loss.coupling * products + (loss.square - loss.coupling) * np.diag(products.diagonal()))


def _cuts(positions: Ints, count: int, stride: int) -> tuple[Ints, Ints]:
    """The cuts on either side of these positions. The smallest and the largest scenario are always cuts."""
    outside = (positions == 0) | (positions == count)
    below = np.where(outside, positions, positions - (positions - 1) % stride)
    return below, np.where(outside, positions + 1, np.minimum(below + stride, count))


@vectorised
def _shortfall_rates(data: Floats, start: Floats, end: Floats) -> Floats:
    """How fast each shortfall, or its chord, shrinks with the member's capital."""
    rates = np.empty(data.shape)
    for i in range(data.shape[0]):
        for j in range(data.shape[1]):
            x, a, b = data[i, j], start[j], end[j]
            rates[i, j] = 1.0 if x >= b else (0.0 if x <= a else (x - a) / (b - a))
    return rates


@vectorised
def _own_loss(
    data: Floats, weights: Floats, rates: Floats, allocation: Floats, end: Floats, alone: float, together: float
) -> tuple[float, Floats]:
    """The weighted own loss, and its derivative in each shortfall."""
    own, slopes = 0.0, np.empty(data.shape)
    for i in range(data.shape[0]):
        pooled = squares = 0.0
        for j in range(data.shape[1]):
            x, b = data[i, j], end[j]
            short = rates[i, j] * ((x if x >= b else b) - allocation[j]) if rates[i, j] > 0 else 0.0
            slopes[i, j] = short
            pooled += short
            squares += short * short
        own += weights[i] * (alone * squares + together * pooled * pooled) / 2
        for j in range(data.shape[1]):
            slopes[i, j] = weights[i] * (alone * slopes[i, j] + together * pooled)
    return own, slopes
