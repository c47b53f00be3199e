"""The exact optimum of a piecewise linear loss on scenarios, by sorting.

At a given total the problem separates. A unit of capital saves member `j` its price,
`slopes[j] + hinges[j] * P(X_j > m_j)`, so at a common price each member holds a quantile. A bisection over the finitely
many prices finds the one at which the constraint is crossed, and there the members' own loss is linear in the total.
"""

import math

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.sampling.exact.optimum import Optimum, leeway, spread_total
from msrm.risk.allocation.sampling.sample import Ranked, blocks, totals
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import EPSILON, Floats, Ints

# Prices this close, relatively, differ only by the rounding of cumulative weights.
_SAME_PRICE = 1e-13
# Where any split is optimal, a riskless member takes this share of what the riskiest does.
_RISKLESS_SHARE = 1e-12


def solve_linear(problem: AllocationProblem, sample: Scenarios, ranked: Ranked) -> Optimum:
    path = _Path(problem, sample, ranked)
    price, iterations = path.crossing()
    low, high = (path.holding(depth) for depth in reversed(path.depths(price)))
    gap = np.isfinite(low) & np.isfinite(high) & (problem.loss.member_hinges > 0)
    start, shares = np.clip(sample.mean, low, high), np.maximum(sample.sd, _RISKLESS_SHARE * (sample.sd.max() or 1))
    start[gap], shares[gap] = low[gap], high[gap] - low[gap]
    total = path.total(start, price)
    # The ends are taken whole, so that rounding cannot leave a member a hair's breadth from its bound or its kink.
    allocation = high if total >= high.sum() - path.noise else spread_total(start, total, low, high, shares)
    above, reached = (ranked.exceedance(allocation, np.full(sample.size, share)) for share in (0.0, 1.0))
    tied = np.divide(path.probability(price) - above, reached - above, out=np.ones(sample.size), where=reached > above)
    return Optimum(allocation, np.clip(tied, 0, 1), leeway(allocation - low, high - allocation), iterations)


class _Path:
    """The best splits, from the highest price and least capital to the lowest price and most."""

    def __init__(self, problem: AllocationProblem, sample: Scenarios, ranked: Ranked) -> None:
        self.problem, self.sample, self.ranked, self.loss = problem, sample, ranked, problem.loss
        self.totals = totals(sample)
        self.noise = 8 * EPSILON * float(np.abs(sample.mean).sum() + sample.sd.sum())

    def probability(self, price: float) -> Floats:
        """The chance of a shortfall at which each member has this price."""
        gain, hinges = price - self.loss.slopes, self.loss.member_hinges
        return np.asarray(np.divide(gain, hinges, out=np.where(gain > 0, np.inf, -np.inf), where=hinges > 0))

    def depths(self, price: float) -> tuple[Ints, Ints]:
        """Those of the most and of the least capital that is best at this price."""
        slack = _SAME_PRICE * price + 1e-300
        return (
            self.ranked.depth(self.probability(price - slack), "left"),
            self.ranked.depth(self.probability(price + slack), "right"),
        )

    def holding(self, depth: Ints) -> Floats:
        return np.asarray(np.clip(self.ranked.largest(depth), self.problem.lower, self.problem.upper))

    def crossing(self) -> tuple[float, int]:
        """The highest price at which the most capital is acceptable, and the steps taken to find it."""
        ranked, loss = self.ranked, self.loss
        best, steps = float(loss.slopes.min()), 0
        first, last = self.depths(best)[1], np.full(loss.size, ranked.count + 1)
        while (live := np.flatnonzero(first < last)).size:
            prices = loss.slopes[live] + loss.member_hinges[live] * ranked.tail[live, (first[live] + last[live]) // 2]
            price = float(np.sort(prices)[len(live) // 2])
            most, least = self.depths(price)
            if self.excess(self.holding(most)) <= 0:
                best, first = price, least
            else:
                last = most
            steps += 1
        return best, steps

    def excess(self, allocation: Floats) -> float:
        """The constraint's value, less its rounding. Capital may be infinite."""
        loss, endless = self.loss, np.isinf(allocation)
        if (loss.slopes[endless] + loss.pooled_slope + self.problem.risk_tolerance > 0).any():
            return -math.inf
        finite = np.where(endless, self.ranked.values[:, -2], allocation)
        pooled = loss.pooled_hinge * (self.sample.weights @ np.maximum(self.totals - allocation.sum(), 0))
        return float(self._unpooled(finite) + pooled - self.noise - 8 * EPSILON * abs(self.problem.threshold))

    def _unpooled(self, allocation: Floats) -> float:
        """The constraint's value without the hinge of the total."""
        problem, sample, loss = self.problem, self.sample, self.loss
        value = loss.constant - problem.threshold - problem.risk_tolerance * allocation.sum()
        value += (loss.slopes + loss.pooled_slope) @ (sample.mean - allocation)
        for data, weights in blocks(sample.data, sample.weights):
            value += weights @ np.maximum(data - allocation, 0) @ loss.member_hinges
        return float(value)

    def total(self, start: Floats, price: float) -> float:
        """The least acceptable total, where the own loss falls from `start` at this price."""
        hinge, weights = self.loss.pooled_hinge, self.sample.weights
        slope = price + self.loss.pooled_slope + self.problem.risk_tolerance
        value, gaps = self._unpooled(start), self.totals - start.sum()
        # Newton's method from the left, which is exact once the set of scenarios that fall short stops shrinking.
        short, move = np.ones(len(gaps), dtype=bool), 0.0
        while (steepness := slope + hinge * weights[short].sum()) > 0:
            move = (value + hinge * (weights[short] @ gaps[short])) / steepness
            still = short & (gaps > move)
            if not hinge or still.sum() == short.sum():
                break
            short = still
        nearest = int(np.abs(gaps - move).argmin())
        on_kink = abs(gaps[nearest] - move) <= 8 * EPSILON * np.abs(start).sum()
        return float(self.totals[nearest] if on_kink else start.sum() + move)
