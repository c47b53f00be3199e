"""The exact optimum of a piecewise linear loss on scenarios, by sorting.

It solves the linear program (7.3) of Wang and Xu; the method is derived here. At a given total the problem separates:
member `j` has the own marginal loss `slopes[j] + member_hinges[j] * P(X_j > m_j)`, so at a given reduced multiplier
each member holds a quantile. A bisection over the finitely many values that the multiplier can take finds the one at
which the constraint is crossed, and there the own loss is linear in the total.
"""

import math

import numpy as np

from msrm.risk.allocation.box import distribute_total
from msrm.risk.allocation.sampling.exact.optimum import ExactSolver, SampleOptimum, SampleProblem, optimal_set_width
from msrm.risk.allocation.sampling.sample import blocks, totals
from msrm.risk.losses.base import Term
from msrm.risk.types import EPSILON, LEAST, Floats, Ints

# Multipliers this close, relatively, differ only by the rounding of cumulative weights.
_SAME_MULTIPLIER = 1e-13


def solve_piecewise_linear(posed: SampleProblem) -> SampleOptimum:
    """One sort, and `O(log(scenarios * members))` steps of bisection. A start would save nothing."""
    problem, sample, path = posed.problem, posed.sample, _QuantilePath(posed)
    multiplier, iterations = path.crossing()
    low, high = (path.holding(depth) for depth in reversed(path.depths(multiplier)))
    gap = np.isfinite(low) & np.isfinite(high) & (problem.loss.member_hinges > 0)
    start, shares = np.clip(sample.mean, low, high), posed.risk_shares.copy()
    start[gap], shares[gap] = low[gap], high[gap] - low[gap]
    total = path.least_total(start, multiplier) if problem.total is None else problem.total
    # The ends are taken whole, so that rounding cannot leave a member a hair's breadth from its bound or its kink.
    allocation = high if total >= high.sum() - path.noise else distribute_total(start, total, low, high, shares)
    above, reached = (posed.ranked.exceedance(allocation, np.full(sample.size, share)) for share in (0.0, 1.0))
    wanted = path.probability(multiplier) - above
    tie_share = np.clip(np.divide(wanted, reached - above, out=np.ones(sample.size), where=reached > above), 0, 1)
    return SampleOptimum(allocation, tie_share, optimal_set_width(allocation - low, high - allocation), iterations)


SOLVER = ExactSolver(
    solve_piecewise_linear,
    required=frozenset(),
    optional=frozenset({Term.MEMBER_SLOPE, Term.POOLED_SLOPE, Term.MEMBER_HINGE, Term.POOLED_HINGE}),
)


class _QuantilePath:
    """The best splits, from the highest reduced multiplier and least capital to the lowest and most."""

    def __init__(self, posed: SampleProblem) -> None:
        self.problem, self.sample, self.ranked, self.loss = (
            posed.problem,
            posed.sample,
            posed.ranked,
            posed.problem.loss,
        )
        self.totals = totals(self.sample)
        self.noise = 8 * EPSILON * float(np.abs(self.sample.mean).sum() + self.sample.sd.sum())

    def probability(self, multiplier: float) -> Floats:
        """The chance of a shortfall at which each member's own marginal loss is this."""
        gain, hinges = multiplier - self.loss.slopes, self.loss.member_hinges
        return np.asarray(np.divide(gain, hinges, out=np.where(gain > 0, np.inf, -np.inf), where=hinges > 0))

    def depths(self, multiplier: float) -> tuple[Ints, Ints]:
        """Those of the most and of the least capital that is best at this multiplier."""
        slack = _SAME_MULTIPLIER * multiplier + LEAST
        return (
            self.ranked.depth(self.probability(multiplier - slack), "left"),
            self.ranked.depth(self.probability(multiplier + slack), "right"),
        )

    def holding(self, depth: Ints) -> Floats:
        return np.asarray(np.clip(self.ranked.largest(depth), self.problem.lower, self.problem.upper))

    def crossing(self) -> tuple[float, int]:
        """The highest multiplier at which the most capital is acceptable, and the steps taken to find it."""
        ranked, loss = self.ranked, self.loss
        best, steps = float(loss.slopes.min()), 0
        first, last = self.depths(best)[1], np.full(loss.size, ranked.count + 1)
        while (live := np.flatnonzero(first < last)).size:
            marginals = (
                loss.slopes[live] + loss.member_hinges[live] * ranked.tail[live, (first[live] + last[live]) // 2]
            )
            multiplier = float(np.sort(marginals)[len(live) // 2])
            most, least = self.depths(multiplier)
            if self.excess(self.holding(most)) <= 0:
                best, first = multiplier, least
            else:
                last = most
            steps += 1
        return best, steps

    def excess(self, allocation: Floats) -> float:
        """The constraint's value, less its rounding. Capital may be infinite."""
        if self.problem.total is not None:
            return float(self.problem.total - allocation.sum() - self.noise)
        loss, unlimited = self.loss, np.isinf(allocation)
        if (loss.slopes[unlimited] + loss.pooled_slope + self.problem.risk_tolerance > 0).any():
            return -math.inf
        finite = np.where(unlimited, self.ranked.values[:, -2], allocation)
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

    def least_total(self, start: Floats, multiplier: float) -> float:
        """The least acceptable total, where the own loss falls from `start` at this rate."""
        hinge, weights = self.loss.pooled_hinge, self.sample.weights
        slope = multiplier + self.loss.pooled_slope + self.problem.risk_tolerance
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
