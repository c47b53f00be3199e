"""The exact optimum of an exponential loss on scenarios, in logs. The method is derived here.

The data enter only through their moments. With `v = exp(log_moments - rates * m)` the own loss is `sum(v)`, or
`v' C v` for a power of 2. The best split at a given reduced multiplier is explicit, or a matrix scaling, which leaves
one equation in the log of the multiplier.
"""

import math

import numpy as np
import scipy

from msrm.risk.allocation.box import distribute_total
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.sampling.exact.optimum import ExactSolver, SampleOptimum, SampleProblem, optimal_set_width
from msrm.risk.fields import member
from msrm.risk.losses.base import Exponentials, Term
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import EPSILON, Floats, IllPosedError

# Each pass of the scaling at least halves its error near the answer.
_SCALING_PASSES = 200
# The log of the multiplier is below rate times money, which the limits on a request keep under 2 ^ 330.
_DOUBLINGS = 400
# An expected loss of 1e39 is beyond any threshold that a request can state.
MAX_LOG_LOSS = 90.0
# The logs of about the largest and the smallest double.
_LOG_LARGEST, _LOG_SMALLEST = 700.0, -745.0


def solve_exponential(posed: SampleProblem) -> SampleOptimum:
    """One pass over the scenarios, then Brent's method. A start would save nothing."""
    problem, own = posed.problem, posed.problem.loss.exponentials
    assert own is not None
    moments = _ExponentialMoments(problem, posed.sample, own)
    lower, upper, idle = problem.lower, problem.upper, own.rates == 0
    capped, zeros = np.where(idle, lower, upper), np.zeros(len(idle))
    if problem.total is None:
        moments.check_caps()
    if np.isfinite(upper[~idle]).all() and idle.any():
        # The loss ignores idle members. They take what is still needed once the others are at their caps.
        start = np.where(idle, np.clip(0, lower, upper), upper)
        if (needed := moments.total_needed(start)) > capped.sum():
            point = distribute_total(start, needed, capped, upper, idle.astype(float))
            width = optimal_set_width(point - capped, np.where(idle, upper - point, 0))
            return SampleOptimum(point, zeros, width, log_unit=moments.log_own(point))
    side = -1.0 if moments.excess(0.0) > 0 else 1.0
    near, far = 0.0, side
    for _ in range(_DOUBLINGS):
        if side * moments.excess(far) >= 0:
            far = scipy.optimize.brentq(moments.excess, near, far, xtol=EPSILON, rtol=4 * EPSILON, maxiter=1000)
            break
        if (moments.split(far) == (lower if side > 0 else capped)).all():
            break
        near, far = far, 2 * far
    point = moments.split(far)
    return SampleOptimum(point, zeros, zeros, moments.evaluations, log_unit=moments.log_own(point))


SOLVER = ExactSolver(solve_exponential, frozenset({Term.EXPONENTIAL}), frozenset({Term.POOLED_EXPONENTIAL}))


class _ExponentialMoments:
    """`E exp(rates X)`, or their products in pairs, with each member's worst scenario `top` factored out."""

    def __init__(self, problem: AllocationProblem, sample: Scenarios, own: Exponentials) -> None:
        self.problem, self.rates, self.power, self.evaluations = problem, own.rates, own.power, 0
        self.budget = problem.threshold - problem.loss.constant
        self.active = own.rates > 0
        self.log_slopes = np.log(own.power * np.where(self.active, own.rates, 1))
        self.top = sample.data.max(axis=0)
        terms = sample.data - self.top
        terms *= own.rates
        np.exp(terms, out=terms)
        if own.power == 1:
            self.log_moments = np.log(sample.weights @ terms) + own.log_weight
        else:
            terms *= np.sqrt(sample.weights)[:, None]
            products = terms.T @ terms
            norms = np.sqrt(products.diagonal())
            self.log_moments, self.cosines = np.log(norms) + own.log_weight / 2, products / norms / norms[:, None]
        if pooled := problem.loss.pooled_exponential:
            self.pooled_rate = float(pooled.rates[0])
            self.log_pooled = pooled.log_weight + _log_mean(self.pooled_rate * sample.data.sum(axis=1), sample.weights)

    def check_caps(self) -> None:
        """A risk tolerance can offset any capped member's loss, but not with an amount that a double can hold."""
        logs = self.power * self._logs(np.where(self.active, self.problem.upper, 0))
        if logs.max() > MAX_LOG_LOSS:
            raise IllPosedError(
                "<<upper>>",
                "infeasible",
                f"The problem is infeasible: at its upper bound, {member(int(logs.argmax()))} has an expected "
                f"loss of exp({logs.max():.4g}), which no capital can offset. Raise <<upper>> or <<scale>>.",
            )

    def split(self, log_multiplier: float) -> Floats:
        """The allocation that is best at this reduced multiplier."""
        target = log_multiplier - self.log_slopes
        point = self._holding(target / self.power)
        for _ in range(_SCALING_PASSES if self.power == 2 else 0):
            logs = self._logs(point)
            before, point = point, self._holding((logs + target - self._log_products(logs)) / 2)
            if (self.rates * np.abs(point - before) <= 4 * EPSILON * (1 + np.abs(logs) + abs(log_multiplier))).all():
                break
        return point

    def _holding(self, logs: Floats) -> Floats:
        wanted = np.divide(self.log_moments - logs, self.rates, out=np.full(len(logs), -np.inf), where=self.active)
        return np.asarray(np.clip(self.top + wanted, self.problem.lower, self.problem.upper))

    def _logs(self, point: Floats) -> Floats:
        return np.asarray(self.log_moments + self.rates * (self.top - point))

    def _log_products(self, logs: Floats) -> Floats:
        """`log(C v)`, which is at least `log(v)` even where the product underflows."""
        products = self.cosines @ np.exp(logs - logs.max())
        found = np.log(products, out=np.full(len(logs), -np.inf), where=products > 0)
        return np.asarray(np.maximum(found + logs.max(), logs))

    def log_own(self, point: Floats) -> float:
        logs = self._logs(point)
        return _log_mean(logs if self.power == 1 else logs + self._log_products(logs), np.ones(len(logs)))

    def log_loss(self, point: Floats) -> float:
        """Of the expected loss without its constant."""
        if self.problem.loss.pooled_exponential is None:
            return self.log_own(point)
        return float(np.logaddexp(self.log_own(point), self.log_pooled - self.pooled_rate * point.sum()))

    def total_needed(self, point: Floats) -> float:
        """The given total, or that whose risk tolerance would make the expected loss at `point` acceptable."""
        if self.problem.total is not None:
            return self.problem.total
        if not self.problem.risk_tolerance:
            return -math.inf
        return (math.exp(min(self.log_loss(point), _LOG_LARGEST)) - self.budget) / self.problem.risk_tolerance

    def excess(self, log_multiplier: float) -> float:
        """Rises with the multiplier, and is 0 where the constraint holds with equality."""
        self.evaluations += 1
        point = self.split(log_multiplier)
        if self.problem.total is not None:
            return float(self.problem.total - point.sum())
        limit = self.budget + self.problem.risk_tolerance * point.sum()
        return self.log_loss(point) - math.log(limit) if limit > 0 else max(self.log_loss(point) - _LOG_SMALLEST, 1)


def _log_mean(logs: Floats, weights: Floats) -> float:
    top = logs.max()
    return float(top + math.log(weights @ np.exp(logs - top)))
