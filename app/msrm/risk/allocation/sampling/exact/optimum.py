"""A problem on a finite sample, its optimum, and what the exact solvers share.

Write `own` for the part of the expected loss that depends on the split (see `losses/base.py`). A member's own marginal
loss is `-d own / d m_j`. At the optimum it is the same for every member between its bounds, and that common value is
the reduced multiplier (the shadow price of `sqp/kkt.py`).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msrm.risk.allocation.box import distribute_total
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.sampling.sample import blocks, summing_noise
from msrm.risk.losses.base import Loss, Term
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.sample_statistics import OrderStatistics
from msrm.risk.types import Floats

# Capital this small beside the largest member is rounding.
_NEGLIGIBLE_CAPITAL = 1e-10
# Where any split is optimal, a riskless member takes this share of what the riskiest does: next to nothing, but not 0,
# so that it can take the rest once the others are at their bounds.
_RISKLESS_SHARE = 1e-12


@dataclass(frozen=True)
class SampleProblem:
    """`problem`, with its expectation taken over `sample`. `start` is a guess at the allocation."""

    problem: AllocationProblem
    sample: Scenarios
    start: Floats | None = None

    @cached_property
    def ranked(self) -> OrderStatistics:
        return OrderStatistics(self.sample.data, self.sample.weights)

    @cached_property
    def risk_shares(self) -> Floats:
        """(members,): positive, and in proportion to the standard deviations."""
        return np.asarray(np.maximum(self.sample.sd, _RISKLESS_SHARE * (self.sample.sd.max() or 1)))

    def feasible(self, guess: Floats) -> Floats:
        """`guess`, moved inside the bounds and then to the total, if one is given."""
        problem = self.problem
        point = np.clip(guess, problem.lower, problem.upper)
        if problem.total is None:
            return point
        return distribute_total(point, problem.total, problem.lower, problem.upper, self.risk_shares)

    def expected_loss(self, allocation: Floats) -> float:
        """`sum(w_i loss(X_i - m))`, which is infinite where it overflows."""
        parts = blocks(self.sample.data, self.sample.weights)
        with np.errstate(over="ignore"):
            return float(sum(weights @ self.problem.loss(data - allocation) for data, weights in parts))


@dataclass(frozen=True)
class ObliqueTies:
    """For each oblique hinge: how near its kink a scenario counts as on it, and the tie share of those that do."""

    tolerance: Floats
    share: Floats


@dataclass(frozen=True)
class SampleOptimum:
    """The arrays have one entry a member.

    `tie_share` is the share of the scenarios equal to a member's capital that must count as shortfalls for the own
    marginal losses to be equal. `optimal_set_width` is how far each member can move and still be optimal. `excess` is
    the constraint's value where the bounds keep it from 0: above 0, the sample is infeasible. `log_unit` is the log of
    the size of the own loss, as in `QuadraticModel`.
    """

    allocation: Floats
    tie_share: Floats
    optimal_set_width: Floats
    iterations: int = 0
    converged: bool = True
    excess: float = 0.0
    log_unit: float = 0.0
    oblique_ties: ObliqueTies | None = None


@dataclass(frozen=True)
class ExactSolver:
    """`solve` is right for a loss that has every `required` kind of term, and no other kinds than the `optional`."""

    solve: Callable[[SampleProblem], SampleOptimum]
    required: frozenset[Term]
    optional: frozenset[Term]

    def accepts(self, loss: Loss) -> bool:
        return self.required <= loss.terms <= self.required | self.optional


def forced_allocation(problem: AllocationProblem) -> Floats | None:
    """The lower or the upper bounds, if the given total is their sum and so leaves no choice."""
    for bound, side in ((problem.lower, 1), (problem.upper, -1)):
        given = problem.total is not None and np.isfinite(bound).all()
        if given and side * (problem.total - bound.sum()) <= summing_noise(bound):
            return bound
    return None


def lengths(problem: AllocationProblem, allocation: Floats) -> Floats:
    """Each member's natural step, which is never 0: one with no risk and no capital takes the largest."""
    sizes, risky = problem.sizes(allocation), problem.model.sd > 0
    largest = sizes.max() if risky.any() else max(sizes.max(), 1.0)
    return np.where(risky | (sizes > _NEGLIGIBLE_CAPITAL * largest), sizes, largest)


def optimal_set_width(down: Floats, up: Floats, slack: float = 0.0) -> Floats:
    """How far each member can go, if each has room `down` and `up` and the total may change by `slack`.

    `max(min(up_j, slack + sum of the others' down), min(down_j, slack + sum of the others' up))`, all (members,).
    """
    return np.asarray(np.maximum(np.minimum(up, _others(down) + slack), np.minimum(down, _others(up) + slack)))


def _others(room: Floats) -> Floats:
    """The sum without each entry, by additions alone: the entries may be infinite."""
    before, after = np.cumsum(room[:-1]), np.cumsum(room[:0:-1])[::-1]
    return np.asarray(np.append(0, before) + np.append(after, 0))
